//! Calling the user's sink so that nothing it does unwinds into the cache.

use crate::Series;
use cache_core::internal::{Panic, catch_panic};
use parking_lot::Mutex;
use std::error::Error;

pub(crate) type BoxError = Box<dyn Error + Send + Sync>;
pub(crate) type SinkFn<P> = Box<dyn FnMut(Series<P>) -> Result<(), BoxError> + Send>;
/// Takes what the sink would not, when the cache is dropped.
pub(crate) type RescueFn<P> = Box<dyn FnOnce(Vec<Series<P>>) + Send>;

/// Empty once it is closed.
pub(super) struct Sink<P>(Mutex<Option<SinkFn<P>>>);

pub(super) struct Failure {
    pub(super) error: BoxError,
    pub(super) panic: MaybePanic,
}

/// A panic that was caught, if there was one. Dropping it ends it: the panic hook has reported it.
#[derive(Default)]
pub(crate) struct MaybePanic(Option<Panic>);

impl<P> Sink<P> {
    pub(super) fn new(sink: SinkFn<P>) -> Self {
        Self(Mutex::new(Some(sink)))
    }

    pub(super) fn offer(&self, series: Series<P>) -> Result<(), Failure> {
        let mut sink = self.0.lock();
        let sink = sink.as_mut().expect("nothing is queued once the sink is closed");
        match catch_panic(|| sink(series)) {
            Ok(result) => result.map_err(|error| Failure { error, panic: MaybePanic::default() }),
            Err(panic) => {
                Err(Failure { error: describe(&panic).into(), panic: MaybePanic(Some(panic)) })
            }
        }
    }

    /// Runs its destructor.
    pub(super) fn close(&self) -> MaybePanic {
        let sink = self.0.lock().take();
        discard(sink)
    }
}

impl MaybePanic {
    /// Keeps the earlier of the two.
    pub(super) fn or(self, later: Self) -> Self {
        if self.0.is_some() { self } else { later }
    }

    /// Lets it go on, unless this thread is unwinding already, when that could abort the process.
    #[inline]
    pub(crate) fn resume(self) {
        if let Some(panic) = self.0
            && !std::thread::panicking()
        {
            panic.resume();
        }
    }
}

/// Drops a value of the user's, whose destructor may panic.
pub(super) fn discard<T>(value: T) -> MaybePanic {
    contain(|| drop(value))
}

pub(super) fn contain(work: impl FnOnce()) -> MaybePanic {
    MaybePanic(catch_panic(work).err())
}

fn describe(panic: &Panic) -> String {
    match panic.message() {
        Some(message) => format!("it panicked: {message}"),
        None => "it panicked".to_owned(),
    }
}
