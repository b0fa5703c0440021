//! Evicted series on their way to the sink.
//!
//! They are queued under their shard's lock and delivered outside it, one at a time, so that an
//! earlier write to an offset always reaches the sink before a later one. The sink never runs on a
//! thread that is in a critical section, and is in one itself, since others wait for it. It gets a
//! copy, so that a series can be read meanwhile and outlives a failure.

mod close;
mod queue;
mod queue_guard;
mod sink;

pub(crate) use queue::QueuedSeries;
pub(crate) use queue_guard::QueueGuard;
pub(crate) use sink::{BoxError, MaybePanic, RescueFn, SinkFn};

use crate::{Series, SinkError};
use bytemuck::Pod;
use cache_core::CriticalSection;
use parking_lot::{Condvar, Mutex};
use queue::{Queue, Ticket};
use sink::Sink;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::*};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

/// What may wait for a failing sink, outside the budget. This is the *queue limit*.
const MAX_STUCK_BYTES: usize = 1 << 20;
/// After so many failures in a row, the rest of the queue would most likely fail too.
const MAX_FAILURES_IN_A_ROW: usize = 8;
/// Over the queue limit, every writer that lacks room tries the sink, so each tries little.
const MAX_FAILURES_OVER_LIMIT: usize = 2;
const SHORTEST_RETRY_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_RETRY_PAUSE: Duration = Duration::from_secs(10);

pub(crate) struct Outbox<P> {
    state: Mutex<State<P>>,
    delivery_ended: Condvar,
    sink: Sink<P>,
    rescue: Mutex<Option<RescueFn<P>>>,
    /// Nothing is queued.
    is_idle: AtomicBool,
    is_over_queue_limit: AtomicBool,
    /// The bytes queued since a delivery was last put off.
    new_bytes: AtomicU64,
    last_delivery_nanos: AtomicU64,
}

struct State<P> {
    queue: Queue<P>,
    in_sink: Option<Delivery>,
    /// Threads that are waiting for that delivery, and will look at the queue after it.
    waiters: usize,
    failures_in_a_row: usize,
    last_error: Option<SinkError>,
    /// Set once failed series have been tried again, until none is left.
    backoff: Option<Backoff>,
}

#[derive(Clone, Copy)]
struct Delivery {
    ticket: Ticket,
    turn: Ticket,
    thread: ThreadId,
    start: Instant,
}

#[derive(Clone, Copy)]
struct Backoff {
    last_retry: Instant,
    pause: Duration,
}

/// How one caller goes through the queue.
#[derive(Clone, Copy)]
pub(crate) struct Round {
    /// Whether it stays until what is queued now has been offered, even if that is by another thread.
    /// This is what slows writers to the sink's pace.
    waits: bool,
    retry: Retry,
    max_failures_in_a_row: usize,
}

/// When series that have failed are offered again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Retry {
    Now,
    AfterPause,
    Never,
}

enum Step<P> {
    Offer(Series<P>),
    LookAgain,
    Done,
}

impl Round {
    pub(crate) const WRITER: Self = Self {
        waits: true,
        retry: Retry::AfterPause,
        max_failures_in_a_row: MAX_FAILURES_IN_A_ROW,
    };
    pub(crate) const WRITER_OVER_LIMIT: Self =
        Self { waits: true, retry: Retry::Now, max_failures_in_a_row: MAX_FAILURES_OVER_LIMIT };
    pub(crate) const SHED: Self = Self { waits: false, ..Self::WRITER };
    pub(crate) const SHED_OVER_LIMIT: Self = Self { waits: false, ..Self::WRITER_OVER_LIMIT };

    const fn exhaustive(retry: Retry) -> Self {
        Self { waits: true, retry, max_failures_in_a_row: usize::MAX }
    }
}

