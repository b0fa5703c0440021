//! Calling the user's sink so that nothing it does unwinds into the cache.

use crate::Series;
use parking_lot::Mutex;
use std::any::Any;
use std::error::Error;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

pub(crate) type BoxError = Box<dyn Error + Send + Sync>;
pub(crate) type SinkFn<P> = Box<dyn FnMut(Series<P>) -> Result<(), BoxError> + Send>;
/// Takes what the sink would not, when the cache is dropped.
pub(crate) type RescueFn<P> = Box<dyn FnOnce(Vec<Series<P>>) + Send>;

/// Empty once it is closed.
pub(super) struct Sink<P>(Mutex<Option<SinkFn<P>>>);

pub(super) struct Failure {
    pub(super) error: BoxError,
    pub(super) panic: Panic,
}

/// A panic that was caught, if there was one. Dropping it ends it: the panic hook has reported it.
#[derive(Default)]
pub(crate) struct Panic(Option<Box<dyn Any + Send>>);

impl<P> Sink<P> {
    pub(super) fn new(sink: SinkFn<P>) -> Self {
        Self(Mutex::new(Some(sink)))
    }

    pub(super) fn offer(&self, series: Series<P>) -> Result<(), Failure> {
        let mut sink = self.0.lock();
        let sink = sink.as_mut().expect("nothing is queued once the sink is closed");
        match catch_unwind(AssertUnwindSafe(|| sink(series))) {
            Ok(result) => result.map_err(|error| Failure { error, panic: Panic::default() }),
            Err(payload) => {
                Err(Failure { error: describe(&*payload).into(), panic: Panic(Some(payload)) })
            }
        }
    }

    /// Runs its destructor.
    pub(super) fn close(&self) -> Panic {
        let sink = self.0.lock().take();
        discard(sink)
    }
}

impl Panic {
    /// Keeps the earlier of the two.
    pub(super) fn or(self, later: Self) -> Self {
        if self.0.is_some() { self } else { later }
    }

    /// Lets it go on, unless this thread is unwinding already, when that could abort the process.
    #[inline]
    pub(crate) fn resume(mut self) {
        if let Some(payload) = self.0.take_if(|_| !std::thread::panicking()) {
            resume_unwind(payload);
        }
    }
}

impl Drop for Panic {
    #[inline]
    fn drop(&mut self) {
        if let Some(payload) = self.0.take() {
            // A payload whose destructor panics could throw another like itself, without end.
            std::mem::forget(discard(payload));
        }
    }
}

/// Drops a value of the user's, whose destructor may panic.
pub(super) fn discard<T>(value: T) -> Panic {
    contain(|| drop(value))
}

pub(super) fn contain(work: impl FnOnce()) -> Panic {
    Panic(catch_unwind(AssertUnwindSafe(work)).err())
}

fn describe(payload: &(dyn Any + Send)) -> String {
    let literal = payload.downcast_ref::<&str>().copied();
    match literal.or_else(|| payload.downcast_ref::<String>().map(String::as_str)) {
        Some(message) => format!("it panicked: {message}"),
        None => "it panicked".to_owned(),
    }
}
