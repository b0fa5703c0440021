//! The budget's part when entries leave other than by eviction, and when one is unpinned.

use super::BudgetState;
use super::set_limit::EnforceLimitsOnDrop;
use crate::raw::{Header, LocalHandle, Retired, Unlinked};
use crate::registry::{CacheState, LayerState};
use crate::shard::{Cleanup, EVICTIONS_PER_LOCK};

/// Uncharges entries that were unlinked from a cache, and takes whatever that retired.
pub(crate) fn unlinked(
    budget: &BudgetState,
    thread: &LocalHandle,
    cache: &CacheState,
    entries: impl IntoIterator<Item = Unlinked>,
    retired: Vec<Retired>,
) {
    let mut shard = budget.lock(thread, &cache.meta.layer);
    shard.set_cache(cache);
    shard.collect_remote_removals();
    for entry in entries {
        shard.uncharge_removed(cache, &entry);
        shard.dequeue_and_retire(entry);
    }
    shard.retire_structures(retired);
    budget.unlock(shard, Cleanup::Usual);
}

/// Looks at up to `max_timers` of those that are due in a layer's cleaner.
pub(crate) fn expired(
    budget: &BudgetState,
    thread: &LocalHandle,
    layer: &LayerState,
    now: u64,
    max_timers: usize,
) {
    let mut left = max_timers;
    while left > 0 && budget.cleaner(layer.cleaner).may_have_expired(now) {
        let (mut shard, batch) = (budget.lock(thread, layer), left.min(EVICTIONS_PER_LOCK));
        let steps = std::iter::from_fn(|| shard.expire_next(now)).take(batch).count();
        left = if steps == batch { left - batch } else { 0 };
        budget.unlock(shard, Cleanup::Usual);
    }
}

/// Counts an expired entry that a caller has met and unlinked.
pub(crate) fn count_expiration(budget: &BudgetState, thread: &LocalHandle, layer: &LayerState) {
    let mut shard = budget.lock(thread, layer);
    shard.departures(layer.index).expirations += 1;
    budget.unlock(shard, Cleanup::Nothing);
}

/// Frees something that no one can find any more, once its readers have left.
pub(crate) fn structure(budget: &BudgetState, layer: &LayerState, retired: Option<Retired>) {
    let (Some(retired), thread) = (retired, LocalHandle::current()) else { return };
    let mut shard = budget.lock(&thread, layer);
    shard.retire_structures([retired]);
    budget.unlock(shard, Cleanup::Reclaim);
}

/// Returns an entry that eviction had found pinned to its policy.
#[cold]
pub(crate) fn unpark(
    budget: &BudgetState,
    thread: &LocalHandle,
    layer: &LayerState,
    entry: &Header,
) {
    // The budget may have been waiting for this entry to make its limit.
    let _enforce = EnforceLimitsOnDrop::new(budget, thread, layer.cleaner);
    let Some(index) = entry.state().shard() else { return };
    let mut shard = budget.lock_remote(thread, budget.cleaner(layer.cleaner), index);
    shard.unpark(entry);
    budget.unlock(shard, Cleanup::Usual);
}
