//! The budget's part in its layers' curves: their sizes, their memory, and their sum.

use super::BudgetState;
use super::charge::charge;
use crate::curve::{Context, Curve, FACTORS, Key, Size, interpolate};
use crate::quota::Standing;
use crate::raw::LocalHandle;
use crate::registry::LayerState;
use crate::shard::{Cleanup, LockedCleaner};
use crate::{CurvePoint, LayerStats};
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

/// The curve of a budget in which all layers grow or shrink in proportion, each with its weight.
pub(super) fn sum(layers: &[LayerStats], weights: &[f64], limit_bytes: u64) -> Vec<CurvePoint> {
    let with_curves = || layers.iter().zip(weights).filter(|(layer, _)| !layer.curve.is_empty());
    let total_weight: f64 = with_curves().map(|(_, weight)| weight).sum();
    if total_weight <= 0.0 {
        return Vec::new();
    }
    let resident_bytes: f64 = layers.iter().map(|layer| layer.resident_bytes as f64).sum();
    let point = |factor: f64| {
        let bytes = limit_bytes as f64 * factor;
        let mut point =
            CurvePoint { factor, bytes: bytes as u64, miss_ratio: 0.0, load_nanos_per_read: 0.0 };
        for (layer, weight) in with_curves() {
            let (miss_ratio, nanos) = interpolate(&layer.curve, bytes / resident_bytes.max(1.0));
            point.miss_ratio += miss_ratio * weight / total_weight;
            point.load_nanos_per_read += nanos * weight / total_weight;
        }
        point
    };
    FACTORS.map(point).into()
}
