//! The callbacks that one thread has put off, and how many it may keep waiting.

use super::helper::{Helpers, NoThread};
use std::collections::VecDeque;

/// However few entries a budget has, so many may wait, since each helper costs a thread.
const MIN_QUEUED_JOBS: usize = 64;
const MAX_QUEUED: QueueLimits = QueueLimits { bytes: 1 << 20, jobs: 1 << 10 };
/// Listeners may rely on their thread, as by spawning a task, so they leave it far later.
const MAX_QUEUED_NOTIFICATIONS: QueueLimits = QueueLimits { bytes: 64 << 20, jobs: 1 << 18 };
/// For a thread that runs them itself.
pub(super) const MAX_QUEUED_BEFORE_PAUSE: QueueLimits = QueueLimits { bytes: 1 << 20, jobs: 16 };

pub(super) type Job = Box<dyn FnOnce() + Send>;

/// A value may hold more than its size says, such as a file. So no more of them wait than their
/// budget has `entries`.
#[derive(Clone, Copy)]
pub(crate) enum JobKind {
    Notification { entries: usize },
    Destructor { entries: usize },
    Other,
}

#[derive(Clone, Copy)]
pub(super) struct QueueLimits {
    bytes: u64,
    jobs: usize,
}

#[derive(Default)]
pub(super) struct Backlog {
    notifications: JobQueue,
    others: JobQueue,
    pub(super) helpers: Helpers,
}

#[derive(Default)]
struct JobQueue {
    jobs: VecDeque<(Job, u64)>,
    bytes: u64,
}

impl JobKind {
    /// A queue that passes these is handed to a helper.
    pub(super) fn limits(self) -> QueueLimits {
        let (max, entries) = match self {
            Self::Notification { entries } => (MAX_QUEUED_NOTIFICATIONS, entries),
            Self::Destructor { entries } => (MAX_QUEUED, entries),
            Self::Other => return MAX_QUEUED,
        };
        QueueLimits { jobs: entries.clamp(MIN_QUEUED_JOBS, max.jobs), ..max }
    }
}

impl Backlog {
    pub(super) fn is_full(&mut self, kind: JobKind, limits: QueueLimits) -> bool {
        let queue = self.queue(kind);
        queue.bytes > limits.bytes || queue.jobs.len() >= limits.jobs
    }

    pub(super) fn push(&mut self, kind: JobKind, job: Job, bytes: u64) {
        let queue = self.queue(kind);
        queue.bytes = queue.bytes.saturating_add(bytes);
        queue.jobs.push_back((job, bytes));
    }

    pub(super) fn pop(&mut self) -> Option<Job> {
        self.helpers.take_back().or_else(|| self.others.pop()).or_else(|| self.notifications.pop())
    }

    pub(super) fn hand_to_helper(&mut self, kind: JobKind) -> Result<(), NoThread> {
        let queue = std::mem::take(self.queue(kind));
        self.helpers.hand_over(queue.jobs.into_iter().map(|(job, _)| job))
    }

    fn queue(&mut self, kind: JobKind) -> &mut JobQueue {
        match kind {
            JobKind::Notification { .. } => &mut self.notifications,
            JobKind::Destructor { .. } | JobKind::Other => &mut self.others,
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
