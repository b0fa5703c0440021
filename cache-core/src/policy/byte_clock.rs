//! Time measured in bytes, shared by the shards of a cleaner.

use crate::raw::{AccessStamp, MAX_SHARDS};
use crossbeam_utils::CachePadded;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

/// Each shard adds its bytes in parts of a tick, so that together they are at most a tick behind.
const PARTS_PER_TICK: u64 = MAX_SHARDS as u64;

#[derive(Default)]
pub(crate) struct ByteClock {
    parts: CachePadded<AtomicU64>,
}

/// How fast a clock runs. A step is what one shard adds at a time.
#[derive(Clone, Copy)]
pub(crate) struct TickRate {
    pub(super) bytes_per_tick: u64,
    bytes_per_step: u64,
    parts_per_step: u64,
    /// One entry counts for no more than the capacity, however large it is.
    max_steps: u64,
}

impl TickRate {
    pub(super) fn new(capacity: u64, ticks_per_capacity: u32, shards: usize) -> Self {
        let bytes_per_tick = (capacity / u64::from(ticks_per_capacity)).max(1);
        let shift = shards.next_power_of_two().ilog2();
        Self {
            bytes_per_tick,
            bytes_per_step: (bytes_per_tick >> shift).max(1),
            parts_per_step: PARTS_PER_TICK >> shift,
            max_steps: u64::from(ticks_per_capacity) << shift,
        }
    }
}

impl ByteClock {
    #[inline]
    pub(crate) fn ticks(&self) -> u64 {
        self.parts.load(Relaxed) / PARTS_PER_TICK
    }

    /// Adds `bytes` to a shard's `uncounted` ones, and says whether that made the clock tick.
    #[inline]
    pub(crate) fn advance(&self, uncounted: &mut u64, bytes: u64, tick_rate: &TickRate) -> bool {
        *uncounted = uncounted.saturating_add(bytes);
        *uncounted >= tick_rate.bytes_per_step && self.step(uncounted, tick_rate)
    }

    #[cold]
    fn step(&self, uncounted: &mut u64, tick_rate: &TickRate) -> bool {
        let parts = (*uncounted / tick_rate.bytes_per_step).min(tick_rate.max_steps)
            * tick_rate.parts_per_step;
        *uncounted %= tick_rate.bytes_per_step;
        let before = self.parts.fetch_add(parts, Relaxed);
        before % PARTS_PER_TICK + parts >= PARTS_PER_TICK
    }
}

/// The time that hits stamp entries with, on a cache line that is written only when it changes.
#[derive(Clone, Default)]
pub(crate) struct SharedTick(Arc<CachePadded<AtomicU32>>);

impl SharedTick {
    #[inline]
    pub(crate) fn get(&self) -> u32 {
        self.0.load(Relaxed)
    }

    /// Only the bits that an entry has room for are kept.
    pub(super) fn set(&self, ticks: u64) {
        self.0.store(ticks as u32 & AccessStamp::TICK_MASK, Relaxed);
    }
}
