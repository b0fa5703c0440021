//! Evicted series on their way to the sink.
//!
//! They are queued under their shard's lock and delivered outside it, one at a time, so that an
//! earlier write to an offset always reaches the sink before a later one. The sink never runs on a
//! thread that is in a critical section, and is in one itself, since others wait for it. It gets a
//! copy, so that a series can be read meanwhile and outlives a failure.

mod back_pressure;
mod close;
mod health;
mod queue;
mod queue_guard;
mod sink;
mod waiters;

pub(crate) use health::Admission;
pub(crate) use queue::QueuedSeries;
pub(crate) use queue_guard::QueueGuard;
pub(crate) use sink::{BoxError, MaybePanic, RescueFn, SinkFn};

use crate::entry::Entry;
use crate::{Series, SinkError};
use bytemuck::Pod;
use cache_core::{Account, CriticalSection};
use health::Health;
use parking_lot::{Condvar, Mutex};
use queue::{Lane, Queue, Ticket};
use sink::Sink;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::*};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};
use waiters::Waiters;

/// After so many failures in a row, the rest of the queue would most likely fail too.
const MAX_FAILURES_IN_A_ROW: usize = 8;
/// Once the queue is backed up, every call that lacks room tries the sink, so each tries little.
const MAX_FAILURES_FOR_ROOM: usize = 2;
/// A flush must reach the good keys among many that are refused, and yet end if the sink is down.
const MAX_FAILURES_IN_FLUSH: usize = 1024;
const SHORTEST_RETRY_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_RETRY_PAUSE: Duration = Duration::from_secs(10);

pub(crate) struct Outbox<P> {
    state: Mutex<State<P>>,
    /// For those who wait for the very series that is in the sink.
    delivery_ended: Condvar,
    account: Arc<Account>,
    sink: Sink<P>,
    rescue: Mutex<Option<RescueFn<P>>>,
    /// Nothing is queued.
    is_idle: AtomicBool,
    is_backed_up: AtomicBool,
    /// The bytes queued since a delivery was last put off.
    new_bytes: AtomicU64,
    last_delivery_nanos: AtomicU64,
}

struct State<P> {
    queue: Queue<P>,
    in_sink: Option<Delivery>,
    /// Threads that are waiting for that delivery, and will look at the queue after it.
    waiters: Waiters,
    health: Health,
    /// The queue's part of the account.
    charged_bytes: usize,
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
    /// So many failures in a row end the round.
    max_failures: usize,
    /// After so many failed retries in a row, it leaves the other retries to later rounds.
    max_failed_retries: usize,
}

/// When series that have failed are offered again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Retry {
    Now,
    AfterPause,
    Never,
}

enum Step<P> {
    Offer(Series<P>, Lane),
    LookAgain,
    Done,
}

impl Round {
    pub(crate) const WRITER: Self = Self::new(Retry::AfterPause, MAX_FAILURES_IN_A_ROW);
    pub(crate) const SHED: Self = Self { waits: false, ..Self::WRITER };

    pub(crate) const fn writer_without_room(retry: Retry) -> Self {
        Self::new(retry, MAX_FAILURES_FOR_ROOM)
    }

    pub(crate) const fn shed_without_room(retry: Retry) -> Self {
        Self { waits: false, ..Self::writer_without_room(retry) }
    }

    const fn exhaustive(retry: Retry) -> Self {
        Self::new(retry, usize::MAX)
    }

    const fn new(retry: Retry, max_failures: usize) -> Self {
        Self { waits: true, retry, max_failures, max_failed_retries: max_failures }
    }
}

impl<P: Pod + Send> Outbox<P> {
    pub(crate) fn new(sink: SinkFn<P>, account: Arc<Account>) -> Arc<Self> {
        Arc::new(Self {
            state: Mutex::new(State {
                queue: Queue::new(),
                in_sink: None,
                waiters: Waiters::default(),
                health: Health::default(),
                charged_bytes: 0,
                last_error: None,
                backoff: None,
            }),
            delivery_ended: Condvar::new(),
            account,
            sink: Sink::new(sink),
            rescue: Mutex::new(None),
            is_idle: AtomicBool::new(true),
            is_backed_up: AtomicBool::new(false),
            new_bytes: AtomicU64::new(0),
            last_delivery_nanos: AtomicU64::new(0),
        })
    }

    /// Queues a series. Returns how much of `spare_bytes`, which the caller has reserved and no
    /// longer needs, it has taken over.
    pub(crate) fn push(&self, entry: Box<Entry<P>>, hash: u64, spare_bytes: u64) -> u64 {
        let bytes = entry.heap_bytes() as u64;
        self.new_bytes.fetch_add(bytes, Relaxed);
        let mut state = self.state.lock();
        let keeps_charge = state.health.keeps_charge(state.queue.is_stuck(hash));
        let charged_bytes = if keeps_charge { bytes.min(spare_bytes) } else { 0 };
        state.queue.push(QueuedSeries { entry, hash, charged_bytes: charged_bytes as usize });
        self.publish(&mut state);
        charged_bytes
    }

    /// What is queued outside the budget.
    pub(crate) fn queued_bytes(&self) -> u64 {
        let state = self.state.lock();
        (state.queue.bytes() - state.charged_bytes) as u64
    }

