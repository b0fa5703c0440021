//! Running the user's code for an entry that has left: its listener, and its destructor.

use crate::callback::{self, CriticalSection};
use crate::listener::{Notifications, QueuedNotification};
use crate::raw::ErasedArc;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

#[derive(Default)]
pub(crate) struct Disposer {
    pub(crate) notifications: Arc<Notifications>,
    /// The charge of the values that wait for their thread to leave a critical section.
    deferred_bytes: Arc<AtomicU64>,
}

impl Disposer {
    pub(super) fn deferred_bytes(&self) -> u64 {
        self.deferred_bytes.load(Relaxed)
    }

    /// Tells a listener, now or when this thread may.
    pub(crate) fn deliver(
        &self,
        QueuedNotification { key, bytes }: QueuedNotification,
        limit: u64,
    ) {
        if callback::is_safe_point() {
            callback::run(|| self.notifications.deliver(key));
        } else {
            let notifications = Arc::clone(&self.notifications);
            let deferred = Deferred::new(&self.deferred_bytes, bytes);
            callback::defer_notification(bytes, limit, move || {
                notifications.deliver(key);
                drop(deferred);
            });
        }
    }

    /// Drops a count on an entry, and runs its destructor as a callback if that was the last.
    #[inline(always)]
    pub(crate) fn free(&self, entry: ErasedArc) {
        if !entry.has_destructor() {
            entry.drop_likely_last();
        } else if callback::is_safe_point() {
            callback::run(|| entry.drop_likely_last());
        } else if let Some(last) = entry.drop_unless_last() {
            self.free_later(last);
        }
    }

    #[cold]
    fn free_later(&self, entry: ErasedArc) {
        let bytes = entry.header().charge();
        let deferred = Deferred::new(&self.deferred_bytes, bytes);
        CriticalSection::defer(bytes, move || drop((entry, deferred)));
    }
}

/// Counts bytes as awaiting reclamation for as long as it lives.
struct Deferred {
    total: Arc<AtomicU64>,
    bytes: u64,
}

impl Deferred {
    fn new(total: &Arc<AtomicU64>, bytes: u64) -> Self {
        total.fetch_add(bytes, Relaxed);
        Self { total: Arc::clone(total), bytes }
    }
}

impl Drop for Deferred {
    fn drop(&mut self) {
        self.total.fetch_sub(self.bytes, Relaxed);
    }
}
