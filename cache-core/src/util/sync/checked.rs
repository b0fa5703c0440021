//! The primitives of shuttle or loom, behind the interface of the real ones.

#[cfg(cache_loom)]
pub(crate) use loom as checker;
#[cfg(shuttle)]
pub(crate) use shuttle as checker;
use std::sync::PoisonError;

pub(crate) use checker::hint::spin_loop;
pub(crate) use checker::sync::{MutexGuard, atomic};
#[cfg(shuttle)]
pub(crate) use shuttle::{thread, thread_local};
#[cfg(cache_loom)]
pub(crate) use std::thread;

pub(super) fn pause(_round: u32) {
    checker::thread::yield_now();
}

#[derive(Debug, Default)]
pub(crate) struct Mutex<T>(checker::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(checker::sync::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        self.0.try_lock().ok()
    }
}

/// The value is leaked, since loom drops its statics before the last thread has ended.
macro_rules! lazy_static {
    (static $name:ident: $type:ty = $init:expr;) => {
        $crate::util::sync::checker::lazy_static! {
            static ref $name: &'static $type = Box::leak(Box::new($init));
        }
    };
}
pub(crate) use lazy_static;

/// loom's macro, with the standard one's `const` form.
#[cfg(cache_loom)]
macro_rules! loom_thread_local {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $init:expr;) => {
        loom::thread_local!(static $name: $type = $init);
    };
}
#[cfg(cache_loom)]
pub(crate) use loom_thread_local as thread_local;
