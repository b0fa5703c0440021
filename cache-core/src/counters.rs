//! The part of a layer that hits touch: its clock, and counters with one writer each.

use crate::LayerStats;
use crate::raw::{Stamp, Thread};
use crossbeam_utils::CachePadded;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

/// Threads whose counters need no allocation. Further ones get blocks that double in size.
const FIRST_THREADS: usize = 8;
const BLOCKS: usize = 24;

#[derive(Default)]
pub(crate) struct HitCounters {
    /// The cleaner's clock, copied here so that a hit need not look further.
    stamp: AtomicU32,
    first: [CachePadded<ThreadCounters>; FIRST_THREADS],
    further: [OnceLock<Box<[CachePadded<ThreadCounters>]>>; BLOCKS],
}

#[derive(Default)]
pub(crate) struct ThreadCounters {
    hits: AtomicU64,
    hit_bytes: AtomicU64,
    /// Wraps below zero on a thread that drops another's pins.
    pinned_bytes: AtomicU64,
}

impl ThreadCounters {
    #[inline]
    pub(crate) fn hit(&self, bytes: u64) {
        add(&self.hits, 1);
        add(&self.hit_bytes, bytes);
    }

    #[inline]
    pub(crate) fn pin(&self, bytes: u64) {
        add(&self.pinned_bytes, bytes);
    }

    #[inline]
    pub(crate) fn unpin(&self, bytes: u64) {
        add(&self.pinned_bytes, bytes.wrapping_neg());
    }
}

/// With a single writer, a load and a store do the work of an atomic addition.
#[inline]
fn add(counter: &AtomicU64, amount: u64) {
    counter.store(counter.load(Relaxed).wrapping_add(amount), Relaxed);
}

impl HitCounters {
    #[inline]
    pub(crate) fn stamp(&self) -> Stamp {
        Stamp(self.stamp.load(Relaxed))
    }

    pub(crate) fn set_tick(&self, tick: u32) {
        self.stamp.store(Stamp::at(tick).0, Relaxed);
    }

    #[inline]
    pub(crate) fn of(&self, thread: &Thread) -> &ThreadCounters {
        self.first.get(thread.index()).unwrap_or_else(|| self.further(thread.index()))
    }

    #[inline(never)]
    fn further(&self, index: usize) -> &CachePadded<ThreadCounters> {
        let block = (index / FIRST_THREADS).ilog2() as usize;
        let size = FIRST_THREADS << block;
        let make = || (0..size).map(|_| CachePadded::default()).collect();
        &self.further[block].get_or_init(make)[index - size]
    }

    pub(crate) fn add_to(&self, stats: &mut LayerStats) {
        let mut pinned = 0u64;
        for thread in
            self.first.iter().chain(self.further.iter().filter_map(OnceLock::get).flatten())
        {
            stats.hits += thread.hits.load(Relaxed);
            stats.hit_bytes = stats.hit_bytes.wrapping_add(thread.hit_bytes.load(Relaxed));
            pinned = pinned.wrapping_add(thread.pinned_bytes.load(Relaxed));
        }
        // The sum can catch an unpin without its pin.
        stats.pinned_bytes = pinned.cast_signed().max(0).cast_unsigned();
    }
}
