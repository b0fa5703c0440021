//! Running the user's code only where it may call back into any cache.
//!
//! Listeners, destructors and sinks are not run in a critical section, nor inside one another.
//! They wait in a queue of their thread, which is emptied when the outermost of those ends.

mod backlog;
mod helper;
pub(crate) mod panic;
mod wait_rule;

pub(crate) use backlog::JobKind;
pub(crate) use helper::{AwaitingLoad, note_blocked};
pub(crate) use wait_rule::{Obstacle, OpenUpdate, WaitRule, wait_rule};

use crate::util::sync::thread_local;
use backlog::{Backlog, Job};
use helper::{NoThread, STALL_TIMEOUT};
use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;

/// What one thread is in the middle of. It has no destructor, so it outlives other thread-locals.
struct ThreadState {
    critical_sections: Cell<u32>,
    /// How many of those are loaders.
    loaders: Cell<u32>,
    callbacks: Cell<u32>,
    /// A load may be waiting for this thread outside any section, as a future's does.
    has_open_load: Cell<bool>,
    /// It is running callbacks in the middle of a loader.
    has_paused_loader: Cell<bool>,
    /// It would rather do that than use a helper.
    keeps_callbacks: Cell<bool>,
    has_backlog: Cell<bool>,
    backlog: RefCell<ManuallyDrop<Option<Box<Backlog>>>>,
}

thread_local! {
    static THREAD_STATE: ThreadState = const {
        ThreadState {
            critical_sections: Cell::new(0),
            loaders: Cell::new(0),
            callbacks: Cell::new(0),
            has_open_load: Cell::new(false),
            has_paused_loader: Cell::new(false),
            keeps_callbacks: Cell::new(false),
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
    ///
    /// ```
    /// use cache_core::CriticalSection;
    ///
    /// let (sender, done) = std::sync::mpsc::channel();
    /// let section = CriticalSection::enter();
    /// CriticalSection::defer(0, move || sender.send("ran").unwrap());
    /// assert!(done.try_recv().is_err());
    /// drop(section);
    /// assert_eq!(done.try_recv(), Ok("ran"));
    /// ```
    pub fn defer(bytes: u64, callback: impl FnOnce() + Send + 'static) {
        if is_safe_point() {
            run(callback);
        } else {
            defer(JobKind::Other, bytes, callback);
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

/// Whether this thread is in no callback, and in no critical section but loaders.
fn holds_only_loads() -> bool {
    THREAD_STATE.with(|state| {
        state.critical_sections.get() == state.loaders.get() && state.callbacks.get() == 0
    })
}

/// Whether a callback could run here, in the middle of loaders and of a few other callbacks.
pub fn may_pause_loaders() -> bool {
    const MAX_NESTED_CALLBACKS: u32 = 6;
    THREAD_STATE.with(|state| {
        state.critical_sections.get() == state.loaders.get()
            && state.callbacks.get() < MAX_NESTED_CALLBACKS
    })
}

/// Puts off a callback that holds `bytes`, until this thread is at a safe point.
pub(crate) fn defer(kind: JobKind, bytes: u64, callback: impl FnOnce() + Send + 'static) {
    let stays = THREAD_STATE.with(|state| state.keeps_callbacks.get()) && may_pause_loaders();
    let kind = if stays { JobKind::OnThisThread } else { kind };
    if with_backlog(|backlog| backlog.is_full(kind)) {
        if stays {
            run_paused(Backlog::pop_for_this_thread);
        } else {
            hand_over(|backlog| backlog.hand_to_helper(kind));
        }
    }
    with_backlog(|backlog| backlog.push(kind, Box::new(callback), bytes));
}

/// Runs `work`. If too many callbacks fall due in it while this thread is in a loader or a callback, they run
/// on this thread, where a helper would otherwise take them.
#[inline]
pub fn keep_callbacks_on_thread<R>(work: impl FnOnce() -> R) -> R {
    struct Restore(bool);
    impl Drop for Restore {
        #[inline]
        fn drop(&mut self) {
            THREAD_STATE.with(|state| state.keeps_callbacks.set(self.0));
        }
    }
    let _restore = Restore(THREAD_STATE.with(|state| state.keeps_callbacks.replace(true)));
    work()
}

/// Runs `callback`. If this thread is in loaders and nothing else, the callback takes over any of their
/// loads that it needs.
pub fn pause_loaders<R>(callback: impl FnOnce() -> R) -> R {
    if !CriticalSection::is_active() || !may_pause_loaders() {
        return callback();
    }
    let _pause = Pause::begin();
    callback()
}

fn run_paused(next: fn(&mut Backlog) -> Option<Job>) {
    let _pause = Pause::begin();
    while let Some(job) = with_backlog(next) {
        contain(job);
    }
}

/// While this lives, its thread counts as in a callback, and not in its loaders.
struct Pause {
    loaders: u32,
    was_paused: bool,
}

impl Pause {
    fn begin() -> Self {
        THREAD_STATE.with(|state| {
            state.callbacks.set(state.callbacks.get() + 1);
            state.critical_sections.set(0);
            Self {
                loaders: state.loaders.take(),
                was_paused: state.has_paused_loader.replace(true),
            }
        })
    }
}

impl Drop for Pause {
    fn drop(&mut self) {
        THREAD_STATE.with(|state| {
            state.callbacks.set(state.callbacks.get() - 1);
            state.critical_sections.set(self.loaders);
            state.loaders.set(self.loaders);
            state.has_paused_loader.set(self.was_paused);
        });
    }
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

/// If no helper can be had, a thread that holds nothing but its loads does the helper's work.
fn hand_over(to_helpers: impl FnOnce(&mut Backlog) -> Result<(), NoThread>) {
    let handed = with_backlog(to_helpers);
    if handed.is_err() && holds_only_loads() {
        run_paused(Backlog::pop);
    }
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

/// Whether this thread is running a listener, a destructor or a bucket for a budget.
pub fn is_in_callback() -> bool {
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
