//! Evicted series on their way to the sink.
//!
//! They are queued under their shard's lock and delivered outside it, one at a time, so that an
//! earlier write to an offset always reaches the sink before a later one. The sink never runs on a
//! thread that is in a critical section, and is in one itself, since it holds its turn.

use crate::Series;
use cache_core::CriticalSection;
use parking_lot::{Mutex, ReentrantMutex, ReentrantMutexGuard};
use std::cell::RefCell;
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::*};
use std::time::{Duration, Instant};

/// How long a thread in a critical section waits for the sink, which may be waiting for it.
const PATIENCE: Duration = Duration::from_secs(1);

type Sink<P> = RefCell<Box<dyn FnMut(Series<P>) + Send>>;

pub(crate) struct Outbox<P> {
    queue: Mutex<Queue<P>>,
    /// Re-entrant only so that a thread can tell that it is the one in the sink.
    sink: ReentrantMutex<Sink<P>>,
    /// What is queued, and the series that the sink has now.
    undelivered: AtomicUsize,
    /// The bytes queued since a delivery was last put off.
    new_bytes: AtomicU64,
    last_delivery_nanos: AtomicU64,
}

struct Queue<P> {
    series: VecDeque<Series<P>>,
    /// The bucket and the key of the series that the sink has now.
    in_sink: Option<(Vec<u8>, Vec<u8>)>,
}

/// What to do if another thread is in the sink.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum IfBusy {
    /// This is what slows writers to the sink's pace.
    Wait,
    LeaveToIt,
}

impl<P: Send + 'static> Outbox<P> {
    pub(crate) fn new(sink: impl FnMut(Series<P>) + Send + 'static) -> Arc<Self> {
        Arc::new(Self {
            queue: Mutex::new(Queue { series: VecDeque::new(), in_sink: None }),
            sink: ReentrantMutex::new(RefCell::new(Box::new(sink))),
            undelivered: AtomicUsize::new(0),
            new_bytes: AtomicU64::new(0),
            last_delivery_nanos: AtomicU64::new(0),
        })
    }

    pub(crate) fn push(&self, series: Series<P>, bytes: u64) {
        self.undelivered.fetch_add(1, SeqCst);
        self.new_bytes.fetch_add(bytes, Relaxed);
        self.queue.lock().series.push_back(series);
    }

    /// What an eviction costs.
    pub(crate) fn last_delivery(&self) -> Duration {
        Duration::from_nanos(self.last_delivery_nanos.load(Relaxed))
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.undelivered.load(SeqCst) == 0
    }

    /// Returns once all that is queued has been stored, unless this thread is in a critical section.
    pub(crate) fn deliver(self: &Arc<Self>) {
        if CriticalSection::is_active() {
            self.deliver_as_callback(IfBusy::Wait);
        } else {
            self.run_sink(IfBusy::Wait);
        }
    }

    /// Delivers now or when this thread may. A panic of the sink does not reach the caller.
    pub(crate) fn deliver_as_callback(self: &Arc<Self>, if_busy: IfBusy) {
        // A thread that is in the sink goes on to the rest of the queue.
        if !self.is_idle() && !self.sink.is_owned_by_current_thread() {
            let (outbox, bytes) = (Arc::clone(self), self.new_bytes.swap(0, Relaxed));
            CriticalSection::defer(bytes, move || outbox.run_sink(if_busy));
        }
    }

    /// Takes back the queued series that `is_wanted` by bucket and key, oldest first, and gives the
    /// sink time to finish with one.
    pub(crate) fn take_back(&self, is_wanted: impl Fn(&[u8], &[u8]) -> bool) -> Vec<Series<P>> {
        let mut queue = self.queue.lock();
        let (wanted, rest): (Vec<Series<P>>, Vec<Series<P>>) =
            queue.series.drain(..).partition(|series| is_wanted(&series.bucket, &series.key));
        queue.series = rest.into();
        drop(queue);
        self.undelivered.fetch_sub(wanted.len(), SeqCst);

        let is_in_sink = || {
            self.queue.lock().in_sink.as_ref().is_some_and(|(bucket, key)| is_wanted(bucket, key))
        };
        let start = Instant::now();
        while !self.sink.is_owned_by_current_thread() && is_in_sink() && start.elapsed() < PATIENCE
        {
            std::thread::sleep(Duration::from_micros(100));
        }
        wanted
    }

    /// If the sink panics, the rest are still delivered, and then the first panic goes on.
    fn run_sink(&self, mut if_busy: IfBusy) {
        let mut first_panic = None;
        // Checked with the turn let go, since others may have queued more and found it taken.
        while self.has_work(if_busy) {
            let _section = CriticalSection::enter_for_callback();
            let turn =
                if if_busy == IfBusy::Wait { Some(self.sink.lock()) } else { self.sink.try_lock() };
            let Some(turn) = turn else { break };
            match catch_unwind(AssertUnwindSafe(|| self.deliver_next(&turn))) {
                Ok(true) => {}
                Ok(false) => if_busy = IfBusy::LeaveToIt,
                Err(panic) => first_panic = first_panic.or(Some(panic)),
            }
        }
        if let Some(panic) = first_panic.filter(|_| !std::thread::panicking()) {
            resume_unwind(panic);
        }
    }

    fn has_work(&self, if_busy: IfBusy) -> bool {
        !self.is_idle() && (if_busy == IfBusy::Wait || !self.queue.lock().series.is_empty())
    }

    /// False if the queue is empty.
    fn deliver_next(&self, turn: &ReentrantMutexGuard<'_, Sink<P>>) -> bool {
        let mut queue = self.queue.lock();
        let Some(series) = queue.series.pop_front() else { return false };
        queue.in_sink = Some((series.bucket.clone(), series.key.clone()));
        drop(queue);
        let _delivery = Delivery { outbox: self, start: Instant::now() };
        turn.borrow_mut()(series);
        true
    }
}

/// One call of the sink, which is accounted for however it ends.
struct Delivery<'a, P> {
    outbox: &'a Outbox<P>,
    start: Instant,
}

impl<P> Drop for Delivery<'_, P> {
    fn drop(&mut self) {
        self.outbox.last_delivery_nanos.store(self.start.elapsed().as_nanos() as u64, Relaxed);
        self.outbox.queue.lock().in_sink = None;
        self.outbox.undelivered.fetch_sub(1, SeqCst);
    }
}
