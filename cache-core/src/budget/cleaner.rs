//! A cleaner's shards, and which of them a thread uses.
//!
//! Shards belong to threads rather than to keys. A thread keeps to one shard until it finds it
//! taken, so the shard's queues stay in that core's cache, and a cleaner with one writer has one.

use super::account::AccountState;
use super::demand::Demand;
use super::level::LimitChain;
use super::shard::{Locked, Shard};
use crate::Policy;
use crate::counters::ThreadCounters;
use crate::expiry::Timers;
use crate::policy::PolicyShared;
use crate::raw::MAX_SHARDS;
use crate::util::sync::Mutex;
use crate::util::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use crossbeam_utils::CachePadded;
use slab::Slab;
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::SystemTime;

/// Fewer entries than this are too few for a policy to rank, so a few large values share a shard.
const MIN_ENTRIES_PER_SHARD: usize = 512;
/// Leaves a free shard for each running thread when others were preempted holding theirs.
const SHARDS_PER_CORE: usize = 4;

pub(super) struct CleanerState {
    pub(super) index: usize,
    pub(super) levels: LimitChain,
    pub(super) floor: AtomicU64,
    pub(super) common: PolicyShared,
    pub(super) demand: Demand,
    sharding: Sharding,
    shards: Box<[OnceLock<Box<Shard>>]>,
    /// How many shards have been made, and how many of those threads write to now.
    opened: AtomicUsize,
    active: std::sync::atomic::AtomicUsize,
    /// Shards add to this in batches.
    pub(super) entries: CachePadded<AtomicIsize>,
    /// Entries that eviction found pinned and set aside.
    pub(super) parked_bytes: AtomicU64,
    pub(super) has_ever_pinned: AtomicBool,
    pub(super) timers: OnceLock<Timers>,
    pub(super) accounts: Mutex<Slab<Arc<AccountState>>>,
    /// Until then, no account's uses need be timed.
    pub(super) has_had_two_accounts: AtomicBool,
    pub(super) buckets_added: AtomicU64,
    pub(super) buckets_removed: AtomicU64,
    pub(super) created: SystemTime,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Sharding {
    max_shards: usize,
    min_entries: usize,
    /// Each write goes to the next shard, as if it came from another core.
    is_simulated: bool,
}

impl Sharding {
    pub(super) fn for_this_machine() -> Self {
        static CORES: LazyLock<usize> =
            LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
        Self::for_cores(*CORES)
    }

    pub(super) fn simulated(cores: usize) -> Self {
        // A model checker cannot afford hundreds of entries.
        let min_entries = if cfg!(shuttle) { 1 } else { MIN_ENTRIES_PER_SHARD };
        Self { min_entries, is_simulated: true, ..Self::for_cores(cores) }
    }

    fn for_cores(cores: usize) -> Self {
        let max_shards = cores.saturating_mul(SHARDS_PER_CORE).clamp(1, MAX_SHARDS);
        Self { max_shards, min_entries: MIN_ENTRIES_PER_SHARD, is_simulated: false }
    }
}

impl CleanerState {
    pub(super) fn new(
        index: usize,
        policy: Policy,
        levels: LimitChain,
        sharding: Sharding,
    ) -> Self {
        Self {
            index,
            levels,
            floor: AtomicU64::new(0),
            common: PolicyShared::new(policy),
            demand: Demand::default(),
            sharding,
            shards: (0..sharding.max_shards).map(|_| OnceLock::new()).collect(),
            opened: AtomicUsize::new(1),
            active: 1.into(),
            entries: CachePadded::default(),
            parked_bytes: AtomicU64::new(0),
            has_ever_pinned: AtomicBool::new(false),
            timers: OnceLock::new(),
            accounts: Mutex::default(),
            has_had_two_accounts: AtomicBool::new(false),
            buckets_added: AtomicU64::new(0),
            buckets_removed: AtomicU64::new(0),
            created: SystemTime::now(),
        }
    }

