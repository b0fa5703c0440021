//! Where threads leave entries that they have unlinked and that are in another shard's queue.
//!
//! The shard's own thread takes them out, so its lock and its queues stay in that core's cache.

use crate::raw::Unlinked;
use crate::util::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

#[derive(Default)]
pub(crate) struct RemoteRemovalQueue {
    entries: Mutex<Vec<Unlinked>>,
    /// Their charge, and at least one. It changes under the lock.
    bytes: AtomicU64,
}

impl RemoteRemovalQueue {
    #[inline]
    pub(super) fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    /// Gives the entries back if the last ones have not been collected, as when the shard is idle.
    pub(crate) fn offer(
        &self,
        entries: Vec<Unlinked>,
        max_bytes: u64,
    ) -> Result<(), Vec<Unlinked>> {
        let charges = entries.iter().map(|entry| entry.header().charge());
        let bytes = charges.fold(0, u64::saturating_add).max(1);
        match self.entries.try_lock() {
            Some(mut waiting) if waiting.is_empty() && bytes <= max_bytes => {
                *waiting = entries;
                self.bytes.store(bytes, Relaxed);
                Ok(())
            }
            _ => Err(entries),
        }
    }

    #[cold]
    pub(super) fn take(&self) -> Vec<Unlinked> {
        let mut waiting = self.entries.lock();
        self.bytes.store(0, Relaxed);
        std::mem::take(&mut *waiting)
    }
}
