//! A layer's counters. Each thread has its own, so counting writes to no shared cache line.

use crate::LayerStats;
use crate::raw::LocalHandle;
use crate::util::SegmentedArray;
use crossbeam_utils::CachePadded;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed};

/// Threads whose counters are found with no further look-up.
const FIRST_THREADS: usize = 8;
/// Those whose counters take one more look-up, and are allocated together when one of them comes.
const NEXT_THREADS: usize = 120;

#[derive(Default)]
pub(crate) struct LayerCounters {
    first: [CachePadded<ThreadCounters>; FIRST_THREADS],
    next: OnceLock<Box<[CachePadded<ThreadCounters>; NEXT_THREADS]>>,
    further: SegmentedArray<CachePadded<ThreadCounters>>,
}

/// See [`LayerStats`] for their meanings.
#[derive(Default)]
pub(crate) struct ThreadCounters {
    pub(crate) hits: Counter,
    pub(crate) hit_bytes: Counter,
    pub(crate) misses: Counter,
    pub(crate) miss_bytes: Counter,
    pub(crate) miss_nanos: Counter,
    pub(crate) errors: Counter,
    pub(crate) panics: Counter,
    pub(crate) abandoned: Counter,
    pub(crate) lock_waits: Counter,
    pub(crate) waits: Counter,
    pub(crate) reattempts: Counter,
    pub(crate) oversized: Counter,
    pub(crate) bypassed: Counter,
    pub(crate) pinned_bytes: Counter,
    pub(crate) loads_in_flight: Counter,
    /// The shard that this thread last wrote to.
    pub(crate) shard: AtomicU8,
    /// Loads left before the next one is timed, and how many went untimed before it.
    pub(crate) untimed_loads_left: AtomicU8,
    pub(crate) untimed_loads: AtomicU8,
}

/// A number with one writer. It wraps below zero on a thread that undoes another's count.
#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    /// With a single writer, a load and a store do the work of an atomic addition.
    #[inline]
    pub(crate) fn add(&self, amount: u64) {
        self.0.store(self.0.load(Relaxed).wrapping_add(amount), Relaxed);
    }

    /// For amounts that the user gives, and that may be absurd.
    #[inline]
    fn saturating_add(&self, amount: u64) {
        self.0.store(self.0.load(Relaxed).saturating_add(amount), Relaxed);
    }

    #[inline]
    pub(crate) fn subtract(&self, amount: u64) {
        self.add(amount.wrapping_neg());
    }
}

impl ThreadCounters {
    #[inline]
    pub(crate) fn count_hit(&self, bytes: u64) {
        self.hits.add(1);
        self.hit_bytes.add(bytes);
    }

    #[inline]
    pub(crate) fn count_miss(&self, bytes: u64, nanos: u64) {
        self.misses.add(1);
        self.miss_bytes.saturating_add(bytes);
        self.miss_nanos.saturating_add(nanos);
    }
}

impl LayerCounters {
    #[inline]
    pub(crate) fn of(&self, thread: &LocalHandle) -> &ThreadCounters {
        let index = thread.index();
        if let Some(counters) = self.first.get(index) {
            return counters;
        }
        match self.next.get().and_then(|next| next.get(index - FIRST_THREADS)) {
            Some(counters) => counters,
            None => self.further(index - FIRST_THREADS),
        }
    }

    pub(crate) fn pinned_bytes(&self) -> u64 {
        self.gauge(|thread| &thread.pinned_bytes)
    }

    pub(crate) fn snapshot(&self) -> LayerStats {
        LayerStats {
            hits: self.sum(|thread| &thread.hits),
            hit_bytes: self.sum(|thread| &thread.hit_bytes),
            misses: self.sum(|thread| &thread.misses),
            miss_bytes: self.sum(|thread| &thread.miss_bytes),
            miss_nanos: self.sum(|thread| &thread.miss_nanos),
            errors: self.sum(|thread| &thread.errors),
            panics: self.sum(|thread| &thread.panics),
            abandoned: self.sum(|thread| &thread.abandoned),
            lock_waits: self.sum(|thread| &thread.lock_waits),
            waits: self.sum(|thread| &thread.waits),
            reattempts: self.sum(|thread| &thread.reattempts),
            oversized: self.sum(|thread| &thread.oversized),
            bypassed: self.sum(|thread| &thread.bypassed),
            pinned_bytes: self.pinned_bytes(),
            loads_in_flight: self.gauge(|thread| &thread.loads_in_flight),
            ..LayerStats::default()
        }
    }

    #[cold]
    fn further(&self, index: usize) -> &ThreadCounters {
        let allocate = || Box::new(std::array::from_fn(|_| CachePadded::default()));
        match index.checked_sub(NEXT_THREADS) {
            None => &self.next.get_or_init(allocate)[index],
            Some(index) => self.further.get_or_default(index),
        }
    }

    fn each(&self, counter: impl Fn(&ThreadCounters) -> &Counter) -> impl Iterator<Item = u64> {
        let next = self.next.get().into_iter().flat_map(|next| next.iter());
        let threads = self.first.iter().chain(next).chain(self.further.iter());
        threads.map(move |thread| counter(thread).0.load(Relaxed))
    }

    fn sum(&self, counter: impl Fn(&ThreadCounters) -> &Counter) -> u64 {
        self.each(counter).fold(0, u64::saturating_add)
    }

    /// The sum can catch a decrement without its increment.
    fn gauge(&self, counter: impl Fn(&ThreadCounters) -> &Counter) -> u64 {
        self.each(counter).fold(0, u64::wrapping_add).cast_signed().max(0).cast_unsigned()
    }
}
