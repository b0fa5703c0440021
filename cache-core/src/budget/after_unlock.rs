//! The work that a shard's guard leaves: freeing values, telling listeners, and resizing tables.

use super::{BudgetState, maintain};
use crate::CriticalSection;
use crate::raw::{ErasedArc, LocalHandle, Unlinked};
use crate::shard::{Batch, CleanerShared, Cleanup, PendingWork};

#[inline(always)]
pub(super) fn run(budget: &BudgetState, work: PendingWork<'_>) {
    let PendingWork { cleaner, thread, garbage, cache, batch } = work;
    if let Some(entry) = garbage {
        free_garbage(budget, entry);
    }
    if let Some(batch) = batch {
        run_batch(budget, thread, cleaner, batch);
    }
    if let Some(cache) = cache {
        maintain::fit_table(budget, thread, cache);
    }
    let wants_resize =
        cleaner.policy.ghosts.wants_resize() || cleaner.quota.demand.ghosts.wants_resize();
    // Whoever is lowering the limit resizes them once, at the end.
    if wants_resize && !cleaner.quota.limits.narrowest().is_being_lowered() {
        maintain::resize_ghosts(budget, thread, cleaner, true);
    }
}

#[inline(never)]
#[expect(clippy::boxed_local, reason = "unboxing here keeps the copy out of every caller")]
fn run_batch(
    budget: &BudgetState,
    thread: &LocalHandle,
    cleaner: &CleanerShared,
    batch: Box<Batch<'_>>,
) {
    let Batch { entries, withheld, structures, mut outgoing_removals, max_remote_bytes, chores } =
        *batch;
    entries.into_iter().for_each(|entry| free_garbage(budget, entry));
    drop(withheld);
    chores.notifications.into_iter().for_each(|it| budget.deliver(it));
    while let Some((index, entries)) = take_those_of_one_shard(&mut outgoing_removals) {
        let offered = cleaner.shards.get(index).remote_removals.offer(entries, max_remote_bytes);
        if let Err(entries) = offered {
            let mut shard = budget.lock_remote(thread, cleaner, index);
            shard.retire_all(entries);
            budget.unlock(shard, Cleanup::Usual);
        }
    }
    if let Some(peer) = chores.awaited_peer {
        cleaner.shards.get(peer).wait_until_unlocked();
    }
    let tables = chores.tables_to_resize;
    tables.iter().for_each(|cache| maintain::fit_table(budget, thread, cache));
    // A cache's listener goes with its last reference.
    if !structures.is_empty() || !tables.is_empty() {
        CriticalSection::defer(0, move || drop((structures, tables)));
    }
}

#[inline(always)]
fn free_garbage(budget: &BudgetState, entry: ErasedArc) {
    if entry.is_shared() {
        budget.held_bytes.add(entry.header());
    }
    budget.free(entry);
}

fn take_those_of_one_shard(entries: &mut Vec<Unlinked>) -> Option<(usize, Vec<Unlinked>)> {
    let shard = entries.first()?.header().state().shard().unwrap_or(0);
    let is_there =
        |entry: &mut Unlinked| entry.header().state().shard().is_none_or(|it| it == shard);
    let mut taken = Vec::with_capacity(entries.len());
    taken.extend(entries.extract_if(.., is_there));
    Some((shard, taken))
}
