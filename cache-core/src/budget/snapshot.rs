//! Reading the metrics. Writers wait only while the shards' totals are added up.

use super::BudgetState;
use super::curves::{self, LayerContext};
use super::state::CleanerState;
use crate::raw::LocalHandle;
use crate::registry::LayerState;
use crate::shard::{LayerTotals, LockedCleaner};
use crate::{CleanerStats, DiskStats, LayerStats, Policy, Stats};
use std::sync::Weak;
use std::sync::atomic::Ordering::Relaxed;
use std::time::SystemTime;

pub(super) fn lock_all(budget: &BudgetState) -> Vec<LockedCleaner<'_>> {
    budget.cleaners.iter().map(|cleaner| LockedCleaner::new(&cleaner.shared)).collect()
}

pub(super) fn stats(budget: &BudgetState) -> Stats {
    let (locked, limit_bytes) = (lock_all(budget), budget.limit());
    let totals: Vec<Vec<LayerTotals>> = locked.iter().map(LockedCleaner::totals_by_layer).collect();
    let mut cleaners: Vec<CleanerStats> =
        budget.cleaners.iter().zip(&locked).map(|(it, locked)| cleaner_stats(it, locked)).collect();
    let garbage_bytes = sum(locked.iter().map(LockedCleaner::garbage_bytes));
    drop(locked);

    let resident: Vec<u64> =
        totals.iter().map(|layers| layers.iter().sum::<LayerTotals>().resident().bytes).collect();
    let parts = budget.division.present_parts(limit_bytes, &resident);
    for (index, cleaner) in cleaners.iter_mut().enumerate() {
        let layers: Vec<&str> =
            budget.layers.of_cleaner(index).map(|it| it.name.as_str()).collect();
        cleaner.name = budget.cleaners[index].name.get().cloned().unwrap_or_default();
        cleaner.joined_layers = layers.join("-");
        cleaner.limit_bytes = parts[index];
        cleaner.resident_bytes = resident[index];
    }
    let stats_of = |layer: &LayerState| {
        layer_stats(
            budget,
            layer,
            totals[layer.cleaner].get(layer.index).copied().unwrap_or_default(),
        )
    };
    let (layers, weights): (Vec<LayerStats>, Vec<f64>) =
        budget.layers.iter().map(|layer| stats_of(layer)).unzip();
    Stats {
        limit_bytes,
        resident_bytes: sum(resident.into_iter()),
        awaiting_reclaim_bytes: garbage_bytes.saturating_add(budget.disposer.awaiting_bytes()),
        cleaners,
        held_bytes: budget.held_bytes.get(),
        curve: curves::sum(budget, &layers, &weights, limit_bytes),
        layers,
    }
}

fn sum(bytes: impl Iterator<Item = u64>) -> u64 {
    bytes.fold(0, u64::saturating_add)
}

/// With the layer's weight in the budget's curve.
pub(super) fn layer_stats(
    budget: &BudgetState,
    layer: &LayerState,
    totals: LayerTotals,
) -> (LayerStats, f64) {
    let context = LayerContext { budget, thread: &LocalHandle::current(), layer };
    let (curve, weight) = context.snapshot(totals.resident().bytes);
    let stats = LayerStats {
        curve,
        disk: disk_stats(layer),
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
    };
    (stats, weight)
}

fn disk_stats(layer: &LayerState) -> Option<DiskStats> {
    let mut stats = None;
    for disk in layer.disks.lock().iter().filter_map(Weak::upgrade) {
        disk.add_to(stats.get_or_insert_default());
    }
    stats
}

fn cleaner_stats(cleaner: &CleanerState, locked: &LockedCleaner<'_>) -> CleanerStats {
    let (policy, oldest) = (&cleaner.shared.policy, locked.oldest_generation());
    let began = oldest.map_or(cleaner.created, |it| it.time).duration_since(SystemTime::UNIX_EPOCH);
    CleanerStats {
        policy: policy.kind,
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