    /// What an eviction costs.
    pub(crate) fn last_delivery(&self) -> Duration {
        Duration::from_nanos(self.last_delivery_nanos.load(Relaxed))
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

    fn is_in_sink(&self) -> bool {
        self.state.lock().in_sink.is_some_and(Delivery::is_on_this_thread)
    }

    /// Offers all that is queued now, and fails if any of that is left. Not for a critical section.
    pub(crate) fn flush(&self, retry: Retry) -> Result<(), SinkError> {
        let state = self.state.lock();
        let start = state.queue.now();
        let is_down = state.health.is_down() && state.health.is_backed_up();
        drop(state);
        self.run(if is_down {
            Round { max_failures: MAX_FAILURES_IN_FLUSH, ..Round::writer_without_room(retry) }
        } else {
            Round::exhaustive(retry)
        });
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
        let (mut failures, mut failed_retries) = (0, 0);
        while failures < round.max_failures {
            // A section for each step shows the parent of a helper thread that the sink is not stuck.
            let _section = CriticalSection::enter_for_callback();
            let with_retries = failed_retries < round.max_failed_retries;
            let (series, lane) = match self.next_step(owed_before, with_retries) {
                Step::Offer(series, lane) => (series, lane),
                Step::LookAgain => continue,
                Step::Done => break,
            };
            match self.sink.offer(series) {
                Ok(()) => {
                    self.end_delivery(None);
                    (failures, failed_retries) = (0, 0);
                }
                Err(failure) => {
                    self.end_delivery(Some(failure.error));
                    match lane {
                        Lane::Ready => failures += 1,
                        Lane::Retry => failed_retries += 1,
                    }
                    first_panic = first_panic.or(failure.panic);
                }
            }
        }
        first_panic
    }

    /// A caller stays for the turns before `owed_before`, and for later ones only if it is the last
    /// to leave. So none is kept for ever by the others' evictions, and no series is left behind.
    fn next_step(&self, owed_before: Ticket, with_retries: bool) -> Step<P> {
        let mut state = self.state.lock();
        let is_last = state.in_sink.is_none() && state.waiters.is_empty();
        if !is_last && !state.is_owed(owed_before, with_retries) {
            state.wake_next();
            return Step::Done;
        }
        if state.in_sink.is_some() {
            let signal = state.waiters.join(owed_before);
            signal.wait(&mut state);
            state.waiters.leave();
            return Step::LookAgain;
        }
        let Some((turn, lane)) = state.queue.next_turn(with_retries) else { return Step::Done };
        let ticket = state.queue.begin_turn(lane).expect("the lane has a turn");
        let (thread, start) = (thread::current().id(), Instant::now());
        state.in_sink = Some(Delivery { ticket, turn, thread, start });
        Step::Offer(state.queue.get(ticket).entry.to_series(), lane)
    }

    fn end_delivery(&self, error: Option<BoxError>) {
        let mut state = self.state.lock();
        let Delivery { ticket, start, .. } = state.in_sink.take().expect("this thread began one");
        self.last_delivery_nanos.store(start.elapsed().as_nanos() as u64, Relaxed);
        let (mut stored, mut former_error) = (None, None);
        if let Some(error) = error {
            let QueuedSeries { entry, charged_bytes, .. } = state.queue.get(ticket);
            let uncharged_bytes = entry.heap_bytes() - charged_bytes;
            let (bucket, key) = (entry.bucket().to_vec(), entry.key().to_vec());
            former_error =
                state.last_error.replace(SinkError { bucket, key, source: error.into() });
            let is_first_failure = state.queue.hold(ticket);
            if is_first_failure {
                state.health.note_first_failure(uncharged_bytes);
            }
        } else {
            state.health.note_success();
            stored = Some(state.queue.remove(ticket));
        }
        self.publish(&mut state);
        state.wake_next();
        drop(state);
        self.delivery_ended.notify_all();
        sink::discard((stored, former_error));
    }

    /// Brings the account and the flags into line with the queue.
    fn publish(&self, state: &mut State<P>) {
        let freed_bytes = state.charged_bytes.saturating_sub(state.queue.charged_bytes());
        state.charged_bytes = state.queue.charged_bytes();
        if freed_bytes > 0 {
            self.account.release(freed_bytes as u64);
        }
        state.health.update(&state.queue);
        if state.health.is_backed_up() != self.is_backed_up() {
            self.is_backed_up.store(state.health.is_backed_up(), Relaxed);
        }
        let is_idle = state.queue.len() == 0;
        if is_idle {
            state.backoff = None;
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

    /// Whether a turn before `owed_before` has yet to end.
    fn is_owed(&self, owed_before: Ticket, with_retries: bool) -> bool {
        let next_turn = self.queue.next_turn(with_retries).map(|(turn, _)| turn);
        let turns = [self.in_sink.map(|delivery| delivery.turn), next_turn];
        turns.into_iter().flatten().any(|turn| turn < owed_before)
    }

    /// Wakes one waiter, if that can leave or can use the sink. It then does the same for the next.
    fn wake_next(&mut self) {
        let Some(owed_before) = self.waiters.first() else { return };
        if self.in_sink.is_none() || !self.is_owed(owed_before, true) {
            self.waiters.wake_first();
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
