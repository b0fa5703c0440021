//! The callbacks that one thread has put off, and how many it may keep waiting.

use super::helper::{Helpers, NoThread};
use std::collections::VecDeque;

/// However few entries a cache has, so many may wait, since each helper costs a thread.
const MIN_QUEUED_JOBS: usize = 64;
const MAX_QUEUED: QueueLimits = QueueLimits { bytes: 1 << 20, jobs: 1 << 10 };
/// Listeners may rely on their thread, as by spawning a task, so they leave it far later.
const MAX_QUEUED_NOTIFICATIONS: QueueLimits = QueueLimits { bytes: 64 << 20, jobs: 1 << 18 };
/// For a thread that runs them itself.
const MAX_QUEUED_BEFORE_PAUSE: QueueLimits = QueueLimits { bytes: 1 << 20, jobs: 16 };

pub(super) type Job = Box<dyn FnOnce() + Send>;

/// A value may hold more than its size says, such as a file. So no more of them wait than their
/// cache has `entries`.
#[derive(Clone, Copy)]
pub(crate) enum JobKind {
    Notification {
        entries: usize,
    },
    Destructor {
        entries: usize,
    },
    Other,
    /// It is never handed to a helper.
    OnThisThread,
}

#[derive(Clone, Copy)]
struct QueueLimits {
    bytes: u64,
    jobs: usize,
}

#[derive(Default)]
pub(super) struct Backlog {
    notifications: JobQueue,
    others: JobQueue,
    on_this_thread: JobQueue,
    pub(super) helpers: Helpers,
}

#[derive(Default)]
struct JobQueue {
    jobs: VecDeque<(Job, u64)>,
    bytes: u64,
}

impl JobKind {
    fn limits(self) -> QueueLimits {
        let (max, entries) = match self {
            Self::Notification { entries } => (MAX_QUEUED_NOTIFICATIONS, entries),
            Self::Destructor { entries } => (MAX_QUEUED, entries),
            Self::Other => return MAX_QUEUED,
            Self::OnThisThread => return MAX_QUEUED_BEFORE_PAUSE,
        };
        QueueLimits { jobs: entries.clamp(MIN_QUEUED_JOBS, max.jobs), ..max }
    }
}

impl Backlog {
    pub(super) fn is_full(&mut self, kind: JobKind) -> bool {
        let (queue, limits) = (self.queue(kind), kind.limits());
        queue.bytes > limits.bytes || queue.jobs.len() >= limits.jobs
    }

    pub(super) fn push(&mut self, kind: JobKind, job: Job, bytes: u64) {
        let queue = self.queue(kind);
        queue.bytes = queue.bytes.saturating_add(bytes);
        queue.jobs.push_back((job, bytes));
    }

    pub(super) fn pop(&mut self) -> Option<Job> {
        let Self { helpers, others, notifications, on_this_thread } = self;
        let queues = [others, notifications, on_this_thread];
        helpers.take_back().or_else(|| queues.into_iter().find_map(JobQueue::pop))
    }

    pub(super) fn pop_for_this_thread(&mut self) -> Option<Job> {
        self.on_this_thread.pop()
    }

    pub(super) fn hand_to_helper(&mut self, kind: JobKind) -> Result<(), NoThread> {
        let queue = std::mem::take(self.queue(kind));
        self.helpers.hand_over(queue.jobs.into_iter().map(|(job, _)| job))
    }

    fn queue(&mut self, kind: JobKind) -> &mut JobQueue {
        match kind {
            JobKind::Notification { .. } => &mut self.notifications,
            JobKind::Destructor { .. } | JobKind::Other => &mut self.others,
            JobKind::OnThisThread => &mut self.on_this_thread,
        }
    }
}

impl JobQueue {
    fn pop(&mut self) -> Option<Job> {
        let (job, bytes) = self.jobs.pop_front()?;
        self.bytes = self.bytes.saturating_sub(bytes);
        Some(job)
    }
}
