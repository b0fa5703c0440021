//! Running the user's code for an entry that has left: its listener, and its destructor.

use super::Budget;
use crate::callback::{self, JobKind};
use crate::listener::{Notifications, QueuedNotification};
use crate::raw::ErasedArc;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Each `len_of` gives the length of the cache with that number, which bounds the callbacks that may wait.
#[derive(Default)]
pub(crate) struct Disposer {
    pub(crate) notifications: Arc<Notifications>,
    /// What each [`Awaiting`] stands for.
    awaiting_bytes: Arc<AtomicU64>,
}

impl Disposer {
    /// The charge of the values that wait for a listener, or for a thread to leave a critical section.
    pub(super) fn awaiting_bytes(&self) -> u64 {
        self.awaiting_bytes.load(Relaxed).saturating_add(self.notifications.bytes())
    }

    pub(super) fn deliver(
        &self,
        notification: QueuedNotification,
        len_of: impl FnOnce(u32) -> usize,
    ) {
        let QueuedNotification { key, bytes } = notification;
        if callback::is_safe_point() {
            callback::run(|| self.notifications.deliver(key));
        } else {
            let (notifications, kind) = (
                Arc::clone(&self.notifications),
                JobKind::Notification { entries: len_of(key.cache()) },
            );
            callback::defer(kind, bytes, move || notifications.deliver(key));
        }
    }

    #[inline(always)]
    pub(super) fn free(&self, entry: ErasedArc, len_of: impl FnOnce(u32) -> usize) {
        if !entry.has_destructor() {
            entry.drop_likely_last();
        } else if callback::is_safe_point() {
            callback::run(|| entry.drop_likely_last());
        } else if let Some(last) = entry.drop_unless_last() {
            let entries = len_of(last.header().cache());
            self.free_later(last, entries);
        }
    }

    #[cold]
    fn free_later(&self, entry: ErasedArc, entries: usize) {
        let bytes = entry.header().charge();
        let awaiting = self.count_awaiting(bytes);
        callback::defer(JobKind::Destructor { entries }, bytes, move || drop((entry, awaiting)));
    }

    fn count_awaiting(&self, bytes: u64) -> Awaiting {
        self.awaiting_bytes.fetch_add(bytes, Relaxed);
        Awaiting { total: Arc::clone(&self.awaiting_bytes), bytes }
    }
}

/// Counts bytes as awaiting reclamation for as long as it lives.
#[derive(Debug)]
pub struct Awaiting {
    total: Arc<AtomicU64>,
    bytes: u64,
}

impl Awaiting {
    /// For a value that has left one of the budget's caches.
    pub fn new(budget: &Budget, bytes: u64) -> Self {
        budget.state.disposer.count_awaiting(bytes)
    }
}

impl Drop for Awaiting {
    fn drop(&mut self) {
        self.total.fetch_sub(self.bytes, Relaxed);
    }
}
