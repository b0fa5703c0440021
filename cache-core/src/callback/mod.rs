//! Running the user's code only where it may call back into any cache.
//!
//! Listeners, destructors and sinks are not run in a critical section, nor inside one another.
//! They wait in a queue of their thread, which is emptied when the outermost of those ends.

mod helper;
pub(crate) mod panic;
mod wait_rule;

pub(crate) use helper::{AwaitingLoad, note_blocked};
pub(crate) use wait_rule::{Obstacle, WaitRule, wait_rule};

use crate::util::sync::thread_local;
use helper::{Helpers, NoThread, STALL_TIMEOUT};
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::RangeInclusive;

/// A queue that passes either bound is handed to a helper thread, so that a long critical section
/// cannot pile up evicted values.
const MAX_QUEUED: QueueLimits = QueueLimits { bytes: 1 << 20, jobs: 1 << 10 };
/// Listeners may rely on their thread, as by spawning a task, so they leave it far later.
const MAX_QUEUED_NOTIFICATION_BYTES: u64 = 64 << 20;
/// A waiting notification takes some 300 bytes itself, so a small budget allows fewer.
const MAX_QUEUED_NOTIFICATIONS: RangeInclusive<u64> = 1 << 12..=1 << 18;
const LIMIT_BYTES_PER_NOTIFICATION: u64 = 4096;

struct QueueLimits {
    bytes: u64,
    jobs: usize,
}

type Job = Box<dyn FnOnce() + Send>;

/// What one thread is in the middle of. It has no destructor, so it outlives other thread-locals.
struct ThreadState {
    critical_sections: Cell<u32>,
    /// How many of those are loaders.
    loaders: Cell<u32>,
    callbacks: Cell<u32>,
    /// A load may be waiting for this thread outside any section, as a future's does.
    has_open_load: Cell<bool>,
    /// For want of a helper, it is running callbacks in the middle of a loader.
    has_paused_loader: Cell<bool>,
    has_backlog: Cell<bool>,
    backlog: RefCell<ManuallyDrop<Option<Box<Backlog>>>>,
}

#[derive(Default)]
struct Backlog {
    notifications: JobQueue,
    others: JobQueue,
    helpers: Helpers,
}

#[derive(Default)]
struct JobQueue {
    jobs: VecDeque<(Job, u64)>,
    bytes: u64,
}

thread_local! {
    static THREAD_STATE: ThreadState = const {
        ThreadState {
            critical_sections: Cell::new(0),
            loaders: Cell::new(0),
            callbacks: Cell::new(0),
            has_open_load: Cell::new(false),
            has_paused_loader: Cell::new(false),
            has_backlog: Cell::new(false),
            backlog: RefCell::new(ManuallyDrop::new(None)),
        }
    };
}

/// Keeps listeners, destructors and [`Bucket::shed`](crate::Bucket::shed) off this thread while it
/// holds something that they might wait for. What falls due meanwhile runs when the thread's last
/// section is dropped, so drop it after the lock that it goes with.
///
/// Every loader runs in one, as does the holder of a page guard or of a shard transaction. Enter one
/// yourself if you use a cache under a lock that some callback takes.
///
/// ```
/// use cache_core::{Cache, CriticalSection};
/// use std::sync::{Arc, Mutex};
///
/// let departed = Arc::new(Mutex::new(Vec::new()));
/// let log = Arc::clone(&departed);
/// let cache = Cache::<u8>::with_limit(1 << 20)
///     .with_listener(move |&key, _, _| log.lock().unwrap().push(key));
/// cache.insert(7, 0, 0);
///
/// let section = CriticalSection::enter();
/// let locked = departed.lock().unwrap();
/// cache.remove(7); // the listener would deadlock here
/// drop(locked);
/// drop(section);
/// assert_eq!(*departed.lock().unwrap(), [7]);
/// ```
#[derive(Debug)]
#[must_use = "the section ends when this is dropped"]
pub struct CriticalSection {
    kind: SectionKind,
    /// Like a lock's guard, it may be shared with another thread but not sent there.
    not_send: PhantomData<std::sync::MutexGuard<'static, ()>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum SectionKind {
    Lock,
    Loader,
    Callback,
}

