//! Telling a slow pool from one that is stuck.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// A thread that waits looks for progress at least so often in its timeout.
const LOOKS_PER_TIMEOUT: u32 = 8;
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);

/// Counts the hook's calls and the writes that have succeeded. Clones share it.
#[derive(Clone, Default)]
pub(crate) struct Progress(Arc<AtomicU64>);

/// One thread's wait for progress.
pub(crate) struct Watch<'a> {
    progress: &'a Progress,
    steps: u64,
    last_step: Instant,
}

impl Progress {
    pub(crate) fn step(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    pub(crate) fn watch(&self) -> Watch<'_> {
        Watch { progress: self, steps: self.0.load(Relaxed), last_step: Instant::now() }
    }
}

impl Watch<'_> {
    pub(crate) fn has_stalled_for(&mut self, timeout: Duration) -> bool {
        if self.progress.0.load(Relaxed) != self.steps {
            *self = self.progress.watch();
        }
        self.last_step.elapsed() >= timeout
    }
}

/// How long a thread may sleep and still notice a stall of `timeout` in good time.
pub(crate) fn longest_pause(timeout: Duration) -> Duration {
    (timeout / LOOKS_PER_TIMEOUT).max(SHORTEST_PAUSE)
}
