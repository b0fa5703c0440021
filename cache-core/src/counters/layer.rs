//! A layer's counters.
//!
//! A thread that has counters of its own adds to them with no atomic step. A cache line for every thread
//! in every layer would be too much memory, so only the first few threads have that from the start. The
//! others share some counters, and get their own in a layer that they keep busy.

use crate::LayerStats;
use crate::raw::LocalHandle;
use crate::util::atomic_update;
use crossbeam_utils::CachePadded;
use std::sync::OnceLock;
use std::sync::atomic::{
    AtomicU8, AtomicU16, AtomicU32, AtomicU64, AtomicUsize, Ordering::Relaxed,
};

const BLOCK_LEN: usize = 8;
/// Threads beyond these blocks always share.
const MAX_LATER_BLOCKS: usize = 63;
/// Shared counters are used so many times before they give one more block of threads their own.
const USES_PER_BLOCK: u32 = 256;
/// Counters are not charged, so the blocks that a whole process adds come to 4 MiB at most.
static BLOCKS_LEFT: AtomicUsize = AtomicUsize::new((4 << 20) / size_of::<Block>());

/// See [`LayerStats`] for their meanings.
#[derive(Clone, Copy)]
pub(crate) enum Count {
    Hits,
    HitBytes,
    Misses,
    MissBytes,
    MissNanos,
    Errors,
    Panics,
    Abandoned,
    LockWaits,
    Waits,
    Reattempts,
    Oversized,
    Bypassed,
    /// This and the next go down too, so one thread's may wrap below zero.
    PinnedBytes,
    LoadsInFlight,
}

const COUNTS: usize = Count::LoadsInFlight as usize + 1;

#[derive(Default)]
pub(crate) struct LayerCounters {
    first: Block,
    later: OnceLock<Box<LaterThreads>>,
}

struct LaterThreads {
    shared: Block,
    own: [OnceLock<Box<Block>>; MAX_LATER_BLOCKS],
}

type Block = [CachePadded<Slot>; BLOCK_LEN];

#[derive(Default)]
struct Slot {
    counts: [AtomicU64; COUNTS],
    /// Loads left before the next one is timed, and how many go untimed before it.
    untimed_loads_left: AtomicU8,
    untimed_loads: AtomicU8,
    /// What those are taken to cost.
    quick_load_nanos: AtomicU16,
    /// Of a slot that is shared.
    uses: AtomicU32,
}

/// Where the calling thread counts.
#[derive(Clone, Copy)]
pub(crate) struct ThreadCounters<'a> {
    slot: &'a Slot,
    is_shared: bool,
}

impl LayerCounters {
    #[inline(always)]
    pub(crate) fn of(&self, thread: &LocalHandle) -> ThreadCounters<'_> {
        let index = thread.index();
        if let Some(slot) = self.first.get(index) {
            return ThreadCounters { slot, is_shared: false };
        }
        match self.later.get().and_then(|later| later.own.get(index / BLOCK_LEN - 1)?.get()) {
            Some(block) => ThreadCounters { slot: &block[index % BLOCK_LEN], is_shared: false },
            None => ThreadCounters { slot: self.shared(index), is_shared: true },
        }
    }

    #[cold]
    #[inline(never)]
    fn shared(&self, index: usize) -> &Slot {
        let later = self.later.get_or_init(|| {
            let own = std::array::from_fn(|_| OnceLock::new());
            Box::new(LaterThreads { shared: Block::default(), own })
        });
        let slot = &later.shared[index % BLOCK_LEN];
        let uses = slot.uses.fetch_add(1, Relaxed).wrapping_add(1);
        if uses.is_multiple_of(USES_PER_BLOCK)
            && let Some(own) = later.own.get(index / BLOCK_LEN - 1)
        {
            add_block(own);
        }
        slot
    }

    pub(crate) fn snapshot(&self) -> LayerStats {
        let later = self.later.get().into_iter();
        let later = later.flat_map(|later| later.own_blocks().chain([&later.shared]));
        let (mut sums, mut wrapping_sums) = ([0u64; COUNTS], [0u64; COUNTS]);
        for slot in later.chain([&self.first]).flatten() {
            for (index, count) in slot.counts.iter().map(|count| count.load(Relaxed)).enumerate() {
                sums[index] = sums[index].saturating_add(count);
                wrapping_sums[index] = wrapping_sums[index].wrapping_add(count);
            }
        }
        let sum = |count: Count| sums[count as usize];
        // The sum can catch a decrement without its increment.
        let gauge =
            |count: Count| wrapping_sums[count as usize].cast_signed().max(0).cast_unsigned();
        LayerStats {
            hits: sum(Count::Hits),
            hit_bytes: sum(Count::HitBytes),
            misses: sum(Count::Misses),
            miss_bytes: sum(Count::MissBytes),
            miss_nanos: sum(Count::MissNanos),
            errors: sum(Count::Errors),
            panics: sum(Count::Panics),
            abandoned: sum(Count::Abandoned),
            lock_waits: sum(Count::LockWaits),
            waits: sum(Count::Waits),
            reattempts: sum(Count::Reattempts),
            oversized: sum(Count::Oversized),
            bypassed: sum(Count::Bypassed),
            pinned_bytes: gauge(Count::PinnedBytes),
            loads_in_flight: gauge(Count::LoadsInFlight),
            ..LayerStats::default()
        }
    }
}

