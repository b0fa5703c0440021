//! Evicted series on their way to the sink.
//!
//! They are queued under their shard's lock and delivered outside it, one at a time, so that an
//! earlier write to an offset always reaches the sink before a later one. The sink never runs on a
//! thread that is in a critical section, and is in one itself, since it holds its turn. It gets a
//! copy, so that a series outlives its panic.

mod queue;
mod recall;

pub(crate) use queue::Evictee;

use crate::Series;
use bytemuck::Pod;
use cache_core::CriticalSection;
use parking_lot::{Condvar, Mutex, ReentrantMutex, ReentrantMutexGuard};
use queue::Queue;
use std::any::Any;
use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::*};
use std::time::{Duration, Instant};

/// After so many panics in a row, the rest of the queue would most likely fail too.
const MOST_FAILURES_IN_A_ROW: usize = 8;
const SHORTEST_RETRY_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_RETRY_PAUSE: Duration = Duration::from_secs(10);
/// What may wait for a failing sink, outside the budget.
const MOST_FAILED_BYTES: u64 = 1 << 20;
/// A drop gives up after so many rounds in which the sink took nothing.
const LAST_ROUNDS: usize = 3;
const TURN_POLL_PERIOD: Duration = Duration::from_millis(20);

type Sink<P> = RefCell<Box<dyn FnMut(Series<P>) + Send>>;
type Panic = Box<dyn Any + Send>;

pub(crate) struct Outbox<P> {
    state: Mutex<State<P>>,
    delivery_ended: Condvar,
    /// Re-entrant only so that a thread can tell that it is the one in the sink.
    sink: ReentrantMutex<Sink<P>>,
    /// Nothing is queued or in the sink.
    is_idle: AtomicBool,
    is_jammed: AtomicBool,
    /// The bytes queued since a delivery was last put off.
    new_bytes: AtomicU64,
    deliveries: AtomicU64,
    last_delivery_nanos: AtomicU64,
}

struct State<P> {
    queue: Queue<P>,
    in_sink: Option<Delivery<P>>,
    /// Set once failed series have been tried again, until none is left.
    retry: Option<Retry>,
}

#[derive(Clone, Copy)]
struct Retry {
    last: Instant,
    pause: Duration,
}

struct Delivery<P> {
    evictee: Evictee<P>,
    start: Instant,
}

/// What to do if another thread is in the sink.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum IfBusy {
    /// This is what slows writers to the sink's pace.
    Wait,
    LeaveToIt,
}

impl<P: Pod + Send> Outbox<P> {
    pub(crate) fn new(sink: impl FnMut(Series<P>) + Send + 'static) -> Arc<Self> {
        Arc::new(Self {
            state: Mutex::new(State { queue: Queue::new(), in_sink: None, retry: None }),
            delivery_ended: Condvar::new(),
            sink: ReentrantMutex::new(RefCell::new(Box::new(sink))),
            is_idle: AtomicBool::new(true),
            is_jammed: AtomicBool::new(false),
            new_bytes: AtomicU64::new(0),
            deliveries: AtomicU64::new(0),
            last_delivery_nanos: AtomicU64::new(0),
        })
    }

    pub(crate) fn push(&self, evictee: Evictee<P>) {
        self.new_bytes.fetch_add(evictee.bytes, Relaxed);
        let mut state = self.state.lock();
        state.queue.push(evictee);
        self.is_idle.store(false, Release);
    }

    /// What an eviction costs.
    pub(crate) fn last_delivery(&self) -> Duration {
        Duration::from_nanos(self.last_delivery_nanos.load(Relaxed))
    }

    /// Whether so much is waiting for a failing sink that nothing more should be evicted.
    #[inline]
    pub(crate) fn is_jammed(&self) -> bool {
        self.is_jammed.load(Relaxed)
    }

    /// Returns once all that is queued has been offered, unless this thread is in a critical section.
    /// The sink's first panic goes on to the caller.
    pub(crate) fn deliver(self: &Arc<Self>) {
        if CriticalSection::is_active() {
            self.deliver_as_callback(IfBusy::Wait);
        } else {
            pass_on(self.run_sink(IfBusy::Wait, MOST_FAILURES_IN_A_ROW));
        }
    }

    /// Delivers now or when this thread may. A panic of the sink does not reach the caller.
    pub(crate) fn deliver_as_callback(self: &Arc<Self>, if_busy: IfBusy) {
        // A thread that is in the sink goes on to the rest of the queue.
        if !self.is_idle.load(Acquire) && !self.sink.is_owned_by_current_thread() {
            let (outbox, bytes) = (Arc::clone(self), self.new_bytes.swap(0, Relaxed));
            let deliver = move || pass_on(outbox.run_sink(if_busy, MOST_FAILURES_IN_A_ROW));
            CriticalSection::defer(bytes, deliver);
        }
    }

