//! The primitives that users get.

pub(crate) use parking_lot::{Mutex, MutexGuard};
pub(crate) use std::{hint::spin_loop, sync::atomic, thread, thread_local};

/// Spins, then yields, then sleeps: the other thread may have been preempted, and may have a lower
/// priority than ours.
pub(super) fn pause(round: u32) {
    match round {
        0..64 => spin_loop(),
        64..80 => thread::yield_now(),
        _ => thread::sleep(std::time::Duration::from_micros(50)),
    }
}

macro_rules! lazy_static {
    (static $name:ident: $type:ty = $init:expr;) => {
        static $name: std::sync::LazyLock<$type> = std::sync::LazyLock::new(|| $init);
    };
}
pub(crate) use lazy_static;
