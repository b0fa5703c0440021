//! A cleaner's shards, and which of them a thread uses.
//!
//! Shards belong to threads rather than to keys. A thread keeps to one shard until it finds it
//! taken, so the shard's queues stay in that core's cache, and a cleaner with one writer has one.

use super::lock::{Locked, Shard};
use crate::Policy;
use crate::counters::{Count, LayerCounters, ThreadCounters};
use crate::raw::{LocalHandle, MAX_SHARDS};
use crate::util::cores;
use crate::util::sync::UNDER_SHUTTLE;
use crate::util::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use crossbeam_utils::CachePadded;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicIsize, AtomicU8, Ordering::Relaxed};

/// A shard adds so many entries to the count at a time, once there are several.
const ENTRIES_PER_BATCH: isize = 32;
/// Fewer entries than this are too few for a policy to rank, so a few large values share a shard.
const MIN_ENTRIES_PER_SHARD: usize = 512;
/// Leaves a free shard for each running thread when others were preempted holding theirs.
const SHARDS_PER_CORE: usize = 4;
/// Threads whose indexes are this far apart move between shards together.
const THREAD_SLOTS: usize = 256;

/// `active <= opened`, and each of those shards is made when it is first used.
pub(crate) struct ShardSet {
    policy: Policy,
    sharding: Sharding,
    shards: Box<[OnceLock<Box<Shard>>]>,
    opened: AtomicUsize,
    /// How many threads write to now.
    active: std::sync::atomic::AtomicUsize,
    entries: CachePadded<AtomicIsize>,
    /// The shard that each thread last wrote to.
    last_used: [AtomicU8; THREAD_SLOTS],
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Sharding {
    max_shards: usize,
    min_entries: usize,
    /// Each write goes to the next shard, as if it came from another core.
    is_simulated: bool,
}

impl Sharding {
    pub(crate) fn for_this_machine() -> Self {
        Self::for_cores(cores())
    }

    pub(crate) fn simulated(cores: usize) -> Self {
        // A model checker cannot afford hundreds of entries.
        let min_entries = if UNDER_SHUTTLE { 1 } else { MIN_ENTRIES_PER_SHARD };
        Self { min_entries, is_simulated: true, ..Self::for_cores(cores) }
    }

    fn for_cores(cores: usize) -> Self {
        let max_shards = cores.saturating_mul(SHARDS_PER_CORE).clamp(1, MAX_SHARDS);
        Self { max_shards, min_entries: MIN_ENTRIES_PER_SHARD, is_simulated: false }
    }
}

impl ShardSet {
    pub(crate) fn new(policy: Policy, sharding: Sharding) -> Self {
        let shards = (0..sharding.max_shards).map(|_| OnceLock::new()).collect();
        let (opened, active) = (AtomicUsize::new(1), 1.into());
        let (entries, last_used) =
            (CachePadded::default(), [const { AtomicU8::new(0) }; THREAD_SLOTS]);
        Self { policy, sharding, shards, opened, active, entries, last_used }
    }

    /// Off by less than a batch for each shard.
    #[inline]
    pub(crate) fn rough_entries(&self) -> usize {
        self.entries.load(Relaxed).max(0).cast_unsigned()
    }

    /// Takes a shard's `uncounted` entries, if there are enough of them.
    #[inline(always)]
    pub(super) fn count_entries(&self, uncounted: &mut isize) {
        if *uncounted != 0 && (uncounted.abs() >= ENTRIES_PER_BATCH || self.opened() == 1) {
            self.entries.fetch_add(std::mem::take(uncounted), Relaxed);
            self.deactivate_shards();
        }
    }

    pub(crate) fn max_shards(&self) -> usize {
        self.shards.len()
    }

    #[inline]
    pub(crate) fn opened(&self) -> usize {
        self.opened.load(SeqCst)
    }

    #[inline]
    pub(super) fn active(&self) -> usize {
        self.active.load(Relaxed)
    }

    #[inline]
    pub(crate) fn get(&self, index: usize) -> &Shard {
        self.shards[index].get_or_init(|| Box::new(Shard::new(index, self.policy)))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Shard> {
        (0..self.opened()).map(|index| self.get(index))
    }

    /// Locks the calling thread's shard, if it is free.
    #[inline(always)]
    pub(super) fn try_lock_own(&self, thread: &LocalHandle) -> Option<Locked<'_>> {
        let index = usize::from(self.last_used[thread.index() % THREAD_SLOTS].load(Relaxed));
        if index >= self.active() || self.sharding.is_simulated {
            return None;
        }
        self.get(index).try_lock()
    }

    /// Locks a shard for a thread that could not have its own, and makes it the thread's.
    #[cold]
    pub(super) fn move_and_lock(
        &self,
        thread: &LocalHandle,
        counters: &LayerCounters,
    ) -> Locked<'_> {
        let last_used = &self.last_used[thread.index() % THREAD_SLOTS];
        let last = usize::from(last_used.load(Relaxed));
        let locked = self.lock_another(last, counters.of(thread));
        // Other threads read this cache line at each write.
        if locked.shard.index != last {
            last_used.store(locked.shard.index as u8, Relaxed);
        }
        locked
    }

    /// Stops writing to the shards that the present number of entries is too small for.
    fn deactivate_shards(&self) {
        // Halved, so that a number of entries near the bound does not close and reopen a shard.
        let allowed = (self.rough_entries() / self.sharding.min_entries.div_ceil(2)).max(1);
        if self.active() > allowed {
            self.active.store(allowed, Relaxed);
        }
    }

    fn lock_another(&self, last: usize, counters: ThreadCounters<'_>) -> Locked<'_> {
        if self.sharding.is_simulated {
            self.activate_shard();
            return self.get((last + 1) % self.active()).lock_remote();
        }
        let active = self.active();
        if last < active {
            counters.add(Count::LockWaits, 1);
            if let Some(locked) = self.get(last).spin_while_remote_holds() {
                return locked;
            }
        }
        let mut others = (0..active).filter(|&index| index != last);
        if let Some(locked) = others.find_map(|index| self.get(index).try_lock()) {
            return locked;
        }
        self.get(self.activate_shard().unwrap_or(last % active)).lock()
    }

    /// The index of one more shard to write to, if there are entries enough for it.
    fn activate_shard(&self) -> Option<usize> {
        let Sharding { max_shards, min_entries, .. } = self.sharding;
        let index = self.active();
        if index >= max_shards.min(self.rough_entries() / min_entries) {
            return None;
        }
        if index >= self.opened() {
            // Under a shard's lock, so that no shard opens while a `LockedCleaner` holds them.
            let _first = self.get(0).lock();
            self.opened.fetch_max(index + 1, SeqCst);
        }
        self.active.fetch_max(index + 1, Relaxed);
        Some(index)
    }
}