    #[inline]
    pub(super) fn cap(&self) -> u64 {
        self.levels.narrowest().cap()
    }

    #[inline]
    pub(super) fn used(&self) -> u64 {
        self.levels.narrowest().used()
    }

    #[inline]
    pub(super) fn floor(&self) -> u64 {
        self.floor.load(Relaxed)
    }

    /// Off by less than a batch for each shard.
    #[inline]
    pub(super) fn rough_entries(&self) -> usize {
        self.entries.load(Relaxed).max(0).cast_unsigned()
    }

    pub(super) fn max_shards(&self) -> usize {
        self.shards.len()
    }

    #[inline]
    pub(super) fn opened_shards(&self) -> usize {
        self.opened.load(SeqCst)
    }

    #[inline]
    pub(super) fn active_shards(&self) -> usize {
        self.active.load(Relaxed)
    }

    #[inline]
    pub(super) fn shard(&self, index: usize) -> &Shard {
        self.shards[index].get_or_init(|| Box::new(Shard::new(index, self.common.policy)))
    }

    pub(super) fn shards(&self) -> impl Iterator<Item = &Shard> {
        (0..self.opened_shards()).map(|index| self.shard(index))
    }

    /// Locks the calling thread's shard, if it is free.
    #[inline(always)]
    pub(super) fn try_lock_own(&self, counters: &ThreadCounters) -> Option<Locked<'_>> {
        let index = usize::from(counters.shard.load(Relaxed));
        if index >= self.active_shards() || self.sharding.is_simulated {
            return None;
        }
        self.shard(index).try_lock()
    }

    /// Locks a shard for a thread that could not have its own, and makes it the thread's.
    pub(super) fn move_and_lock(&self, counters: &ThreadCounters) -> Locked<'_> {
        let locked = self.lock_another(usize::from(counters.shard.load(Relaxed)), counters);
        counters.shard.store(locked.shard.index as u8, Relaxed);
        locked
    }

    /// Locks every shard, which stops every change to the cleaner's books.
    pub(super) fn lock_all(&self) -> Vec<Locked<'_>> {
        let mut locked = Vec::new();
        while locked.len() < self.opened_shards() {
            locked.push(self.shard(locked.len()).visit());
        }
        locked
    }

    /// Stops writing to the shards that the present number of entries is too small for.
    pub(super) fn retire_surplus_shards(&self) {
        // Halved, so that a number of entries near the bound does not retire and reopen a shard.
        let allowed = (self.rough_entries() / self.sharding.min_entries.div_ceil(2)).max(1);
        if self.active_shards() > allowed {
            self.active.store(allowed, Relaxed);
        }
    }

    fn lock_another(&self, last: usize, counters: &ThreadCounters) -> Locked<'_> {
        if self.sharding.is_simulated {
            self.activate_shard();
            return self.shard((last + 1) % self.active_shards()).visit();
        }
        let active = self.active_shards();
        if last < active {
            counters.lock_waits.add(1);
            if let Some(locked) = self.shard(last).outwait_visitors() {
                return locked;
            }
        }
        let mut others = (0..active).filter(|&index| index != last);
        if let Some(locked) = others.find_map(|index| self.shard(index).try_lock()) {
            return locked;
        }
        self.shard(self.activate_shard().unwrap_or(last % active)).lock()
    }

    /// The index of one more shard to write to, if there are entries enough for it.
    fn activate_shard(&self) -> Option<usize> {
        let Sharding { max_shards, min_entries, .. } = self.sharding;
        let index = self.active_shards();
        if index >= max_shards.min(self.rough_entries() / min_entries) {
            return None;
        }
        if index >= self.opened_shards() {
            // Under a shard's lock, so that no shard opens while `lock_all` holds them.
            let _first = self.shard(0).lock();
            self.opened.fetch_max(index + 1, SeqCst);
        }
        self.active.fetch_max(index + 1, Relaxed);
        Some(index)
    }
}
