//! Running the user's code only where it may call back into any cache.
//!
//! Listeners, destructors and sinks are not run in a critical section, nor inside one another.
//! They wait in a queue of their thread, which is emptied when the outermost of those ends.

mod helper;

pub(crate) use helper::{note_blocked, run_elsewhere};

use crate::sync::thread_local;
use helper::Helpers;
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// A queue that passes either bound is handed to a helper thread, so that a long critical section
/// cannot pile up evicted values.
const MOST_QUEUED_BYTES: u64 = 1 << 20;
const MOST_QUEUED_JOBS: usize = 1024;

type Job = Box<dyn FnOnce() + Send>;

/// What one thread is in the middle of. It has no destructor, so it outlives other thread-locals.
struct Context {
    critical_sections: Cell<u32>,
    callbacks: Cell<u32>,
    has_backlog: Cell<bool>,
    backlog: RefCell<ManuallyDrop<Option<Box<Backlog>>>>,
}

#[derive(Default)]
struct Backlog {
    jobs: VecDeque<(Job, u64)>,
    bytes: u64,
    helpers: Helpers,
}

thread_local! {
    static CONTEXT: Context = const {
        Context {
            critical_sections: Cell::new(0),
            callbacks: Cell::new(0),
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
    /// Like a lock's guard, it may be shared with another thread but not sent there.
    not_send: PhantomData<std::sync::MutexGuard<'static, ()>>,
}

impl CriticalSection {
    /// Begins a section on this thread. Sections may nest and overlap.
    #[inline]
    pub fn enter() -> Self {
        CONTEXT.with(|context| context.critical_sections.set(context.critical_sections.get() + 1));
        Self { not_send: PhantomData }
    }

    /// Whether this thread is in one.
    #[inline]
    pub fn is_active() -> bool {
        CONTEXT.with(|context| context.critical_sections.get() > 0)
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
            enqueue(Box::new(callback), bytes);
        }
    }
}

impl Drop for CriticalSection {
    #[inline]
    fn drop(&mut self) {
        let has_backlog = CONTEXT.with(|context| {
            context.critical_sections.set(context.critical_sections.get() - 1);
            context.has_backlog.get()
        });
        if has_backlog {
            drain();
        }
    }
}

/// Whether a callback would run at once.
#[inline]
pub(crate) fn is_safe_point() -> bool {
    CONTEXT.with(|context| context.critical_sections.get() | context.callbacks.get() == 0)
}

pub(crate) fn is_in_callback() -> bool {
    CONTEXT.with(|context| context.callbacks.get() > 0)
}

/// Runs the user's code now, then what it deferred. False if it panicked.
#[inline]
pub(crate) fn run(callback: impl FnOnce()) -> bool {
    let has_returned = run_alone(callback);
    if CONTEXT.with(|context| context.has_backlog.get()) {
        drain();
    }
    has_returned
}

#[inline]
fn run_alone(callback: impl FnOnce()) -> bool {
    CONTEXT.with(|context| context.callbacks.set(context.callbacks.get() + 1));
    let has_returned = contain(callback);
    CONTEXT.with(|context| context.callbacks.set(context.callbacks.get() - 1));
    has_returned
}

/// Stops a panic, which the panic hook has already reported. False if there was one.
#[inline]
pub(crate) fn contain(work: impl FnOnce()) -> bool {
    let Err(payload) = catch_unwind(AssertUnwindSafe(work)) else { return true };
    // The payload's destructor is the user's code too.
    if let Err(second) = catch_unwind(AssertUnwindSafe(move || drop(payload))) {
        std::mem::forget(second);
    }
    false
}

fn with_backlog<R>(work: impl FnOnce(&mut Backlog) -> R) -> R {
    CONTEXT.with(|context| {
        context.has_backlog.set(true);
        work(context.backlog.borrow_mut().get_or_insert_default())
    })
}

fn enqueue(job: Job, bytes: u64) {
    with_backlog(|backlog| {
        if backlog.bytes > MOST_QUEUED_BYTES || backlog.jobs.len() >= MOST_QUEUED_JOBS {
            backlog.bytes = 0;
            backlog.helpers.hand_over(backlog.jobs.drain(..).map(|(job, _)| job));
        }
        backlog.bytes = backlog.bytes.saturating_add(bytes);
        backlog.jobs.push_back((job, bytes));
    });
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
    let backlog = CONTEXT.with(|context| {
        context.has_backlog.set(false);
        context.backlog.borrow_mut().take()
    });
    if let Some(backlog) = backlog {
        backlog.helpers.join();
    }
}

impl Backlog {
    fn pop(&mut self) -> Option<Job> {
        if let Some(job) = self.helpers.take_back() {
            return Some(job);
        }
        let (job, bytes) = self.jobs.pop_front()?;
        self.bytes = self.bytes.saturating_sub(bytes);
        Some(job)
    }
}
