//! Work that is decided under the lock and done after it, because it runs the user's code.

use super::{Bucket, Budget, Ledger, Listener};
use crate::Cause;
use crate::flight::Flight;
use crate::raw::Erased;
use crate::sync::MutexGuard;
use std::sync::Weak;

/// Evicted values are freed in batches, since each batch costs a barrier on every core. A batch
/// ends at the first of these three.
const BATCH_ENTRIES: usize = 256;
const BATCH_BYTES: u64 = 64 << 10;
const BATCHES_PER_LIMIT: u64 = 64;
/// Garbage beyond this, which only large values make, counts against new entries until it is freed.
const BACKLOG_BYTES: u64 = 2 * BATCH_BYTES;

/// Empty, and then free of cost, on the usual miss.
#[derive(Default)]
pub(crate) struct Chores(Option<Box<List>>);

#[derive(Default)]
struct List {
    ended: Vec<Flight>,
    notices: Vec<(Listener, Erased, Cause)>,
    shed: Option<(Weak<dyn Bucket>, u64)>,
}

impl Chores {
    /// Drops an ended flight, which wakes its waiters.
    #[inline]
    pub(crate) fn retire(&mut self, flight: Flight) {
        if !flight.is_inert() {
            self.0.get_or_insert_default().ended.push(flight);
        }
    }

    pub(super) fn notify(&mut self, listener: Listener, entry: Erased, cause: Cause) {
        self.0.get_or_insert_default().notices.push((listener, entry, cause));
    }

    pub(super) fn shed(&mut self, bucket: Weak<dyn Bucket>, bytes: u64) {
        self.0.get_or_insert_default().shed = Some((bucket, bytes));
    }
}

impl List {
    #[cold]
    fn run(self) {
        drop(self.ended);
        for (listener, entry, cause) in self.notices {
            listener(entry, cause);
        }
        if let Some((bucket, bytes)) = self.shed
            && let Some(bucket) = bucket.upgrade()
        {
            bucket.shed(bytes);
        }
    }
}

impl Budget {
    #[inline]
    pub(super) fn with_chores<R>(
        &self,
        ledger: MutexGuard<'_, Ledger>,
        change: impl FnOnce(&mut Ledger, &mut Chores) -> R,
    ) -> R {
        let mut chores = Chores::default();
        // Rebound after the chores, so that a panic unlocks before it drops them.
        let mut ledger = ledger;
        let batch_bytes = (ledger.limit / BATCHES_PER_LIMIT).min(BATCH_BYTES);
        ledger.backlog =
            (ledger.graveyard.bytes() + ledger.being_freed).saturating_sub(BACKLOG_BYTES);
        let result = change(&mut ledger, &mut chores);
        let reclaim = ledger.graveyard.claim_batch(BATCH_ENTRIES, batch_bytes);
        drop(ledger);
        if reclaim {
            self.reclaim();
        }
        if let Some(list) = chores.0 {
            list.run();
        }
        result
    }

    /// Frees all the garbage that no reader is looking at.
    pub(crate) fn reclaim(&self) {
        let mark = self.lock().graveyard.mark();
        let fenced = mark.and_then(|mark| mark.fence());
        let mut ledger = self.lock();
        let before = ledger.graveyard.bytes();
        let remains = ledger.graveyard.exhume(fenced);
        let bytes = before - ledger.graveyard.bytes();
        let freeing = (bytes > BACKLOG_BYTES).then(|| {
            ledger.being_freed += bytes;
            Freeing { budget: self, bytes }
        });
        drop(ledger);
        drop(remains);
        drop(freeing);
    }
}

/// Keeps large values in the backlog while their destructors run.
struct Freeing<'a> {
    budget: &'a Budget,
    bytes: u64,
}

impl Drop for Freeing<'_> {
    fn drop(&mut self) {
        self.budget.lock().being_freed -= self.bytes;
    }
}
