//! Leaving a failing disk alone for a while.

use super::storage::Storage;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

const FIRST_PAUSE_MILLIS: u64 = 250;
const MAX_PAUSE_MILLIS: u64 = 30_000;

/// Each failure in a row, beyond the tolerated ones, doubles the pause.
pub(super) struct Backoff {
    tolerated: u32,
    failures: AtomicU32,
    until_millis: AtomicU64,
}

impl Backoff {
    pub(super) fn new(tolerated: u32) -> Self {
        Self { tolerated, failures: 0.into(), until_millis: 0.into() }
    }

    #[inline]
    pub(super) fn is_paused(&self, clock: &dyn Storage) -> bool {
        if self.failures.load(Relaxed) <= self.tolerated {
            return false;
        }
        let left = self.until_millis.load(Relaxed).saturating_sub(clock.now().as_millis() as u64);
        // More is left only if the clock was set back.
        (1..=MAX_PAUSE_MILLIS).contains(&left)
    }

    pub(super) fn fail(&self, clock: &dyn Storage) {
        // Threads that fail together count once.
        if self.is_paused(clock) {
            return;
        }
        let doublings = self.failures.fetch_add(1, Relaxed).saturating_sub(self.tolerated).min(16);
        let pause = (FIRST_PAUSE_MILLIS << doublings).min(MAX_PAUSE_MILLIS);
        self.until_millis.store(clock.now().as_millis() as u64 + pause, Relaxed);
    }

    #[inline]
    pub(super) fn reset(&self) {
        if self.failures.load(Relaxed) > 0 {
            self.failures.store(0, Relaxed);
        }
    }
}
