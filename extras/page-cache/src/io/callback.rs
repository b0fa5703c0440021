//! Calling the user's storage or hook.

use cache_core::CriticalSection;
use cache_core::internal::catch_panic;
use std::cell::Cell;
use std::io;

thread_local! {
    static IS_ACTIVE: Cell<bool> = const { Cell::new(false) };
}

/// Runs the user's code, and turns its panic into an error.
///
/// That code may use caches. A caller that holds a lock enters a section of its own first, so that
/// the listeners and destructors which fall due wait until the lock is free.
pub(crate) fn call<T>(callback: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    let _section = CriticalSection::enter_for_callback();
    let was_active = IS_ACTIVE.replace(true);
    let outcome = catch_panic(callback);
    IS_ACTIVE.set(was_active);
    outcome.unwrap_or_else(|panic| {
        Err(io::Error::other(format!("panicked: {}", panic.message().unwrap_or("no message"))))
    })
}

/// Whether this thread is inside a storage or a hook.
pub(crate) fn is_active() -> bool {
    IS_ACTIVE.get()
}
