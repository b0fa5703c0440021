//! Changing the limit, and giving back what is no longer needed.

use super::claim::SlowPath;
use super::cleaner::CleanerState;
use super::level::Limit;
use super::{BudgetState, LayerState};
use crate::raw::LocalHandle;
use crate::registry::CacheState;
use crate::util::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::Ordering::Relaxed;

impl BudgetState {
    /// Sets the limit and evicts down to it.
    pub(super) fn set_limit(&self, thread: &LocalHandle, limit: u64) {
        let unsettled: Vec<EnforceLimitsOnDrop<'_>> = (0..self.cleaners.len())
            .map(|cleaner| EnforceLimitsOnDrop::begin(self, thread, cleaner))
            .collect();
        let mut changes = self.limit_changes.lock();
        changes.under_way += 1;
        changes.may_accounts_exceed |= limit < self.limit();
        self.set_caps(limit);
        drop(changes);

        // This takes every shard's lock, so each later write sees the new caps.
        self.recall_credit(thread, &self.total);
        for cleaner in 0..self.cleaners.len() {
            SlowPath::settle(self, thread, cleaner);
        }

        let mut changes = self.limit_changes.lock();
        changes.under_way -= 1;
        if changes.under_way == 0 {
            self.levels().for_each(Limit::end_lowering);
        }
        drop(changes);
        // Writes that were let in meanwhile may have left more to evict.
        self.recall_credit(thread, &self.total);
        drop(unsettled);
    }

    /// Derives every cap and floor. Evicts nothing.
    pub(super) fn set_caps(&self, limit: u64) {
        self.total.set_cap(limit);
        for (level, joint) in self.joint_levels.iter().zip(&self.division.joint_caps) {
            level.set_cap(joint.cap(limit));
        }
        for (cleaner, part) in self.cleaners.iter().zip(self.division.parts(limit)) {
            cleaner.floor.store(part.floor, Relaxed);
            cleaner.levels.narrowest().set_cap(part.cap);
        }
    }

    /// Has every shard that draws on a level give back the room that it holds and does not use.
    pub(super) fn recall_credit(&self, thread: &LocalHandle, level: &Limit) {
        level.set_has_loans(false);
        for cleaner in level.members.iter().map(|index| &self.cleaners[index]) {
            for shard in cleaner.shards() {
                self.visit(thread, cleaner, shard.index).finish_without_credit();
            }
        }
    }

    /// Frees a cleaner's garbage, and trims its bookkeeping to its number of entries.
    pub(super) fn maintain(&self, thread: &LocalHandle, cleaner: &CleanerState) {
        // Before the visits, which make the shards let go of the old tables.
        while self.resize_histories(thread, cleaner, false) {}
        // The first round can move garbage to a shard that it has been to.
        let rounds = if cleaner.opened_shards() == 1 { 1 } else { 2 };
        for shard in (0..rounds).flat_map(|_| cleaner.shards()) {
            let mut writer = self.visit(thread, cleaner, shard.index);
            let context = writer.context();
            writer.state().order.tidy(context);
            writer.finish_and_reclaim();
        }
    }

    /// Gives back all that a cache has let go of, after it has removed entries in bulk.
    pub(crate) fn trim(&self, thread: &LocalHandle, cache: &CacheState) {
        self.shrink_table(thread, cache);
        self.reclaim(thread, &cache.meta.layer);
    }

    /// Frees what has been removed from the caches of a layer.
    pub(crate) fn reclaim(&self, thread: &LocalHandle, layer: &LayerState) {
        self.maintain(thread, self.cleaner_of(layer));
    }

    pub(super) fn levels(&self) -> impl Iterator<Item = &Limit> {
        let own = self.cleaners.iter().map(|cleaner| cleaner.levels.narrowest());
        own.chain(self.joint_levels.iter().chain([&self.total]).map(|level| &**level))
    }
}

/// A call that may leave a cleaner's limits exceeded. Dropping it evicts until they hold, and so
/// needs every shard's lock to be free.
pub(super) struct EnforceLimitsOnDrop<'a> {
    budget: &'a BudgetState,
    thread: &'a LocalHandle,
    cleaner: usize,
}

impl<'a> EnforceLimitsOnDrop<'a> {
    pub(super) fn begin(budget: &'a BudgetState, thread: &'a LocalHandle, cleaner: usize) -> Self {
        budget.activity.unsettled_calls.fetch_add(1, SeqCst);
        Self { budget, thread, cleaner }
    }
}

impl Drop for EnforceLimitsOnDrop<'_> {
    fn drop(&mut self) {
        let mut levels = self.budget.cleaners[self.cleaner].levels.iter();
        // A level that is being lowered is settled by the thread that lowers it.
        if levels.any(|level| level.overage() > 0 && !level.is_being_lowered()) {
            SlowPath::settle(self.budget, self.thread, self.cleaner);
        }
        self.budget.activity.unsettled_calls.fetch_sub(1, SeqCst);
    }
}
