//! When a file whose writes fail is next tried, if no caller of its own asks first.

use parking_lot::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

const SHORTEST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(crate) struct Backoff {
    /// Spares healthy files the lock.
    is_failing: AtomicBool,
    pause: Mutex<Option<Pause>>,
}

#[derive(Clone, Copy)]
struct Pause {
    began: Instant,
    length: Duration,
}

impl Backoff {
    /// Whether the last attempt failed.
    pub(crate) fn is_failing(&self) -> bool {
        self.is_failing.load(Relaxed)
    }

    pub(crate) fn is_due(&self) -> bool {
        !self.is_failing() || self.was_due_at(Instant::now())
    }

    /// A loop that asks about its own start cannot go on for ever, however slowly the file fails.
    pub(crate) fn was_due_at(&self, time: Instant) -> bool {
        let is_over = |pause: Pause| time.saturating_duration_since(pause.began) >= pause.length;
        !self.is_failing() || self.pause.lock().is_none_or(is_over)
    }

    /// A lone failure may be tried again at once. Each further one doubles the pause.
    pub(crate) fn note_failure(&self) {
        let mut pause = self.pause.lock();
        let length = match *pause {
            None => Duration::ZERO,
            Some(last) => (2 * last.length).clamp(SHORTEST_PAUSE, LONGEST_PAUSE),
        };
        *pause = Some(Pause { began: Instant::now(), length });
        self.is_failing.store(true, Relaxed);
    }

    pub(crate) fn note_success(&self) {
        if self.is_failing() {
            let mut pause = self.pause.lock();
            *pause = None;
            self.is_failing.store(false, Relaxed);
        }
    }
}
