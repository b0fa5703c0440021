//! A cleaner's shards: each is one lock, over some of its entries, their order and their garbage.
//!
//! Nothing here can find another cleaner. Start at [`ShardGuard`].

mod guard;
mod ledger;
mod lock;
mod locked_cleaner;
mod pending;
mod queues;
mod rebalance;
mod remote;
mod reservation;
mod set;

pub(crate) use guard::{Cleanup, PendingWork, ShardGuard};
pub(crate) use ledger::LayerTotals;
pub(crate) use locked_cleaner::LockedCleaner;
pub(crate) use pending::Batch;
pub(crate) use reservation::Reservation;
pub(crate) use set::{ShardSet, Sharding};

use crate::counters::{Count, StripedSum};
use crate::expiry::Timers;
use crate::policy::PolicyShared;
use crate::quota::Quota;
use crate::raw::LocalHandle;
use crate::registry::{Caches, LayerState};
use std::sync::{Arc, OnceLock};

/// Bounds the time for which a lock is held, and the garbage that piles up meanwhile.
pub(crate) const EVICTIONS_PER_LOCK: usize = 32;
const LARGE_BYTES: u64 = 128 << 10;

/// A cleaner's shards, and all that their guards can reach.
pub(crate) struct CleanerShared {
    pub(crate) quota: Quota,
    pub(crate) policy: PolicyShared,
    pub(crate) shards: ShardSet,
    /// There are none until one of its caches has an expiry.
    pub(crate) timers: OnceLock<Timers>,
    pub(crate) caches: Arc<Caches>,
    /// If not, charges may be in any unit, and are never compared with bytes.
    pub(crate) charges_bytes: bool,
    /// The charge of its resident entries that are pinned.
    pub(crate) pinned_bytes: StripedSum,
}

impl CleanerShared {
    /// So much room is not used again before the victims that made it are off the heap.
    #[inline]
    pub(crate) fn is_large(&self, bytes: u64) -> bool {
        bytes > LARGE_BYTES && self.charges_bytes
    }

    #[inline]
    pub(crate) fn add_pinned(&self, thread: &LocalHandle, layer: &LayerState, bytes: i64) {
        layer.counters.of(thread).add(Count::PinnedBytes, bytes.cast_unsigned());
        self.pinned_bytes.add(thread, bytes);
    }

    /// The charge of the pinned entries that eviction has yet to meet.
    pub(crate) fn unparked_pins(&self) -> u64 {
        self.pinned_bytes.get().saturating_sub(self.quota.parked_bytes())
    }

    #[inline]
    pub(crate) fn may_have_expired(&self, now: u64) -> bool {
        self.timers.get().is_some_and(|timers| timers.may_be_due(now))
    }
}