impl CriticalSection {
    /// Begins a section on this thread. Sections may nest and overlap.
    #[inline]
    pub fn enter() -> Self {
        Self::of_kind(SectionKind::Lock)
    }

    /// Like [`Self::enter`], for running a callback of your own in. A read in it does not wait for
    /// a future's load, since this may be the thread that has to poll the future.
    pub fn enter_for_callback() -> Self {
        Self::of_kind(SectionKind::Callback)
    }

    #[inline]
    pub(crate) fn enter_for_loader() -> Self {
        Self::of_kind(SectionKind::Loader)
    }

    #[inline]
    fn of_kind(kind: SectionKind) -> Self {
        THREAD_STATE.with(|state| state.count_section(kind, 1));
        Self { kind, not_send: PhantomData }
    }

    /// Whether this thread is in one.
    #[inline]
    pub fn is_active() -> bool {
        THREAD_STATE.with(|state| state.critical_sections.get() > 0)
    }

    /// Runs `callback` as a listener would be run: at once if this thread is in no section and no
    /// other callback, and otherwise when it leaves them. A panic in it goes no further.
    ///
    /// `bytes` is the memory that it holds until then. Once more than 1 MiB is waiting, a helper
    /// thread runs what is queued, and this call waits for as long as that makes progress.
    pub fn defer(bytes: u64, callback: impl FnOnce() + Send + 'static) {
        if is_safe_point() {
            run(callback);
        } else {
            hand_over(|Backlog { others, helpers, .. }| {
                others.push(Box::new(callback), bytes, MAX_QUEUED, helpers)
            });
        }
    }
}

impl Drop for CriticalSection {
    #[inline]
    fn drop(&mut self) {
        let has_backlog = THREAD_STATE.with(|state| {
            state.count_section(self.kind, -1);
            state.has_backlog.get()
        });
        if self.kind == SectionKind::Callback {
            helper::note_step();
        }
        if has_backlog {
            drain();
        }
    }
}

impl ThreadState {
    #[inline]
    fn count_section(&self, kind: SectionKind, change: i32) {
        let add = |count: &Cell<u32>| count.set(count.get().wrapping_add_signed(change));
        add(&self.critical_sections);
        match kind {
            SectionKind::Lock => {}
            SectionKind::Loader => add(&self.loaders),
            SectionKind::Callback => add(&self.callbacks),
        }
    }
}

/// Whether this thread is in no critical section but loaders.
fn holds_only_loads() -> bool {
    THREAD_STATE.with(|state| {
        state.critical_sections.get() == state.loaders.get() && state.callbacks.get() == 0
    })
}

/// Puts off the delivery of a notification that holds `bytes`, until this thread is at a safe point.
pub(crate) fn defer_notification(bytes: u64, limit: u64, deliver: impl FnOnce() + Send + 'static) {
    let (fewest, most) = MAX_QUEUED_NOTIFICATIONS.into_inner();
    let jobs = (limit / LIMIT_BYTES_PER_NOTIFICATION).clamp(fewest, most) as usize;
    let limits = QueueLimits { bytes: MAX_QUEUED_NOTIFICATION_BYTES, jobs };
    hand_over(|Backlog { notifications, helpers, .. }| {
        notifications.push(Box::new(deliver), bytes, limits, helpers)
    });
}

/// Runs `work` on a helper and waits for it. `None` if it is stuck; a result that comes late is
/// dropped.
pub(crate) fn run_elsewhere<R: Send + 'static>(
    work: impl FnOnce() -> R + Send + 'static,
) -> Option<R> {
    let (sender, receiver) = std::sync::mpsc::channel();
    let job: Job = Box::new(move || drop(sender.send(work())));
    hand_over(|backlog| backlog.helpers.hand_over([job]));
    receiver.try_recv().ok()
}

