//! Evicted series on their way to the sink.
//!
//! They are queued under their shard's lock and delivered outside it, one at a time, so that an
//! earlier write to an offset always reaches the sink before a later one.

use crate::Series;
use parking_lot::{Mutex, ReentrantMutex, ReentrantMutexGuard};
use std::cell::RefCell;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

type Sink<P> = RefCell<Box<dyn FnMut(Series<P>) + Send>>;

pub(crate) struct Outbox<P> {
    queue: Mutex<VecDeque<Series<P>>>,
    /// Re-entrant, because a sink that draws on the same budget can be asked to shed.
    sink: ReentrantMutex<Sink<P>>,
    last_delivery_nanos: AtomicU64,
}

impl<P> Outbox<P> {
    pub(crate) fn new(sink: impl FnMut(Series<P>) + Send + 'static) -> Self {
        Self {
            queue: Mutex::default(),
            sink: ReentrantMutex::new(RefCell::new(Box::new(sink))),
            last_delivery_nanos: AtomicU64::new(0),
        }
    }

    pub(crate) fn push(&self, series: Series<P>) {
        self.queue.lock().push_back(series);
    }

    /// What an eviction costs.
    pub(crate) fn last_delivery(&self) -> Duration {
        Duration::from_nanos(self.last_delivery_nanos.load(Relaxed))
    }

    /// Returns once all that is queued has been stored. This is what slows writers to the sink.
    pub(crate) fn deliver(&self) {
        self.deliver_with(Some(self.sink.lock()));
    }

    /// Leaves the queue to a thread that is already delivering. That thread may be waiting for a
    /// lock that our caller holds.
    pub(crate) fn deliver_unless_busy(&self) {
        self.deliver_with(self.sink.try_lock());
    }

    fn deliver_with<'a>(&'a self, mut turn: Option<ReentrantMutexGuard<'a, Sink<P>>>) {
        while let Some(guard) = turn {
            let Ok(mut sink) = guard.try_borrow_mut() else { return };
            for series in std::iter::from_fn(|| self.queue.lock().pop_front()) {
                let start = Instant::now();
                sink(series);
                self.last_delivery_nanos.store(start.elapsed().as_nanos() as u64, Relaxed);
            }
            drop(sink);
            drop(guard);
            // Someone may have queued more, and found us busy, just as we finished.
            let is_empty = self.queue.lock().is_empty();
            turn = if is_empty { None } else { self.sink.try_lock() };
        }
    }
}
