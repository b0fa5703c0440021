//! Keeping tables, ghosts and garbage at the right size, a step at a time.

use super::BudgetState;
use super::state::CleanerState;
use crate::expiry::clock::rough_now;
use crate::policy::max_ghosts;
use crate::raw::{LocalHandle, Resize};
use crate::registry::CacheState;
use crate::shard::{CleanerShared, Cleanup, ShardGuard};
use crate::util::sync::UNDER_SHUTTLE;
use std::sync::atomic::Ordering::Relaxed;

/// A table may take this part of the limit beyond its charge while it doubles, and a small one more.
const DOUBLING_DIVISOR: u64 = 256;
const SMALL_DOUBLING_BYTES: u64 = 4096;
const RECLAIM_PERIOD_NANOS: u64 = 20_000_000;

/// Frees a cleaner's garbage, and trims its bookkeeping to its number of entries.
pub(crate) fn reclaim(budget: &BudgetState, thread: &LocalHandle, cleaner: &CleanerShared) {
    // First, since locking the shards makes them let go of the old tables.
    while resize_ghosts(budget, thread, cleaner, false) {}
    // The first round can move garbage to a shard that it has been to.
    let rounds = if cleaner.shards.opened() == 1 { 1 } else { 2 };
    for index in (0..rounds).flat_map(|_| 0..cleaner.shards.opened()) {
        let mut shard = budget.lock_remote(thread, cleaner, index);
        shard.tidy();
        budget.unlock(shard, Cleanup::Reclaim);
    }
}

/// Frees a cleaner's garbage, unless that has been done lately. It passes over shards that are locked.
#[inline(never)]
pub(crate) fn reclaim_if_due(budget: &BudgetState, thread: &LocalHandle, cleaner: usize) {
    // A model checker needs every run of a schedule to be the same.
    if UNDER_SHUTTLE {
        return;
    }
    let (CleanerState { shared, reclaimed_at, .. }, now) = (&budget.cleaners[cleaner], rough_now());
    if now < reclaimed_at.load(Relaxed) + RECLAIM_PERIOD_NANOS {
        return;
    }
    reclaimed_at.store(now, Relaxed);
    for index in 0..shared.shards.opened() {
        let Some(mut shard) = ShardGuard::try_lock_remote(shared, thread, index) else { continue };
        shard.collect_remote_removals();
        let cleanup = if shard.has_garbage() { Cleanup::Reclaim } else { Cleanup::Nothing };
        budget.unlock(shard, cleanup);
    }
}

/// Gives back all that a cache has let go of, after it has removed entries in bulk.
pub(crate) fn trim(budget: &BudgetState, thread: &LocalHandle, cache: &CacheState) {
    // The steps are bounded, since writers can keep a table growing.
    for _ in 0..cache.table.steps_to_empty() {
        let step = resize_table(budget, thread, cache);
        if step == Resize::Idle {
            break;
        }
    }
    reclaim(budget, thread, budget.cleaner(cache.meta.layer.cleaner));
}

/// Takes a step towards the right size for a cache's table, if it needs one.
#[inline]
pub(crate) fn fit_table(budget: &BudgetState, thread: &LocalHandle, cache: &CacheState) {
    if cache.table.wants_resize(cache.meta.occupancy()) {
        resize_table(budget, thread, cache);
    }
}

/// Returns what its first step did.
#[cold]
fn resize_table(budget: &BudgetState, thread: &LocalHandle, cache: &CacheState) -> Resize {
    let (cleaner, mut retired) = (budget.cleaner(cache.meta.layer.cleaner), Vec::new());
    let leeway = SMALL_DOUBLING_BYTES.max(budget.limit() / DOUBLING_DIVISOR);
    let free = cleaner.quota.limits.free().unwrap_or(0);
    let spare_bytes = if cleaner.charges_bytes { free.saturating_add(leeway) } else { u64::MAX };
    let first_step = cache.table.resize_step(cache.meta.occupancy(), spare_bytes, &mut retired);
    // No later write may come to finish shrinking a table that has emptied.
    let mut step = first_step;
    while step == Resize::Shrunk {
        cache.meta.layer.tables_shrunk.fetch_add(1, Relaxed);
        step = cache.table.resize_step(cache.meta.occupancy(), spare_bytes, &mut retired);
    }
    if !retired.is_empty() {
        let mut shard = budget.lock(thread, &cache.meta.layer);
        shard.retire_structures(retired);
        let has_ended = first_step != Resize::UnderWay;
        budget.unlock(shard, if has_ended { Cleanup::Reclaim } else { Cleanup::Usual });
    }
    first_step
}

/// Says whether it rebuilt anything.
#[cold]
pub(super) fn resize_ghosts(
    budget: &BudgetState,
    thread: &LocalHandle,
    cleaner: &CleanerShared,
    may_grow: bool,
) -> bool {
    let CleanerShared { policy, quota, shards, .. } = cleaner;
    let policy_keys = max_ghosts(policy.kind, shards.rough_entries(), quota.cap());
    let demand_keys = quota.demand.max_ghosts(budget.limit());
    let mut has_rebuilt = false;
    for (ghosts, max_keys) in [(&policy.ghosts, policy_keys), (&quota.demand.ghosts, demand_keys)] {
        has_rebuilt |= ghosts.resize_step(thread, max_keys, may_grow && ghosts.wants_resize());
    }
    has_rebuilt
}
