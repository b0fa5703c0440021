//! The synchronisation primitives, swapped for the model checker's in this crate's own tests.

#[cfg(all(shuttle, feature = "_model-checkers"))]
pub(crate) use shuttle::{
    sync::{Condvar, Mutex, MutexGuard},
    thread_local,
};
#[cfg(not(all(shuttle, feature = "_model-checkers")))]
pub(crate) use std::{
    sync::{Condvar, Mutex, MutexGuard},
    thread_local,
};

/// Poison is ignored: whatever a panic may have spoilt is invalidated by a guard.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
