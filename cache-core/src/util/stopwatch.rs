//! The time by which loads are measured and helpers are given up on. Tests can replace it.

use std::cell::Cell;
use std::time::Instant;

thread_local! {
    static CLOCK: Cell<fn() -> Instant> = const { Cell::new(Instant::now) };
}

/// For tests: has the calling thread read this clock in place of the system's.
pub fn set_stopwatch(clock: fn() -> Instant) {
    CLOCK.set(clock);
}

#[inline]
pub(crate) fn now() -> Instant {
    CLOCK.get()()
}
