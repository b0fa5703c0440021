//! Stopping a panic of the user's code.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// A panic that has been caught, and that the panic hook has reported. Dropping it never panics.
#[derive(Debug)]
pub struct Panic(Option<Box<dyn Any + Send>>);

/// Runs `work`, and stops any panic in it.
#[inline]
pub fn catch_panic<T>(work: impl FnOnce() -> T) -> Result<T, Panic> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|payload| Panic(Some(payload)))
}

impl Panic {
    /// `None` if its payload is not text.
    pub fn message(&self) -> Option<&str> {
        let payload = self.0.as_deref()?;
        let literal = payload.downcast_ref::<&str>().copied();
        literal.or_else(|| payload.downcast_ref::<String>().map(String::as_str))
    }

    /// Lets it go on, with the same payload.
    pub fn resume(mut self) -> ! {
        std::panic::resume_unwind(self.0.take().expect("it has a payload until it is dropped"))
    }
}

impl Drop for Panic {
    fn drop(&mut self) {
        let payload = self.0.take();
        // The payload's destructor is the user's code too, and could throw another like itself.
        if let Err(second) = catch_unwind(AssertUnwindSafe(move || drop(payload))) {
            std::mem::forget(second);
        }
    }
}
