//! Calling the user's storage or hook.

use cache_core::CriticalSection;
use std::any::Any;
use std::cell::Cell;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};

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
    let outcome = catch_unwind(AssertUnwindSafe(callback));
    IS_ACTIVE.set(was_active);
    outcome.unwrap_or_else(|payload| Err(error_of_panic(payload)))
}

/// Whether this thread is inside a storage or a hook.
pub(crate) fn is_active() -> bool {
    IS_ACTIVE.get()
}

fn error_of_panic(payload: Box<dyn Any + Send>) -> io::Error {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    let text = text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message");
    let error = io::Error::other(format!("panicked: {text}"));
    // The payload's destructor is the user's code too.
    if let Err(second) = catch_unwind(AssertUnwindSafe(move || drop(payload))) {
        std::mem::forget(second);
    }
    error
}
