//! Reading the metrics with every shard locked.

use super::BudgetState;
use super::state::CleanerState;
use crate::registry::LayerState;
use crate::shard::LockedCleaner;
use crate::{CleanerStats, LayerStats, Policy, Stats};
use std::sync::atomic::Ordering::Relaxed;
use std::time::SystemTime;

pub(super) fn lock_all(budget: &BudgetState) -> Vec<LockedCleaner<'_>> {
    budget.cleaners.iter().map(|cleaner| LockedCleaner::new(&cleaner.shared)).collect()
}

pub(super) fn stats(budget: &BudgetState) -> Stats {
    let (locked, limit_bytes) = (lock_all(budget), budget.limit());
    let resident: Vec<u64> = locked.iter().map(LockedCleaner::resident_bytes).collect();
    let mut cleaners = Vec::new();
    for (index, limit_bytes) in
        budget.division.present_parts(limit_bytes, &resident).into_iter().enumerate()
    {
        let names: Vec<&str> = budget.layers.of_cleaner(index).map(|it| it.name.as_str()).collect();
        let stats = cleaner_stats(&budget.cleaners[index], &locked[index]);
        cleaners.push(CleanerStats { name: names.join("-"), limit_bytes, ..stats });
    }
    let garbage = locked.iter().map(LockedCleaner::garbage_bytes);
    Stats {
        limit_bytes,
        resident_bytes: resident.into_iter().fold(0, u64::saturating_add),
        awaiting_reclaim_bytes: garbage.fold(budget.disposer.deferred_bytes(), u64::saturating_add),
        cleaners,
        layers: budget.layers.iter().map(|it| layer_stats(it, &locked[it.cleaner])).collect(),
    }
}

pub(super) fn layer_stats(layer: &LayerState, locked: &LockedCleaner<'_>) -> LayerStats {
    let totals = locked.totals(layer.index);
    LayerStats {
        name: layer.name.clone(),
        occupied_bytes: totals.occupied.bytes,
        released_bytes: totals.released.bytes,
        entries_released: totals.released.entries.wrapping_add(totals.departures.account_items),
        evictions: totals.departures.evictions,
        expirations: totals.departures.expirations,
        tables_shrunk: layer.tables_shrunk.load(Relaxed),
        callback_panics: layer.callback_panics.load(Relaxed),
        resident_bytes: totals.resident().bytes,
        entries: totals.resident().entries,
        ..layer.counters.snapshot()
    }
}

fn cleaner_stats(cleaner: &CleanerState, locked: &LockedCleaner<'_>) -> CleanerStats {
    let (policy, oldest) = (&cleaner.shared.policy, locked.oldest_generation());
    let began = oldest.map_or(cleaner.created, |it| it.time).duration_since(SystemTime::UNIX_EPOCH);
    CleanerStats {
        policy: policy.kind,
        resident_bytes: locked.resident_bytes(),
        buckets_added: cleaner.buckets_added.load(Relaxed),
        buckets_removed: cleaner.buckets_removed.load(Relaxed),
        generations_started: if policy.kind == Policy::TwoQueue {
            0
        } else {
            policy.admitted.ticks()
        },
        generations_cleaned: oldest.map_or(0, |generation| generation.number),
        oldest_unix_nanos: began.map_or(0, |since| since.as_nanos() as u64),
        ..CleanerStats::default()
    }
}
