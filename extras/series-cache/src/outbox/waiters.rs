//! The threads that wait for their series to be offered. They are woken one at a time.

use super::queue::Ticket;
use parking_lot::Condvar;
use std::collections::BTreeMap;
use std::sync::Arc;

#[derive(Default)]
pub(super) struct Waiters {
    /// By the first turn that they need not wait for, and then by arrival.
    asleep: BTreeMap<(Ticket, u64), Arc<Condvar>>,
    arrivals: u64,
    /// Includes those that have been woken and have yet to run.
    count: usize,
}

impl Waiters {
    pub(super) fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Returns what the thread is to wait on. It calls [`Self::leave`] when it wakes.
    pub(super) fn join(&mut self, owed_before: Ticket) -> Arc<Condvar> {
        let signal = Arc::new(Condvar::new());
        self.asleep.insert((owed_before, self.arrivals), Arc::clone(&signal));
        self.arrivals += 1;
        self.count += 1;
        signal
    }

    pub(super) fn leave(&mut self) {
        self.count -= 1;
    }

    /// What the thread that waits for the least is waiting for.
    pub(super) fn first(&self) -> Option<Ticket> {
        self.asleep.keys().next().map(|&(owed_before, _)| owed_before)
    }

    pub(super) fn wake_first(&mut self) {
        if let Some((_, signal)) = self.asleep.pop_first() {
            signal.notify_one();
        }
    }
}
