//! How much a cleaner would gain from more memory.

use super::Quota;
use crate::policy::{GhostCache, GhostId, GhostView};
use crate::raw::LocalHandle;
use crate::util::AtomicFloat;
use crossbeam_utils::CachePadded;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub(crate) const DEMAND_GHOSTS_PER_ENTRY: usize = OWN_GHOSTS_PER_ENTRY + COMMON_GHOSTS_PER_ENTRY;
const OWN_GHOSTS_PER_ENTRY: usize = 2;
/// Divided among all cleaners, so that one with few entries can still make its case.
const COMMON_GHOSTS_PER_ENTRY: usize = 4;

/// Distances are remembered in this many bits' worth of the limit.
const DISTANCE_BITS: u32 = 16;
/// Shorter distances count as this part of the limit, so that no single ghost decides.
const MIN_DISTANCE_DIVISOR: u64 = 256;
/// Demand fades in this many steps per half-life.
const FADING_STEPS: u64 = 8;
/// A shard adds what it has measured when it has loaded or evicted this part of the limit.
const BATCH_DIVISOR: u64 = 1024;

pub(crate) struct Demand {
    all: Arc<AllMeasures>,
    cleaner: usize,
    /// For each evicted key, the value of `evicted_bytes` as it left.
    pub(crate) ghosts: GhostCache,
}

/// Those of all a budget's cleaners, which fade together.
struct AllMeasures {
    by_cleaner: Box<[CachePadded<Measures>]>,
    loaded_since_fading: CachePadded<AtomicU64>,
}

/// The first two fade by half whenever the budget has loaded its limit's worth.
#[derive(Default)]
struct Measures {
    load: AtomicFloat,
    gain: AtomicFloat,
    evicted_bytes: AtomicU64,
}

/// What one shard has yet to add to its cleaner's measures.
#[derive(Default)]
pub(crate) struct ShardDemand {
    ghosts: GhostView,
    loaded_bytes: u64,
    gain: f64,
    evicted_bytes: u64,
}

pub(crate) fn max_demand_ghosts(own_entries: usize, all_entries: usize, cleaners: usize) -> usize {
    own_entries * OWN_GHOSTS_PER_ENTRY + all_entries * COMMON_GHOSTS_PER_ENTRY / cleaners
}

impl Demand {
    /// One for each cleaner of a budget.
    pub(crate) fn for_cleaners(cleaners: usize) -> impl Iterator<Item = Self> {
        let by_cleaner = (0..cleaners).map(|_| CachePadded::default()).collect();
        let all = Arc::new(AllMeasures { by_cleaner, loaded_since_fading: CachePadded::default() });
        let of = move |cleaner| Self { all: Arc::clone(&all), cleaner, ghosts: Default::default() };
        (0..cleaners).map(of)
    }

    /// Bytes loaded lately.
    #[inline]
    pub(super) fn load(&self) -> f64 {
        self.measures().load.get()
    }

    /// Nanoseconds of loading that one more byte would have saved lately.
    #[inline]
    pub(super) fn gain(&self) -> f64 {
        self.measures().gain.get()
    }

    #[inline]
    fn measures(&self) -> &Measures {
        &self.all.by_cleaner[self.cleaner]
    }

    fn fade(&self, loaded_bytes: u64, limit: u64) {
        let (loaded_bytes, since_fading) = (loaded_bytes.min(limit), &self.all.loaded_since_fading);
        let sum = since_fading.fetch_add(loaded_bytes, Relaxed).saturating_add(loaded_bytes);
        if sum <= limit / FADING_STEPS {
            return;
        }
        let factor = 0.5f64.powf(since_fading.swap(0, Relaxed) as f64 / limit.max(1) as f64);
        for measures in &self.all.by_cleaner {
            measures.load.update(|load| load * factor);
            measures.gain.update(|gain| gain * factor);
        }
    }
}

impl ShardDemand {
    pub(crate) fn refresh(&mut self, quota: &Quota, thread: &LocalHandle, max_ghosts: usize) {
        quota.demand.ghosts.review(thread, &mut self.ghosts, max_ghosts);
    }

    /// Says whether a larger share would have avoided the load. The bytes evicted since its key left
    /// are what it would have taken to keep it, so its cost is spread over those.
    pub(crate) fn record_load(&mut self, quota: &Quota, thread: &LocalHandle, load: Load) -> bool {
        let (limit, demand) = (quota.limits.widest().cap(), &quota.demand);
        let distance = demand.ghosts.take(thread, &self.ghosts, load.id).map(|left_at| {
            // Another shard's view of the position can be a little ahead.
            let units = self.position(demand, limit).wrapping_sub(left_at).cast_signed().max(0);
            u64::from(units.cast_unsigned()).saturating_mul(1 << unit_bits(limit))
        });
        let distance = distance.filter(|&distance| distance <= limit);
        if let Some(distance) = distance {
            let spread_over = distance.saturating_add(load.bytes).max(limit / MIN_DISTANCE_DIVISOR);
            self.gain += load.nanos.max(1) as f64 / spread_over.max(1) as f64;
        }
        self.loaded_bytes = self.loaded_bytes.saturating_add(load.bytes);
        if self.loaded_bytes >= limit / BATCH_DIVISOR {
            demand.fade(self.loaded_bytes, limit);
            demand.measures().load.update(|load| load + self.loaded_bytes as f64);
            demand.measures().gain.update(|gain| gain + self.gain);
            (self.loaded_bytes, self.gain) = (0, 0.0);
        }
        distance.is_some()
    }

    pub(crate) fn record_eviction(
        &mut self,
        quota: &Quota,
        thread: &LocalHandle,
        id: GhostId,
        bytes: u64,
    ) {
        let (limit, demand) = (quota.limits.widest().cap(), &quota.demand);
        demand.ghosts.insert_ghost(thread, &self.ghosts, id, self.position(demand, limit));
        self.evicted_bytes = self.evicted_bytes.saturating_add(bytes);
        if self.evicted_bytes >= limit / BATCH_DIVISOR {
            let bytes = std::mem::take(&mut self.evicted_bytes);
            demand.measures().evicted_bytes.fetch_add(bytes, Relaxed);
        }
    }

    /// How much the cleaner has evicted so far.
    fn position(&self, demand: &Demand, limit: u64) -> u32 {
        let bytes = demand.measures().evicted_bytes.load(Relaxed).wrapping_add(self.evicted_bytes);
        (bytes >> unit_bits(limit)) as u32
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Load {
    pub(crate) id: GhostId,
    pub(crate) bytes: u64,
    pub(crate) nanos: u64,
}

fn unit_bits(limit: u64) -> u32 {
    limit.max(1).ilog2().saturating_sub(DISTANCE_BITS)
}