    /// Like [`Self::deliver`] when no later call will come, so it offers every series several times.
    pub(crate) fn deliver_last(self: &Arc<Self>) {
        let outbox = Arc::clone(self);
        let deliver = move || {
            let (mut first_panic, mut fruitless_rounds) = (None, 0);
            while !outbox.is_idle.load(Acquire) && fruitless_rounds < LAST_ROUNDS {
                let before = outbox.release_held();
                first_panic = first_panic.or(outbox.run_sink(IfBusy::Wait, usize::MAX));
                fruitless_rounds += usize::from(outbox.state.lock().queue.len() >= before);
            }
            pass_on(first_panic);
        };
        if CriticalSection::is_active() {
            CriticalSection::defer(self.new_bytes.swap(0, Relaxed), deliver);
        } else {
            deliver();
        }
    }

    /// Returns how many series are queued.
    fn release_held(&self) -> usize {
        let mut state = self.state.lock();
        state.queue.release_held();
        state.queue.len()
    }

    /// Returns the sink's first panic.
    fn run_sink(&self, mut if_busy: IfBusy, most_failures_in_a_row: usize) -> Option<Panic> {
        if self.is_idle.load(Acquire) {
            return None;
        }
        self.state.lock().retry_if_due(self.is_jammed());
        let (mut first_panic, mut failures_in_a_row) = (None, 0);
        // Checked with the turn let go, since others may have queued more and found it taken.
        while failures_in_a_row < most_failures_in_a_row && self.has_work(if_busy) {
            let _section = CriticalSection::enter_for_callback();
            let turn = match if_busy {
                IfBusy::Wait => self.await_turn(),
                IfBusy::LeaveToIt => self.sink.try_lock(),
            };
            let Some(turn) = turn else { if if_busy == IfBusy::Wait { continue } else { break } };
            let Some(copy) = self.begin_delivery() else {
                if_busy = IfBusy::LeaveToIt;
                continue;
            };
            let panic = catch_unwind(AssertUnwindSafe(|| turn.borrow_mut()(copy))).err();
            self.end_delivery(panic.is_some());
            failures_in_a_row = if panic.is_some() { failures_in_a_row + 1 } else { 0 };
            first_panic = first_panic.or(panic);
        }
        if first_panic.is_some() {
            let state = self.state.lock();
            self.is_jammed.store(state.queue.bytes() > MOST_FAILED_BYTES, Relaxed);
        }
        first_panic
    }

    /// `None` if another thread has delivered something meanwhile. Ending the caller's section then
    /// shows the parent of a helper thread that the sink is slow, and not stuck.
    fn await_turn(&self) -> Option<ReentrantMutexGuard<'_, Sink<P>>> {
        let deliveries = self.deliveries.load(Relaxed);
        loop {
            let turn = self.sink.try_lock_for(TURN_POLL_PERIOD);
            if turn.is_some() || self.deliveries.load(Relaxed) != deliveries {
                return turn;
            }
        }
    }

    fn has_work(&self, if_busy: IfBusy) -> bool {
        if self.is_idle.load(Acquire) {
            return false;
        }
        let state = self.state.lock();
        state.queue.has_waiting() || (if_busy == IfBusy::Wait && state.in_sink.is_some())
    }

    fn begin_delivery(&self) -> Option<Series<P>> {
        let mut state = self.state.lock();
        let evictee = state.queue.pop()?;
        let copy = evictee.series.clone();
        state.in_sink = Some(Delivery { evictee, start: Instant::now() });
        Some(copy)
    }

    fn end_delivery(&self, has_failed: bool) {
        let mut state = self.state.lock();
        let Some(Delivery { evictee, start }) = state.in_sink.take() else { return };
        self.deliveries.fetch_add(1, Relaxed);
        self.last_delivery_nanos.store(start.elapsed().as_nanos() as u64, Relaxed);
        if has_failed {
            state.queue.hold(evictee);
        }
        self.note_departures(&mut state);
        self.delivery_ended.notify_all();
    }

    fn note_departures(&self, state: &mut State<P>) {
        if self.is_jammed() && state.queue.bytes() <= MOST_FAILED_BYTES {
            self.is_jammed.store(false, Relaxed);
        }
        if state.queue.len() == 0 && state.in_sink.is_none() {
            state.retry = None;
            self.is_idle.store(true, Release);
        }
    }
}

impl<P> State<P> {
    /// The first retry is made at once, and the pauses double from then on.
    fn retry_if_due(&mut self, is_urgent: bool) {
        let is_due = |retry: Retry| is_urgent || retry.last.elapsed() >= retry.pause;
        if self.queue.has_held() && self.retry.is_none_or(is_due) {
            self.queue.release_held();
            let pause = self.retry.map_or(SHORTEST_RETRY_PAUSE, |retry| retry.pause * 2);
            self.retry =
                Some(Retry { last: Instant::now(), pause: pause.min(LONGEST_RETRY_PAUSE) });
        }
    }
}

fn pass_on(panic: Option<Panic>) {
    if let Some(panic) = panic
        && !std::thread::panicking()
    {
        resume_unwind(panic);
    }
}
