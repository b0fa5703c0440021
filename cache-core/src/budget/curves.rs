//! The budget's part in its layers' curves: their sizes, their memory, and their sum.

use super::BudgetState;
use super::charge::charge;
use crate::curve::{self, Context, Curve, Group, Key, Size};
use crate::quota::Standing;
use crate::raw::LocalHandle;
use crate::registry::LayerState;
use crate::shard::{Cleanup, LockedCleaner};
use crate::{CurvePoint, LayerStats, Sharing};
use std::sync::atomic::Ordering::Relaxed;

/// A curve must not crowd out the little that a tiny budget holds.
const MAX_SHARE_DIVISOR: u64 = 8;

#[derive(Clone, Copy)]
pub(crate) struct LayerContext<'a> {
    pub(crate) budget: &'a BudgetState,
    pub(crate) thread: &'a LocalHandle,
    pub(crate) layer: &'a LayerState,
}

impl Context for LayerContext<'_> {
    fn reads_and_time(&self) -> (u64, u64) {
        (self.layer.counters.snapshot().touches(), self.budget.clock.now())
    }

    fn watch(&self, key: &Key) {
        // The cache may be gone, and its number be another's.
        if let Some(cache) = self.budget.caches.get(self.thread, key.cache)
            && cache.meta.ghost_id(key.hash) == key.id
        {
            cache.table.watch(self.thread, key.hash);
        }
    }
}

impl LayerContext<'_> {
    /// Tells the curve of its layer's size, and has the budget pay for its stack.
    #[cold]
    pub(crate) fn review(&self, curve: &Curve) {
        let Self { budget, thread, layer } = *self;
        let cleaner = budget.cleaner(layer.cleaner);
        let resident = LockedCleaner::new(cleaner).totals(layer.index).resident();
        let charged = curve.charged_bytes.load(Relaxed);
        let (bytes, is_heap) = (resident.bytes.saturating_sub(charged), cleaner.charges_bytes);
        let wanted = curve.review(Size { bytes, entries: resident.entries, is_heap });
        if !is_heap {
            return curve.set_memory(wanted);
        }
        let wanted = wanted.min(cleaner.quota.cap() / MAX_SHARE_DIVISOR);
        if wanted > charged {
            let add = || _ = curve.charged_bytes.fetch_add(wanted - charged, Relaxed);
            charge(budget, thread, layer, wanted - charged, Standing::DemandHit, add);
        } else if wanted < charged {
            let mut shard = budget.lock(thread, layer);
            shard.release_account(
                layer.index,
                curve.charged_bytes.fetch_min(wanted, Relaxed).saturating_sub(wanted),
            );
            budget.unlock(shard, Cleanup::Nothing);
        }
        curve.set_memory(curve.charged_bytes.load(Relaxed).min(wanted));
    }

    /// The layer's curve around what it holds, and its weight in the budget's.
    pub(super) fn snapshot(&self, resident_bytes: u64) -> (Vec<CurvePoint>, f64) {
        let Some(curve) = &self.layer.curve else { return (Vec::new(), 0.0) };
        curve.snapshot(resident_bytes.saturating_sub(curve.charged_bytes.load(Relaxed)), self)
    }
}

/// Fits every curve to its layer, which may have shrunk with no load to tell it so.
pub(super) fn review_all(budget: &BudgetState, thread: &LocalHandle) {
    if budget.curves.is_none() {
        return;
    }
    for layer in budget.layers.iter() {
        if let Some(curve) = &layer.curve {
            LayerContext { budget, thread, layer }.review(curve);
        }
    }
}

pub(super) fn charged_bytes(budget: &BudgetState, cleaner: usize) -> u64 {
    let curves = budget.layers.of_cleaner(cleaner).filter_map(|layer| layer.curve.as_ref());
    curves.map(|curve| curve.charged_bytes.load(Relaxed)).sum()
}

/// The budget's curve, from the statistics of its layers and their weights.
pub(super) fn sum(
    budget: &BudgetState,
    layers: &[LayerStats],
    weights: &[f64],
    limit_bytes: u64,
) -> Vec<CurvePoint> {
    let is_auto = budget.division.sharing == Sharing::Auto;
    let mut groups = vec![Group::default(); if is_auto { budget.cleaners.len() } else { 1 }];
    for (layer, (stats, &weight)) in budget.layers.iter().zip(layers.iter().zip(weights)) {
        let group = &mut groups[if is_auto { layer.cleaner } else { 0 }];
        group.add(stats.resident_bytes, &stats.curve, weight);
    }
    curve::sum(&groups, limit_bytes)
}