impl<P: Pod + Send> Outbox<P> {
    pub(crate) fn new(sink: SinkFn<P>) -> Arc<Self> {
        Arc::new(Self {
            state: Mutex::new(State {
                queue: Queue::new(),
                in_sink: None,
                waiters: 0,
                failures_in_a_row: 0,
                last_error: None,
                backoff: None,
            }),
            delivery_ended: Condvar::new(),
            sink: Sink::new(sink),
            rescue: Mutex::new(None),
            is_idle: AtomicBool::new(true),
            is_over_queue_limit: AtomicBool::new(false),
            new_bytes: AtomicU64::new(0),
            last_delivery_nanos: AtomicU64::new(0),
        })
    }

    pub(crate) fn push(&self, queued: QueuedSeries<P>) {
        self.new_bytes.fetch_add(queued.entry.heap_bytes() as u64, Relaxed);
        let mut state = self.state.lock();
        state.queue.push(queued);
        self.publish(&mut state);
    }

    pub(crate) fn queued_bytes(&self) -> u64 {
        self.state.lock().queue.bytes() as u64
    }

    /// What an eviction costs.
    pub(crate) fn last_delivery(&self) -> Duration {
        Duration::from_nanos(self.last_delivery_nanos.load(Relaxed))
    }

    /// Whether so much is waiting for a failing sink that nothing more should be queued.
    #[inline]
    pub(crate) fn is_over_queue_limit(&self) -> bool {
        self.is_over_queue_limit.load(Relaxed)
    }

    /// The sink's last error, if the queue is over its limit.
    pub(crate) fn check_queue_limit(&self) -> Result<(), SinkError> {
        if self.is_over_queue_limit() { self.state.lock().error() } else { Ok(()) }
    }

    /// Runs a round now, or when this thread leaves its critical section.
    pub(crate) fn deliver(self: &Arc<Self>, round: Round) -> MaybePanic {
        if !CriticalSection::is_active() {
            return self.run(round);
        }
        self.deliver_as_callback(round);
        MaybePanic::default()
    }

    /// Runs a round at this thread's next safe point.
    pub(crate) fn deliver_as_callback(self: &Arc<Self>, round: Round) {
        // A thread that is in the sink goes on to the rest of the queue.
        if !self.is_idle.load(Acquire) && !self.is_in_sink() {
            let (outbox, bytes) = (Arc::clone(self), self.new_bytes.swap(0, Relaxed));
            CriticalSection::defer(bytes, move || drop(outbox.run(round)));
        }
    }

    pub(crate) fn is_in_sink(&self) -> bool {
        self.state.lock().in_sink.is_some_and(Delivery::is_on_this_thread)
    }

    /// Offers all that is queued now, and fails if any of that is left. Not for a critical section.
    pub(crate) fn flush(&self, retry: Retry) -> Result<(), SinkError> {
        let start = self.state.lock().queue.now();
        let round = if self.is_over_queue_limit() {
            Round::WRITER_OVER_LIMIT
        } else {
            Round::exhaustive(retry)
        };
        self.run(Round { retry, ..round });
        let state = self.state.lock();
        let is_any_left = state.queue.iter().next().is_some_and(|(oldest, _)| oldest < start);
        if is_any_left { state.error() } else { Ok(()) }
    }

    /// Returns the sink's first panic. Not for a critical section.
    pub(crate) fn run(&self, round: Round) -> MaybePanic {
        let mut first_panic = MaybePanic::default();
        if self.is_idle.load(Acquire) {
            return first_panic;
        }
        let owed_before = {
            let mut state = self.state.lock();
            state.retry(round.retry);
            if round.waits { state.queue.now() } else { Ticket::default() }
        };
        let mut failures_in_a_row = 0;
        while failures_in_a_row < round.max_failures_in_a_row {
            // A section for each step shows the parent of a helper thread that the sink is not stuck.
            let _section = CriticalSection::enter_for_callback();
            let series = match self.next_step(owed_before) {
                Step::Offer(series) => series,
                Step::LookAgain => continue,
                Step::Done => break,
            };
            match self.sink.offer(series) {
                Ok(()) => {
                    self.end_delivery(None);
                    failures_in_a_row = 0;
                }
                Err(failure) => {
                    self.end_delivery(Some(failure.error));
                    failures_in_a_row += 1;
                    first_panic = first_panic.or(failure.panic);
                }
            }
        }
        first_panic
    }

