//! How much a cleaner would gain from more memory.

use super::writer::ShardGuard;
use super::{BudgetState, Sharing};
use crate::policy::{GhostCache, GhostId};
use crate::util::AtomicFloat;
use crossbeam_utils::CachePadded;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub(super) const GHOSTS_PER_ENTRY: usize = OWN_GHOSTS_PER_ENTRY + COMMON_GHOSTS_PER_ENTRY;
const OWN_GHOSTS_PER_ENTRY: usize = 2;
/// Divided among all cleaners, so that one with few entries can still make its case.
const COMMON_GHOSTS_PER_ENTRY: usize = 4;

/// Distances are remembered in this many bits' worth of the limit.
const DISTANCE_BITS: u32 = 16;
/// Shorter distances count as this part of the limit, so that no single ghost decides.
const NEAREST: u64 = 256;
/// Demand fades in this many steps per half-life.
const FADING_STEPS: u64 = 8;
/// A shard adds what it has measured when it has loaded or evicted this part of the limit.
const BATCHES_PER_LIMIT: u64 = 1024;

#[derive(Default)]
pub(super) struct Demand {
    measures: CachePadded<Measures>,
    /// For each evicted key, the value of `evicted_bytes` as it left.
    pub(super) ghosts: GhostCache,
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
pub(super) struct UncountedDemand {
    loaded_bytes: u64,
    gain: f64,
    evicted_bytes: u64,
}

impl Demand {
    /// Bytes loaded lately.
    #[inline]
    pub(super) fn load(&self) -> f64 {
        self.measures.load.get()
    }

    /// Nanoseconds of loading that one more byte would have saved lately.
    #[inline]
    pub(super) fn gain(&self) -> f64 {
        self.measures.gain.get()
    }
}

impl ShardGuard<'_> {
    /// Notes a load, and says whether a larger share would have avoided it.
    #[inline]
    pub(super) fn note_load(&mut self, id: GhostId, bytes: u64, nanos: u64) -> bool {
        self.budget.sharing() != Sharing::Fixed && self.measure_load(id, bytes, nanos)
    }

    #[inline]
    pub(super) fn note_eviction(&mut self, id: GhostId, bytes: u64) {
        if self.budget.sharing() == Sharing::Auto {
            self.measure_eviction(id, bytes);
        }
    }

    /// The bytes evicted since the key left are what it would have taken to keep it, so its cost is
    /// spread over those.
    fn measure_load(&mut self, id: GhostId, bytes: u64, nanos: u64) -> bool {
        let (limit, demand) = (self.budget.limit(), &self.cleaner.demand);
        let distance = demand
            .ghosts
            .take(self.thread, &self.locked.state.bounds.demand_ghosts, id)
            .map(|left_at| {
                // Another shard's view of the position can be a little ahead.
                let units = self.eviction_position().wrapping_sub(left_at).cast_signed().max(0);
                u64::from(units.cast_unsigned()).saturating_mul(1 << unit_bits(limit))
            });
        let distance = distance.filter(|&distance| distance <= limit);
        let uncounted = &mut self.locked.state.uncounted_demand;
        if let Some(distance) = distance {
            let spread_over = distance.saturating_add(bytes).max(limit / NEAREST).max(1);
            uncounted.gain += nanos.max(1) as f64 / spread_over as f64;
        }
        uncounted.loaded_bytes = uncounted.loaded_bytes.saturating_add(bytes);
        if uncounted.loaded_bytes >= limit / BATCHES_PER_LIMIT {
            let loaded_bytes = std::mem::take(&mut uncounted.loaded_bytes);
            let gain = std::mem::take(&mut uncounted.gain);
            self.budget.fade_demand(loaded_bytes);
            demand.measures.load.update(|load| load + loaded_bytes as f64);
            demand.measures.gain.update(|total| total + gain);
        }
        distance.is_some()
    }

    fn measure_eviction(&mut self, id: GhostId, bytes: u64) {
        let demand = &self.cleaner.demand;
        let view = &self.locked.state.bounds.demand_ghosts;
        demand.ghosts.insert_ghost(self.thread, view, id, self.eviction_position());
        let uncounted = &mut self.locked.state.uncounted_demand.evicted_bytes;
        *uncounted = uncounted.saturating_add(bytes);
        if *uncounted >= self.budget.limit() / BATCHES_PER_LIMIT {
            demand.measures.evicted_bytes.fetch_add(std::mem::take(uncounted), Relaxed);
        }
    }

    fn eviction_position(&self) -> u32 {
        let erased = self.cleaner.demand.measures.evicted_bytes.load(Relaxed);
        let bytes = erased.wrapping_add(self.locked.state.uncounted_demand.evicted_bytes);
        (bytes >> unit_bits(self.budget.limit())) as u32
    }
}

impl BudgetState {
    pub(super) fn max_demand_ghosts(&self, cleaner: usize) -> usize {
        let all: usize = self.cleaners.iter().map(|cleaner| cleaner.rough_entries()).sum();
        self.cleaners[cleaner].rough_entries() * OWN_GHOSTS_PER_ENTRY
            + all * COMMON_GHOSTS_PER_ENTRY / self.cleaners.len()
    }

    fn fade_demand(&self, loaded_bytes: u64) {
        let (limit, since_fading) = (self.limit(), &self.activity.loaded_since_fading);
        let loaded_bytes = loaded_bytes.min(limit);
        let sum = since_fading.fetch_add(loaded_bytes, Relaxed).saturating_add(loaded_bytes);
        if sum <= limit / FADING_STEPS {
            return;
        }
        let factor = 0.5f64.powf(since_fading.swap(0, Relaxed) as f64 / limit.max(1) as f64);
        for cleaner in &self.cleaners {
            cleaner.demand.measures.load.update(|load| load * factor);
            cleaner.demand.measures.gain.update(|gain| gain * factor);
        }
    }
}

fn unit_bits(limit: u64) -> u32 {
    limit.max(1).ilog2().saturating_sub(DISTANCE_BITS)
}
