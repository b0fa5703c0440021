//! Removing expired entries: a few with each write, and all that it takes before an eviction.

use super::cleaner::CleanerState;
use super::credit::EVICTIONS_PER_LOCK;
use super::level::CleanerSet;
use super::writer::ShardGuard;
use super::{BudgetState, LayerState};
use crate::Cause;
use crate::expiry::{Due, Timers};
use crate::raw::{EntryRef, ErasedArc, LocalHandle, Node, State, Unlinked};
use crate::registry::CacheState;
use std::sync::atomic::Ordering::Relaxed;

impl BudgetState {
    /// The timers of a layer's cleaner, which has none until one of its caches has an expiry.
    pub(crate) fn timers(&self, layer: &LayerState) -> &Timers {
        let cleaner = self.cleaner_of(layer);
        cleaner.timers.get_or_init(|| {
            self.has_timers.store(true, Relaxed);
            Timers::new(cleaner.max_shards())
        })
    }

    /// Looks at up to `most` of the timers that are due in a layer's cleaner.
    pub(crate) fn expire(&self, thread: &LocalHandle, layer: &LayerState, now: u64, most: usize) {
        let mut left = most;
        while left > 0 && self.cleaner_of(layer).may_have_expired(now) {
            let mut writer = self.write(thread, layer);
            let batch = left.min(EVICTIONS_PER_LOCK);
            let may_have_more = (0..batch).all(|_| writer.expire_next(now).is_some());
            left = if may_have_more { left - batch } else { 0 };
            writer.finish();
        }
    }

    /// Counts an expired entry that a caller has met and unlinked.
    pub(crate) fn count_expiration(&self, thread: &LocalHandle, layer: &LayerState) {
        let mut writer = self.write(thread, layer);
        writer.state().totals_of(layer.index).expirations += 1;
        writer.unlock();
    }

    /// One of these cleaners that should be asked for its expired entries.
    pub(super) fn with_expired(&self, cleaners: CleanerSet, now: u64) -> Option<usize> {
        cleaners.iter().find(|&cleaner| self.cleaners[cleaner].may_have_expired(now))
    }
}

impl CleanerState {
    #[inline]
    fn may_have_expired(&self, now: u64) -> bool {
        self.timers.get().is_some_and(|timers| timers.may_be_due(now))
    }
}

/// What expired entries did for a write that needs room.
pub(super) enum Relief {
    /// The credit is enough.
    Enough,
    /// None is left that could help, so something has to be evicted.
    Exhausted,
    /// There are more than one lock's worth, or they are in another cleaner.
    Elsewhere,
}

impl ShardGuard<'_> {
    /// Like [`ErasedArc::admit`], and puts the entry in a schedule.
    #[inline(never)]
    pub(super) fn admit_with_timer(&self, entry: &ErasedArc) -> Option<(Node, State)> {
        let (timers, timer) = (self.cleaner.timers.get()?, entry.borrow().timer()?);
        // First, so that whoever counts the entry out knows which schedule to look in.
        timer.assign_schedule(self.locked.shard.index);
        let admitted = entry.admit(self.locked.shard.index)?;
        timers.add(entry, timer);
        Some(admitted)
    }

    #[inline(never)]
    pub(super) fn stop_timer(&self, entry: &Unlinked) {
        if let (Some(timers), Some(timer)) = (self.cleaner.timers.get(), entry.borrow().timer()) {
            timers.remove(timer);
        }
    }

    #[inline(never)]
    pub(super) fn expire_for(&mut self, bytes: u64) -> Relief {
        let now = self.budget.clock.now();
        for _ in 0..EVICTIONS_PER_LOCK {
            if self.expire_next(now).is_none() {
                let missing = bytes.saturating_sub(self.locked.state.credit);
                let mut full = self.cleaner.levels.iter().filter(|level| level.free() < missing);
                return match full.find_map(|level| self.budget.with_expired(level.members, now)) {
                    Some(_) => Relief::Elsewhere,
                    None => Relief::Exhausted,
                };
            }
            if self.draw_free_room(bytes) {
                return Relief::Enough;
            }
        }
        Relief::Elsewhere
    }

    /// Takes one step through this cleaner's timers that are due. `None` if there are none.
    pub(super) fn expire_next(&mut self, now: u64) -> Option<Due> {
        let (budget, thread, own) = (self.budget, self.thread, self.locked.shard.index);
        let due = self.cleaner.timers.get()?.next_due(own, now)?;
        // The entry may have been removed since, and even its cache's number be another's.
        if let Due::Expired { cache, hash, address } = due
            && let Some(cache) = budget.caches.get(thread, cache)
            && cache.meta.layer.cleaner == self.cleaner.index
        {
            let is_it = |entry: EntryRef<'_>| {
                entry.header().address() == address
                    && entry.timer().is_some_and(|timer| timer.deadline() <= now)
            };
            let mut bucket = cache.table.lock(thread, hash);
            if let Some(entry) = bucket.unlink_where(hash, is_it, &mut self.locked.state.retired) {
                let notification =
                    cache.meta.queue_notification(budget, thread, &entry, Cause::Expired);
                drop(bucket);
                self.state().notifications.extend(notification);
                self.take_back_expired(&cache, entry);
                self.note_for_resize(&cache);
            }
        }
        Some(due)
    }

    fn take_back_expired(&mut self, cache: &CacheState, entry: Unlinked) {
        self.state().totals_of(cache.meta.layer.index).expirations += 1;
        self.count_out_removed(cache, &entry);
        self.retire(entry);
    }
}
