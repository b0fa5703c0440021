//! Keeping tables and histories at the right size, a step at a time and with no shard locked.

use super::cleaner::CleanerState;
use super::{BudgetState, CacheState};
use crate::raw::{LocalHandle, Resize};
use std::sync::atomic::Ordering::Relaxed;

/// A table may take this part of the limit beyond its charge while it doubles, and a small one more.
const DOUBLING_DIVISOR: u64 = 256;
const SMALL_DOUBLING_BYTES: u64 = 4096;

impl BudgetState {
    /// Takes a step towards the right size for a cache's table, if it needs one.
    #[inline]
    pub(crate) fn fit_table(&self, thread: &LocalHandle, cache: &CacheState) {
        if cache.table.wants_resize(cache.meta.occupancy()) {
            self.resize_table(thread, cache);
        }
    }

    /// False if the table needed nothing, or another thread is seeing to it.
    #[cold]
    pub(super) fn resize_table(&self, thread: &LocalHandle, cache: &CacheState) -> bool {
        let mut retired = Vec::new();
        let spare_bytes = self.spare_bytes(self.cleaner_of(&cache.meta.layer));
        let mut step = cache.table.resize_step(cache.meta.occupancy(), spare_bytes, &mut retired);
        let (was_idle, has_ended) = (step == Resize::Idle, step != Resize::UnderWay);
        // No later write may come to finish shrinking a table that has emptied.
        while step == Resize::Shrunk {
            cache.meta.layer.tables_shrunk.fetch_add(1, Relaxed);
            step = cache.table.resize_step(cache.meta.occupancy(), spare_bytes, &mut retired);
        }
        if !retired.is_empty() {
            let mut writer = self.write(thread, &cache.meta.layer);
            writer.state().retired.append(&mut retired);
            if has_ended { writer.finish_and_reclaim() } else { writer.finish() }
        }
        !was_idle
    }

    fn spare_bytes(&self, cleaner: &CleanerState) -> u64 {
        if !self.charges_bytes {
            return u64::MAX;
        }
        let leeway = SMALL_DOUBLING_BYTES.max(self.limit() / DOUBLING_DIVISOR);
        cleaner.levels.free().unwrap_or(0).saturating_add(leeway)
    }

    /// Says whether it rebuilt anything.
    #[cold]
    pub(super) fn resize_histories(
        &self,
        thread: &LocalHandle,
        cleaner: &CleanerState,
        may_grow: bool,
    ) -> bool {
        let policy_keys = crate::policy::max_ghosts(
            cleaner.common.policy,
            cleaner.rough_entries(),
            cleaner.cap(),
        );
        let demand_keys = self.max_demand_ghosts(cleaner.index);
        let mut has_rebuilt = false;
        for (history, max_keys) in
            [(&cleaner.common.ghosts, policy_keys), (&cleaner.demand.ghosts, demand_keys)]
        {
            let may_grow = may_grow && history.wants_resize();
            has_rebuilt |= history.resize_step(thread, max_keys, may_grow);
        }
        has_rebuilt
    }

    /// The steps are bounded, since writers can keep a table growing.
    pub(super) fn shrink_table(&self, thread: &LocalHandle, cache: &CacheState) {
        let max_steps = cache.table.steps_to_empty();
        (0..max_steps).take_while(|_| self.resize_table(thread, cache)).for_each(drop);
    }
}
