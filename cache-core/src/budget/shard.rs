//! A shard: one lock over a part of a cleaner's entries, their order, and their garbage.

use super::bounds::Bounds;
use super::demand::UncountedDemand;
use super::inbox::Inbox;
use super::level::MAX_LEVELS;
use super::rebalance::Balance;
use crate::Policy;
use crate::listener::QueuedNotification;
use crate::policy::{PolicyImpl, Queue};
use crate::raw::{Garbage, Retired, Unlinked};
use crate::registry::CacheState;
use crate::util::sync::{Mutex, MutexGuard};
use crossbeam_utils::CachePadded;
use std::ops::{AddAssign, SubAssign};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

/// The queue of entries that eviction found pinned. No policy uses this number.
pub(super) const PARKED: u8 = u8::MAX;
/// Some microseconds: as long as a visit takes unless the visitor is preempted.
const SPINS_FOR_A_VISITOR: u32 = 400;

pub(super) struct Shard {
    state: CachePadded<Mutex<ShardState>>,
    pub(super) index: usize,
    pub(super) summary: CachePadded<Summary>,
    pub(super) inbox: CachePadded<Inbox>,
}

/// What other threads may know of a shard without its lock.
#[derive(Default)]
pub(super) struct Summary {
    /// The charge of the entries in its policy's queues.
    pub(super) queued_bytes: AtomicU64,
    /// See [`Balance`].
    pub(super) inflow: AtomicU64,
    /// When its last victim had been used, as of its last look at a peer.
    pub(super) victim_tick: AtomicU32,
    /// Threads that want the lock, and not the shard as their own.
    visitors: AtomicU32,
}

pub(super) struct ShardState {
    pub(super) order: PolicyImpl,
    pub(super) queued_bytes: u64,
    /// Room that is drawn on all the cleaner's levels, and not yet spent.
    pub(super) credit: u64,
    /// What has yet to be added to the cleaner's number of entries.
    pub(super) uncounted_entries: isize,
    pub(super) uncounted_demand: UncountedDemand,
    pub(super) bounds: Bounds,
    pub(super) balance: Balance,
    /// By layer. An entry may be counted in by one shard and out by another, so only the sums over
    /// all shards mean anything. The same goes for `dead` and `granted`.
    pub(super) totals: Vec<LayerTotals>,
    /// Entries that are counted out, less those that have left their queue.
    pub(super) dead: Usage,
    /// Room that claims hold, by level.
    pub(super) granted: [u64; MAX_LEVELS],
    pub(super) garbage: Garbage,
    /// Counts batches of garbage. Each time that it wraps, one has glibc merge what was freed.
    pub(super) batches: u8,
    /// Entries that were unlinked here and are still in another shard's queue.
    pub(super) foreign: Vec<Unlinked>,
    pub(super) foreign_bytes: u64,
    pub(super) parked: Queue,
    /// Empty whenever the lock is free, as are the next two.
    pub(super) notifications: Vec<QueuedNotification>,
    pub(super) tables_to_resize: Vec<Arc<CacheState>>,
    pub(super) retired: Vec<Retired>,
}

/// A shard with its lock taken.
pub(super) struct Locked<'a> {
    pub(super) shard: &'a Shard,
    pub(super) state: MutexGuard<'a, ShardState>,
    _visit: Option<Visit<'a>>,
}

/// Running totals. They wrap.
#[derive(Clone, Copy, Default)]
pub(super) struct LayerTotals {
    pub(super) occupied: Usage,
    pub(super) released: Usage,
    pub(super) evictions: u64,
    pub(super) expirations: u64,
    /// What accounts report that they dropped.
    pub(super) items_released: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Usage {
    pub(super) bytes: u64,
    pub(super) entries: u64,
}

impl Shard {
    pub(super) fn new(index: usize, policy: Policy) -> Self {
        let state = ShardState {
            order: PolicyImpl::new(policy),
            queued_bytes: 0,
            credit: 0,
            uncounted_entries: 0,
            uncounted_demand: UncountedDemand::default(),
            bounds: Bounds::default(),
            balance: Balance::default(),
            totals: Vec::new(),
            dead: Usage::default(),
            granted: [0; MAX_LEVELS],
            garbage: Garbage::default(),
            batches: 0,
            foreign: Vec::new(),
            foreign_bytes: 0,
            parked: Queue::new(PARKED),
            notifications: Vec::new(),
            tables_to_resize: Vec::new(),
            retired: Vec::new(),
        };
        Self {
            state: Mutex::new(state).into(),
            index,
            summary: CachePadded::default(),
            inbox: CachePadded::default(),
        }
    }

    #[inline]
    pub(super) fn try_lock(&self) -> Option<Locked<'_>> {
        Some(Locked { shard: self, state: self.state.try_lock()?, _visit: None })
    }

    pub(super) fn lock(&self) -> Locked<'_> {
        Locked { shard: self, state: self.state.lock(), _visit: None }
    }

    /// Locks a shard that may be another thread's, without driving that thread away.
    pub(super) fn visit(&self) -> Locked<'_> {
        let visit = Visit::begin(self);
        Locked { shard: self, state: self.state.lock(), _visit: Some(visit) }
    }

    pub(super) fn try_visit(&self) -> Option<Locked<'_>> {
        let visit = Visit::begin(self);
        Some(Locked { shard: self, state: self.state.try_lock()?, _visit: Some(visit) })
    }

    /// `None` if the holder is a rival for the shard, or is slow to leave.
    pub(super) fn outwait_visitors(&self) -> Option<Locked<'_>> {
        let mut spins = 0;
        while self.summary.visitors.load(Relaxed) > 0 && spins < SPINS_FOR_A_VISITOR {
            std::hint::spin_loop();
            spins += 1;
        }
        if spins > 0 { self.try_lock() } else { None }
    }

    #[inline]
    pub(super) fn queued_bytes(&self) -> u64 {
        self.summary.queued_bytes.load(Relaxed)
    }
}

/// Counts a visitor for as long as it lives.
struct Visit<'a>(&'a Shard);

impl<'a> Visit<'a> {
    fn begin(shard: &'a Shard) -> Self {
        shard.summary.visitors.fetch_add(1, Relaxed);
        Self(shard)
    }
}

impl Drop for Visit<'_> {
    fn drop(&mut self) {
        self.0.summary.visitors.fetch_sub(1, Relaxed);
    }
}

impl ShardState {
    #[inline]
    pub(super) fn totals_of(&mut self, layer: usize) -> &mut LayerTotals {
        if layer >= self.totals.len() {
            self.totals.resize(layer + 1, LayerTotals::default());
        }
        &mut self.totals[layer]
    }
}

impl Usage {
    #[inline]
    pub(super) fn entry(bytes: u64) -> Self {
        Self { bytes, entries: 1 }
    }

    pub(super) fn bytes(bytes: u64) -> Self {
        Self { bytes, entries: 0 }
    }
}

impl AddAssign for Usage {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.bytes = self.bytes.wrapping_add(other.bytes);
        self.entries = self.entries.wrapping_add(other.entries);
    }
}

impl SubAssign for Usage {
    #[inline]
    fn sub_assign(&mut self, other: Self) {
        self.bytes = self.bytes.wrapping_sub(other.bytes);
        self.entries = self.entries.wrapping_sub(other.entries);
    }
}
