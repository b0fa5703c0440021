//! The writers that wait for room in the write cache. They are woken one at a time.
//!
//! The pool wakes one when a page is written or a guard ends, and that one wakes the next when it
//! leaves. No one announces room that others free in the budget, so they also look by themselves.

use parking_lot::{Condvar, Mutex};
use std::time::Duration;

/// How often one of them looks unasked, however many they are.
const POLL_INTERVAL: Duration = Duration::from_millis(1);

#[derive(Default)]
pub(crate) struct RoomWaiters {
    count: Mutex<u32>,
    signal: Condvar,
}

/// One thread's place among them.
pub(crate) struct RoomWaiter<'a>(&'a RoomWaiters);

impl RoomWaiters {
    pub(crate) fn join(&self) -> RoomWaiter<'_> {
        *self.count.lock() += 1;
        RoomWaiter(self)
    }

    /// It takes no lock while no one waits.
    #[inline]
    pub(crate) fn wake_one(&self) {
        self.signal.notify_one();
    }
}

impl RoomWaiter<'_> {
    /// Returns when it is worth looking again, or after `longest`.
    pub(crate) fn wait(&self, longest: Duration) {
        let mut count = self.0.count.lock();
        let pause = (POLL_INTERVAL * *count).min(longest);
        self.0.signal.wait_for(&mut count, pause);
    }
}

impl Drop for RoomWaiter<'_> {
    /// There may be room for more than one.
    fn drop(&mut self) {
        *self.0.count.lock() -= 1;
        self.0.wake_one();
    }
}
