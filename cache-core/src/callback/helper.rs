//! Short-lived threads for callbacks that can neither run on their own thread nor be put off.
//!
//! A helper holds none of its parent's locks, so it may wait for them. The parent therefore waits
//! for its helpers only while they make progress, and joins them once its own locks are gone.

use super::{Job, OpenUpdate, holds_only_loads, may_hold_up_a_load, note_open_load, run};
use crate::util::stopwatch;
use parking_lot::{Condvar, Mutex, MutexGuard};
use std::cell::RefCell;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// A callback that takes longer is taken to be waiting for the parent.
pub(crate) const STALL_TIMEOUT: Duration = Duration::from_millis(250);
/// Callbacks say so when they wait for a load, so a parent that holds nothing else can wait longer.
const LOADER_STALL_TIMEOUT: Duration = Duration::from_secs(5);
/// Slows a parent whose helpers are all stuck, in case they are merely slow.
const PAUSE_WHEN_STUCK: Duration = Duration::from_millis(50);
/// Helpers have helpers of their own, but not without end.
const MAX_GENERATIONS: u32 = 4;
/// With so many stuck, the callbacks all want the parent's lock, and more threads would not help.
const MAX_STUCK: usize = 4;

/// On any thread, since a helper may be waiting for a lock that one of them holds.
static CALLBACKS_AWAITING_LOADS: AtomicUsize = AtomicUsize::new(0);

/// The helpers of one thread.
#[derive(Default)]
pub(super) struct Helpers {
    queue: Option<Arc<HelperQueue>>,
    stuck: Vec<JoinHandle<()>>,
}

/// No thread can be started, as in a sandbox.
pub(super) struct NoThread;

/// What a thread and its helpers share.
#[derive(Default)]
struct HelperQueue {
    work: Mutex<Work>,
    changed: Condvar,
}

#[derive(Default)]
struct Work {
    /// Shared, so that a helper that is stuck holds up one job alone.
    jobs: VecDeque<Job>,
    running: usize,
    /// Jobs that have ended, and callbacks within them.
    steps: u64,
    /// A step that ended was not waiting for the parent, so others may take as long.
    longest_step: Duration,
    /// A helper has begun to wait for a load since the parent last handed over.
    is_blocked: bool,
}

struct Helper {
    queue: Arc<HelperQueue>,
    generation: u32,
    step_began: Instant,
}

thread_local! {
    /// Set on a helper thread.
    static HELPER: RefCell<Option<Helper>> = const { RefCell::new(None) };
}

/// Counts a callback that waits for a load, for as long as it lives.
pub(crate) struct AwaitingLoad(());

impl AwaitingLoad {
    pub(crate) fn begin() -> Self {
        CALLBACKS_AWAITING_LOADS.fetch_add(1, Relaxed);
        Self(())
    }
}

impl Drop for AwaitingLoad {
    fn drop(&mut self) {
        CALLBACKS_AWAITING_LOADS.fetch_sub(1, Relaxed);
    }
}

/// Tells a helper's parent, who may be the one that it is about to wait for, to go on.
pub(crate) fn note_blocked() {
    with_helper(|helper| {
        helper.queue.work.lock().is_blocked = true;
        helper.queue.changed.notify_one();
    });
}

/// Tells a helper's parent that a callback has ended.
pub(super) fn note_step() {
    with_helper(|helper| {
        let began = std::mem::replace(&mut helper.step_began, Instant::now());
        let mut work = helper.queue.work.lock();
        work.steps += 1;
        work.longest_step = work.longest_step.max(helper.step_began - began);
    });
}

/// `None` on any other thread.
fn with_helper<R>(work: impl FnOnce(&mut Helper) -> R) -> Option<R> {
    HELPER.try_with(|helper| helper.borrow_mut().as_mut().map(work)).unwrap_or(None)
}

impl Helpers {
    /// Has a new helper run `jobs`. What it cannot run is left for [`Self::take_back`].
    pub(super) fn hand_over(
        &mut self,
        jobs: impl IntoIterator<Item = Job>,
    ) -> Result<(), NoThread> {
        let queue = Arc::clone(self.queue.get_or_insert_default());
        let generation = with_helper(|own| own.generation).unwrap_or(0) + 1;
        self.stuck.retain(|helper| !helper.is_finished());
        let mut work = queue.work.lock();
        work.jobs.extend(jobs);
        work.is_blocked = false;
        if generation > MAX_GENERATIONS {
            return Ok(());
        }
        if work.running >= MAX_STUCK {
            queue.wait(&mut work, MAX_STUCK - 1, PAUSE_WHEN_STUCK);
            return Ok(());
        }
        let helper = Helper { queue: Arc::clone(&queue), generation, step_began: Instant::now() };
        let (has_open_load, has_open_update) =
            (may_hold_up_a_load(), OpenUpdate::is_any_on_this_thread());
        let builder = thread::Builder::new().name("cache-callbacks".into());
        let thread = builder
            .spawn(move || helper.run(has_open_load, has_open_update))
            .map_err(|_| NoThread)?;
        let others = work.running;
        work.running += 1;
        let timeout = if holds_only_loads() { LOADER_STALL_TIMEOUT } else { STALL_TIMEOUT };
        queue.wait(&mut work, others, timeout);
        let have_all_finished = work.running == 0;
        drop(work);
        if have_all_finished {
            let _ = thread.join();
        } else {
            self.stuck.push(thread);
        }
        Ok(())
    }

    pub(super) fn take_back(&mut self) -> Option<Job> {
        self.queue.as_ref()?.work.lock().jobs.pop_front()
    }

    pub(super) fn join(self) {
        for helper in self.stuck {
            // Jobs do not unwind.
            let _ = helper.join();
        }
    }
}

impl Helper {
    /// Its parent waits for it, and so whatever waits for the parent does too.
    fn run(self, has_open_load: bool, has_open_update: bool) {
        let _open_update = has_open_update.then(OpenUpdate::on_this_thread);
        let queue = Arc::clone(&self.queue);
        HELPER.set(Some(self));
        if has_open_load {
            note_open_load();
        }
        let mut work = queue.work.lock();
        while let Some(job) = work.jobs.pop_front() {
            MutexGuard::unlocked(&mut work, || {
                run(job);
                note_step();
            });
        }
        work.running -= 1;
        queue.changed.notify_one();
    }
}

impl HelperQueue {
    /// Waits until only so many helpers are running, or they seem to be waiting for this thread.
    fn wait(&self, work: &mut MutexGuard<'_, Work>, max_running: usize, timeout: Duration) {
        let (mut steps, mut last_step) = (work.steps, stopwatch::now());
        while work.running > max_running && !work.is_blocked {
            self.changed.wait_for(work, timeout.min(STALL_TIMEOUT));
            if work.steps != steps {
                (steps, last_step) = (work.steps, stopwatch::now());
            }
            let timeout = match CALLBACKS_AWAITING_LOADS.load(Relaxed) {
                0 => timeout,
                _ => timeout.min(STALL_TIMEOUT),
            };
            if stopwatch::now() - last_step >= timeout.max(2 * work.longest_step) {
                return;
            }
        }
    }
}
