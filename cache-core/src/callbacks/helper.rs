//! Short-lived threads for callbacks that can neither run on their own thread nor be put off.
//!
//! A helper holds none of its parent's locks, so it may wait for them. The parent therefore waits
//! for a helper only while that makes progress, and joins it once its own locks are gone.

use super::{Job, holds_only_flights, run, with_backlog};
use parking_lot::{Condvar, Mutex};
use std::cell::RefCell;
use std::collections::VecDeque;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

/// A callback that takes longer is taken to be waiting for the parent.
const PATIENCE: Duration = Duration::from_millis(250);
/// A helper says so when it waits for a load, so a parent that holds nothing else can wait longer.
const PATIENCE_OF_A_LOADER: Duration = Duration::from_secs(5);
/// Helpers have helpers of their own, but not without end.
const MOST_GENERATIONS: u32 = 4;
/// With so many stuck, the callbacks all want the parent's lock, and more threads would not help.
const MOST_STUCK: usize = 4;

/// The helpers of one thread.
#[derive(Default)]
pub(super) struct Helpers {
    /// Shared, so that a helper that is stuck holds up one job alone.
    jobs: Option<Arc<Mutex<VecDeque<Job>>>>,
    stuck: Vec<JoinHandle<()>>,
}

/// What a helper tells its parent.
#[derive(Default)]
struct Report {
    generation: u32,
    progress: Mutex<Progress>,
    changed: Condvar,
}

#[derive(Default)]
struct Progress {
    jobs_done: u64,
    is_finished: bool,
    is_blocked: bool,
}

thread_local! {
    /// Set on a helper thread.
    static REPORT: RefCell<Option<Arc<Report>>> = const { RefCell::new(None) };
}

/// Runs `work` on a helper and waits for it. `None` if it is stuck, or no thread can be started;
/// a result that comes late is dropped.
pub(crate) fn run_elsewhere<R: Send + 'static>(
    work: impl FnOnce() -> R + Send + 'static,
) -> Option<R> {
    let (sender, receiver) = std::sync::mpsc::channel();
    let job: Job = Box::new(move || drop(sender.send(work())));
    with_backlog(|backlog| backlog.helpers.hand_over([job]));
    receiver.try_recv().ok()
}

/// Tells a helper's parent, who may be the one that it is about to wait for, to go on.
pub(crate) fn note_blocked() {
    let _ = REPORT.try_with(|report| {
        if let Some(report) = &*report.borrow() {
            report.update(|progress| progress.is_blocked = true);
        }
    });
}

impl Helpers {
    /// Has a new helper run `jobs`. What it cannot run is left for [`Self::take_back`].
    pub(super) fn hand_over(&mut self, jobs: impl IntoIterator<Item = Job>) {
        let queue = Arc::clone(self.jobs.get_or_insert_default());
        queue.lock().extend(jobs);
        self.stuck.retain(|helper| !helper.is_finished());
        let own = REPORT.try_with(|report| report.borrow().as_ref().map(|it| it.generation));
        let generation = own.ok().flatten().unwrap_or(0) + 1;
        if self.stuck.len() >= MOST_STUCK || generation > MOST_GENERATIONS {
            return;
        }
        let report = Arc::new(Report { generation, ..Report::default() });
        let theirs = Arc::clone(&report);
        let builder = thread::Builder::new().name("cache-callbacks".into());
        let Ok(helper) = builder.spawn(move || work_through(&queue, theirs)) else { return };
        if report.wait() {
            let _ = helper.join();
        } else {
            self.stuck.push(helper);
        }
    }

    pub(super) fn take_back(&mut self) -> Option<Job> {
        self.jobs.as_ref()?.lock().pop_front()
    }

    pub(super) fn join(self) {
        for helper in self.stuck {
            // Jobs do not unwind.
            let _ = helper.join();
        }
    }
}

fn work_through(queue: &Mutex<VecDeque<Job>>, report: Arc<Report>) {
    REPORT.set(Some(Arc::clone(&report)));
    let next = || queue.lock().pop_front();
    while let Some(job) = next() {
        run(job);
        report.progress.lock().jobs_done += 1;
    }
    report.update(|progress| progress.is_finished = true);
}

impl Report {
    fn update(&self, change: impl FnOnce(&mut Progress)) {
        change(&mut self.progress.lock());
        self.changed.notify_one();
    }

    /// True if the helper finished, and false if it is stuck.
    fn wait(&self) -> bool {
        let patience = if holds_only_flights() { PATIENCE_OF_A_LOADER } else { PATIENCE };
        let mut progress = self.progress.lock();
        while !progress.is_finished && !progress.is_blocked {
            let before = progress.jobs_done;
            let has_timed_out = self.changed.wait_for(&mut progress, patience).timed_out();
            if has_timed_out && progress.jobs_done == before {
                break;
            }
        }
        progress.is_finished
    }
}
