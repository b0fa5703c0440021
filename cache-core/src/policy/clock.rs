//! Time measured in bytes, shared by the shards of a cleaner.

use crate::raw::MOST_SHARDS;
use crossbeam_utils::CachePadded;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Each shard adds its bytes in parts of a tick, so that together they are at most a tick behind.
const PARTS_PER_TICK: u64 = MOST_SHARDS as u64;

#[derive(Default)]
pub(crate) struct Clock {
    parts: CachePadded<AtomicU64>,
}

/// How fast a clock runs.
#[derive(Clone, Copy)]
pub(crate) struct Pace {
    pub(crate) bytes_per_tick: u64,
    /// The most ticks that one entry can take, however large it is.
    pub(crate) most_ticks: u64,
    pub(crate) shards: usize,
}

impl Clock {
    #[inline]
    pub(crate) fn ticks(&self) -> u64 {
        self.parts.load(Relaxed) / PARTS_PER_TICK
    }

    /// Adds `bytes` to a shard's `uncounted` ones, and says whether that made the clock tick.
    #[inline]
    pub(crate) fn advance(&self, uncounted: &mut u64, bytes: u64, pace: Pace) -> bool {
        *uncounted = uncounted.saturating_add(bytes);
        let shift = pace.shards.next_power_of_two().ilog2();
        let bytes_per_step = (pace.bytes_per_tick >> shift).max(1);
        if *uncounted < bytes_per_step {
            return false;
        }
        let steps = (*uncounted / bytes_per_step).min(pace.most_ticks << shift);
        *uncounted %= bytes_per_step;
        let parts = steps * (PARTS_PER_TICK >> shift);
        let before = self.parts.fetch_add(parts, Relaxed);
        before % PARTS_PER_TICK + parts >= PARTS_PER_TICK
    }
}