fn add_block(own: &OnceLock<Box<Block>>) {
    let has_room = BLOCKS_LEFT.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok();
    if !has_room {
        return;
    }
    let was_first = own.set(Box::default()).is_ok();
    if !was_first {
        BLOCKS_LEFT.fetch_add(1, Relaxed);
    }
}

impl LaterThreads {
    fn own_blocks(&self) -> impl Iterator<Item = &Block> {
        self.own.iter().filter_map(|block| block.get().map(|block| &**block))
    }
}

impl Drop for LaterThreads {
    fn drop(&mut self) {
        BLOCKS_LEFT.fetch_add(self.own_blocks().count(), Relaxed);
    }
}

impl ThreadCounters<'_> {
    /// Returns the new count, which wraps.
    #[inline(always)]
    pub(crate) fn add(self, count: Count, amount: u64) -> u64 {
        self.change(count, |sum| sum.wrapping_add(amount))
    }

    #[inline(always)]
    pub(crate) fn subtract(self, count: Count, amount: u64) {
        self.add(count, amount.wrapping_neg());
    }

    /// Returns the number of hits so far.
    #[inline(always)]
    pub(crate) fn count_hit(self, bytes: u64) -> u64 {
        self.add(Count::HitBytes, bytes);
        self.add(Count::Hits, 1)
    }

    /// The amounts are the user's, and may be absurd.
    #[inline(always)]
    pub(crate) fn count_miss(self, bytes: u64, nanos: u64) {
        self.add(Count::Misses, 1);
        self.change(Count::MissBytes, |sum| sum.saturating_add(bytes));
        self.count_load_time(nanos);
    }

    #[inline(always)]
    pub(crate) fn count_load_time(self, nanos: u64) {
        self.change(Count::MissNanos, |sum| sum.saturating_add(nanos));
    }

    /// Counts the start of a blocking load, and says whether to time it.
    #[inline(always)]
    pub(crate) fn should_time_load(self) -> bool {
        let Some(left) = self.slot.untimed_loads_left.load(Relaxed).checked_sub(1) else {
            return true;
        };
        self.slot.untimed_loads_left.store(left, Relaxed);
        false
    }

    #[inline]
    pub(crate) fn quick_load_nanos(self) -> u64 {
        self.slot.quick_load_nanos.load(Relaxed).into()
    }

    /// Leaves the next loads untimed, as if each took `nanos`. Returns how many were before this one.
    #[inline]
    pub(crate) fn skip_timing(self, loads: u8, nanos: u64) -> u8 {
        self.slot.quick_load_nanos.store(u16::try_from(nanos).unwrap_or(u16::MAX), Relaxed);
        let untimed_before = self.slot.untimed_loads.load(Relaxed);
        self.slot.untimed_loads.store(loads, Relaxed);
        self.slot.untimed_loads_left.store(loads, Relaxed);
        untimed_before
    }

    #[inline(always)]
    fn change(self, count: Count, change: impl Fn(u64) -> u64) -> u64 {
        let count = &self.slot.counts[count as usize];
        if self.is_shared {
            return change(atomic_update(count, Relaxed, &change));
        }
        // With a single writer, a load and a store do the work of an atomic step.
        let changed = change(count.load(Relaxed));
        count.store(changed, Relaxed);
        changed
    }
}
