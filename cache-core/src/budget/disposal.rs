//! Running the user's code for an entry that has left: its listener, and its destructor.

use super::BudgetState;
use crate::callbacks::{self, CriticalSection};
use crate::notices::Posted;
use crate::raw::Counted;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

impl BudgetState {
    /// Tells a listener, now or when this thread may.
    pub(crate) fn deliver(&self, Posted { topic, bytes }: Posted) {
        if callbacks::is_safe_point() {
            callbacks::run(|| self.notices.deliver(topic));
        } else {
            let notices = Arc::clone(&self.notices);
            let deferred = Deferred::new(&self.activity.deferred_bytes, bytes);
            callbacks::defer_notice(bytes, self.limit(), move || {
                notices.deliver(topic);
                drop(deferred);
            });
        }
    }

    /// Drops a count on an entry, and runs its destructor as a callback if that was the last.
    #[inline(always)]
    pub(crate) fn free(&self, entry: Counted) {
        if !entry.has_destructor() {
            entry.drop_likely_last();
        } else if callbacks::is_safe_point() {
            callbacks::run(|| entry.drop_likely_last());
        } else if let Some(last) = entry.drop_unless_last() {
            self.free_later(last);
        }
    }

    #[cold]
    fn free_later(&self, entry: Counted) {
        let bytes = entry.header().charge();
        let deferred = Deferred::new(&self.activity.deferred_bytes, bytes);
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