    /// A caller stays for the turns before `owed_before`, and for later ones only if it is the last
    /// to leave. So none is kept for ever by the others' evictions, and no series is left behind.
    fn next_step(&self, owed_before: Ticket) -> Step<P> {
        let mut state = self.state.lock();
        let turns = [state.in_sink.map(|delivery| delivery.turn), state.queue.next_turn()];
        let is_owed = turns.into_iter().flatten().any(|turn| turn < owed_before);
        if !is_owed && (state.in_sink.is_some() || state.waiters > 0) {
            return Step::Done;
        }
        if state.in_sink.is_some() {
            state.waiters += 1;
            self.delivery_ended.wait(&mut state);
            state.waiters -= 1;
            return Step::LookAgain;
        }
        let Some((turn, ticket)) = state.queue.begin_turn() else { return Step::Done };
        let (thread, start) = (thread::current().id(), Instant::now());
        state.in_sink = Some(Delivery { ticket, turn, thread, start });
        Step::Offer(state.queue.get(ticket).entry.to_series())
    }

    fn end_delivery(&self, error: Option<BoxError>) {
        let mut state = self.state.lock();
        let Delivery { ticket, start, .. } = state.in_sink.take().expect("this thread began one");
        self.last_delivery_nanos.store(start.elapsed().as_nanos() as u64, Relaxed);
        let (mut stored, mut former_error) = (None, None);
        if let Some(error) = error {
            let entry = &state.queue.get(ticket).entry;
            let (bucket, key) = (entry.bucket().to_vec(), entry.key().to_vec());
            former_error =
                state.last_error.replace(SinkError { bucket, key, source: error.into() });
            state.failures_in_a_row += 1;
            state.queue.hold(ticket);
        } else {
            state.failures_in_a_row = 0;
            stored = Some(state.queue.remove(ticket));
        }
        self.publish(&mut state);
        drop(state);
        self.delivery_ended.notify_all();
        sink::discard((stored, former_error));
    }

    /// Brings the flags into line with the queue.
    fn publish(&self, state: &mut State<P>) {
        let is_down = state.failures_in_a_row >= MAX_FAILURES_IN_A_ROW;
        let is_stuck = is_down || state.queue.stuck_bytes() > MAX_STUCK_BYTES;
        let was_over_queue_limit = self.is_over_queue_limit();
        let is_over_queue_limit =
            (was_over_queue_limit || is_stuck) && state.queue.bytes() > MAX_STUCK_BYTES;
        if is_over_queue_limit != was_over_queue_limit {
            self.is_over_queue_limit.store(is_over_queue_limit, Relaxed);
        }
        let is_idle = state.queue.len() == 0;
        if is_idle {
            (state.backoff, state.failures_in_a_row) = (None, 0);
        }
        self.is_idle.store(is_idle, Release);
    }
}

impl<P: Copy> State<P> {
    /// The first retry is made at once, and the pauses double from then on.
    fn retry(&mut self, retry: Retry) {
        if !self.queue.has_held() || retry == Retry::Never {
            return;
        }
        let is_over = |backoff: Backoff| backoff.last_retry.elapsed() >= backoff.pause;
        if retry == Retry::Now || self.backoff.is_none_or(is_over) {
            self.queue.release_held();
            let pause = self.backoff.map_or(SHORTEST_RETRY_PAUSE, |backoff| backoff.pause * 2);
            let pause = pause.min(LONGEST_RETRY_PAUSE);
            self.backoff = Some(Backoff { last_retry: Instant::now(), pause });
        }
    }

    fn error(&self) -> Result<(), SinkError> {
        self.last_error.clone().map_or(Ok(()), Err)
    }
}

impl Delivery {
    fn is_on_this_thread(self) -> bool {
        self.thread == thread::current().id()
    }
}
