//! Running the controller against the real process, and reporting what it does.

use crate::controller::{Controller, Host, REVIEW_PERIOD};
use crate::probe::Probe;
use crate::usage::Usage;
use crate::{WatchError, WatchStats};
use cache_core::Budget;
use parking_lot::Mutex;
use std::convert::Infallible;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

pub(crate) type TrimFn = Box<dyn FnMut() + Send>;

/// Dropping it restores the budget's limit.
pub(crate) struct Worker {
    controller: Controller,
    process: Process,
    stats: Arc<Mutex<WatchStats>>,
    is_failing: bool,
}

struct Process {
    budget: Budget,
    probe: Probe,
    trim: TrimFn,
    start: Instant,
    errors: u64,
}

impl Worker {
    pub(crate) fn new(
        budget: Budget,
        probe: Probe,
        trim: TrimFn,
        floor_bytes: Option<u64>,
    ) -> Self {
        let process = Process { budget, probe, trim, start: Instant::now(), errors: 0 };
        let controller = Controller::new(&process, floor_bytes);
        Self { controller, process, stats: Arc::default(), is_failing: false }
    }

    pub(crate) fn stats(&self) -> Arc<Mutex<WatchStats>> {
        Arc::clone(&self.stats)
    }

    /// Takes a step after `pause`, and goes on until the sender is dropped.
    pub(crate) fn run(mut self, mut pause: Duration, stopped: &Receiver<Infallible>) {
        while stopped.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
            pause = self.step();
        }
    }

    /// Returns how long to wait before the next.
    pub(crate) fn step(&mut self) -> Duration {
        let result = self.controller.step(&mut self.process);
        if let Err(error) = &result {
            self.process.errors += 1;
            if !self.is_failing {
                tracing::warn!(%error, "the budget's limit stays as it is until memory can be read");
            }
        }
        self.is_failing = result.is_err();
        self.publish();
        result.unwrap_or(REVIEW_PERIOD)
    }

    fn publish(&self) {
        let stats = WatchStats { errors: self.process.errors, ..self.controller.stats().clone() };
        let before = std::mem::replace(&mut *self.stats.lock(), stats.clone());
        let WatchStats { used_bytes, process_limit_bytes, budget_limit_bytes, .. } = stats;
        if stats.lowerings > before.lowerings {
            tracing::info!(
                used_bytes,
                process_limit_bytes,
                budget_limit_bytes,
                "lowered the budget"
            );
        }
        if stats.raises > before.raises {
            tracing::debug!(
                used_bytes,
                process_limit_bytes,
                budget_limit_bytes,
                "raised the budget"
            );
        }
        if stats.is_exhausted && !before.is_exhausted {
            tracing::warn!(
                used_bytes,
                process_limit_bytes,
                "over the limit, with the budget at its floor"
            );
        }
        if process_limit_bytes.is_none() && before.process_limit_bytes.is_some() {
            tracing::warn!("the container no longer has a memory limit");
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.controller.restore(&mut self.process);
    }
}

impl Process {
    /// A panic in the user's code must not leave the process unwatched.
    fn run_user_code(&mut self, what: &str, code: impl FnOnce(&mut Self)) {
        let outcome = catch_unwind(AssertUnwindSafe(|| code(self)));
        if outcome.is_err() {
            self.errors += 1;
            tracing::warn!("{what} panicked, and the memory watch goes on");
        }
    }
}

impl Host for Process {
    fn now(&self) -> Duration {
        self.start.elapsed()
    }

    fn usage(&mut self) -> Result<Usage, WatchError> {
        self.probe.read(self.now())
    }

    fn trim(&mut self) {
        self.run_user_code("the trim hook", |process| (process.trim)());
    }

    fn resident_bytes(&self) -> u64 {
        self.budget.stats().resident_bytes
    }

    fn budget_limit(&self) -> u64 {
        self.budget.limit()
    }

    fn set_budget_limit(&mut self, bytes: u64) {
        self.run_user_code("an eviction", |process| process.budget.set_limit(bytes));
    }
}