/// If no helper can be had, a thread that holds nothing but its loads does the helper's work. The
/// callbacks then take over any of those loads that they need.
fn hand_over(to_helpers: impl FnOnce(&mut Backlog) -> Result<(), NoThread>) {
    if with_backlog(to_helpers).is_ok() || !holds_only_loads() {
        return;
    }
    THREAD_STATE.with(|state| {
        let loaders = state.loaders.take();
        state.critical_sections.set(0);
        state.has_paused_loader.set(true);
        while let Some(job) = with_backlog(Backlog::pop) {
            run_alone(job);
        }
        state.has_paused_loader.set(false);
        state.loaders.set(loaders);
        state.critical_sections.set(loaders);
    });
}

/// Notes that this thread polls loaders' futures, which may then be waiting for it.
pub(crate) fn note_open_load() {
    THREAD_STATE.with(|state| state.has_open_load.set(true));
}

/// Whether a load may be waiting for this thread to leave its callback.
fn may_hold_up_a_load() -> bool {
    THREAD_STATE.with(|state| state.has_open_load.get() || state.has_paused_loader.get())
}

/// Whether a callback would run at once.
#[inline]
pub(crate) fn is_safe_point() -> bool {
    THREAD_STATE.with(|state| state.critical_sections.get() | state.callbacks.get() == 0)
}

pub(crate) fn is_in_callback() -> bool {
    THREAD_STATE.with(|state| state.callbacks.get() > 0)
}

/// Runs the user's code now, then what it deferred. False if it panicked.
#[inline]
pub(crate) fn run(callback: impl FnOnce()) -> bool {
    let has_returned = run_alone(callback);
    if THREAD_STATE.with(|state| state.has_backlog.get()) {
        drain();
    }
    has_returned
}

#[inline]
fn run_alone(callback: impl FnOnce()) -> bool {
    THREAD_STATE.with(|state| state.callbacks.set(state.callbacks.get() + 1));
    let has_returned = contain(callback);
    THREAD_STATE.with(|state| state.callbacks.set(state.callbacks.get() - 1));
    has_returned
}

/// Stops a panic, which the panic hook has already reported. False if there was one.
#[inline]
pub(crate) fn contain(work: impl FnOnce()) -> bool {
    panic::catch_panic(work).is_ok()
}

fn with_backlog<R>(work: impl FnOnce(&mut Backlog) -> R) -> R {
    THREAD_STATE.with(|state| {
        state.has_backlog.set(true);
        work(state.backlog.borrow_mut().get_or_insert_default())
    })
}

/// Runs the backlog, if this is a safe point, and waits for the helpers.
#[cold]
fn drain() {
    if !is_safe_point() {
        return;
    }
    while let Some(job) = with_backlog(Backlog::pop) {
        run_alone(job);
    }
    let backlog = THREAD_STATE.with(|state| {
        state.has_backlog.set(false);
        state.backlog.borrow_mut().take()
    });
    if let Some(backlog) = backlog {
        backlog.helpers.join();
    }
}

impl Backlog {
    fn pop(&mut self) -> Option<Job> {
        self.helpers.take_back().or_else(|| self.others.pop()).or_else(|| self.notifications.pop())
    }
}

impl JobQueue {
    fn push(
        &mut self,
        job: Job,
        bytes: u64,
        limits: QueueLimits,
        helpers: &mut Helpers,
    ) -> Result<(), NoThread> {
        let mut outcome = Ok(());
        if self.bytes > limits.bytes || self.jobs.len() >= limits.jobs {
            self.bytes = 0;
            outcome = helpers.hand_over(self.jobs.drain(..).map(|(job, _)| job));
        }
        self.bytes = self.bytes.saturating_add(bytes);
        self.jobs.push_back((job, bytes));
        outcome
    }

    fn pop(&mut self) -> Option<Job> {
        let (job, bytes) = self.jobs.pop_front()?;
        self.bytes = self.bytes.saturating_sub(bytes);
        Some(job)
    }
}
