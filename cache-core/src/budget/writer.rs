//! A locked shard, and the changes that move entries into it and out of it.

use super::cleaner::CleanerState;
use super::shard::{Locked, PARKED, ShardState, Usage};
use super::{BudgetState, LayerState};
use crate::counters::ThreadCounters;
use crate::policy::{Arrival, PolicyContext};
use crate::raw::{AccessStamp, ErasedArc, Header, LocalHandle, Node, Prefix, Unlinked};
use crate::registry::CacheState;
use std::sync::atomic::Ordering::Relaxed;

/// A shard tells its cleaner about so many entries at a time, once the cleaner has many.
const ENTRIES_PER_BATCH: isize = 32;

/// No code of the user's runs while this lives. It must end with [`Self::finish`].
#[must_use]
pub(super) struct ShardGuard<'a> {
    pub(super) budget: &'a BudgetState,
    pub(super) cleaner: &'a CleanerState,
    pub(super) thread: &'a LocalHandle,
    pub(super) locked: Locked<'a>,
    /// The cache that the caller is changing, and what has yet to be added to its length. A load
    /// that evicts from its own cache thus leaves that shared number alone.
    pub(super) cache: Option<&'a CacheState>,
    pub(super) len_change: isize,
    pub(super) has_evicted: bool,
}

impl BudgetState {
    /// Locks the calling thread's shard of a layer's cleaner.
    #[inline(always)]
    pub(super) fn write<'a>(
        &'a self,
        thread: &'a LocalHandle,
        layer: &LayerState,
    ) -> ShardGuard<'a> {
        let mut writer = self.lock_own(thread, layer);
        writer.review_if_due();
        writer
    }

    /// The first step of [`Self::write`].
    #[inline(always)]
    pub(super) fn lock_own<'a>(
        &'a self,
        thread: &'a LocalHandle,
        layer: &LayerState,
    ) -> ShardGuard<'a> {
        let (cleaner, counters) = (self.cleaner_of(layer), layer.counters.of(thread));
        match cleaner.try_lock_own(counters) {
            Some(locked) => self.writer(thread, cleaner, locked),
            None => self.lock_another(thread, cleaner, counters),
        }
    }

    #[cold]
    fn lock_another<'a>(
        &'a self,
        thread: &'a LocalHandle,
        cleaner: &'a CleanerState,
        counters: &ThreadCounters,
    ) -> ShardGuard<'a> {
        self.writer(thread, cleaner, cleaner.move_and_lock(counters))
    }

    /// Locks a shard that may be another thread's.
    pub(super) fn visit<'a>(
        &'a self,
        thread: &'a LocalHandle,
        cleaner: &'a CleanerState,
        shard: usize,
    ) -> ShardGuard<'a> {
        let mut writer = self.writer(thread, cleaner, cleaner.shard(shard).visit());
        writer.review();
        writer.check_inbox();
        writer
    }

    /// `None` if the shard is locked.
    pub(super) fn try_visit<'a>(
        &'a self,
        thread: &'a LocalHandle,
        cleaner: &'a CleanerState,
        shard: usize,
    ) -> Option<ShardGuard<'a>> {
        let mut writer = self.writer(thread, cleaner, cleaner.shard(shard).try_visit()?);
        writer.review();
        writer.check_inbox();
        Some(writer)
    }

    #[inline]
    fn writer<'a>(
        &'a self,
        thread: &'a LocalHandle,
        cleaner: &'a CleanerState,
        locked: Locked<'a>,
    ) -> ShardGuard<'a> {
        ShardGuard {
            budget: self,
            cleaner,
            thread,
            locked,
            cache: None,
            len_change: 0,
            has_evicted: false,
        }
    }
}

impl<'a> ShardGuard<'a> {
    /// Readies a shard that has just been locked for changes to one cache.
    #[inline(always)]
    pub(super) fn open(&mut self, cache: &'a CacheState) {
        self.cache = Some(cache);
        self.review_if_due();
        self.check_inbox();
    }

    #[inline]
    pub(super) fn state(&mut self) -> &mut ShardState {
        &mut self.locked.state
    }

    #[inline]
    pub(super) fn context(&self) -> PolicyContext<'a> {
        PolicyContext { shared: &self.cleaner.common, thread: self.thread }
    }

    /// Spends credit on a ready entry and gives it to the policy. False if it has been unlinked, or
    /// admitted by another thread.
    #[inline(always)]
    pub(super) fn admit(
        &mut self,
        cache: &CacheState,
        entry: &ErasedArc,
        arrival: Arrival,
    ) -> bool {
        let Some(node) = self.count_in(cache, entry) else { return false };
        let context = self.context();
        self.locked.state.balance.count_admission(node.charge());
        self.state().order.admit(node, arrival, context);
        true
    }

    /// Gives an entry the place of the one that it overwrote, which is in this shard's policy and
    /// has been counted out.
    #[inline]
    pub(super) fn admit_in_place(&mut self, cache: &CacheState, entry: &ErasedArc, old: &Header) {
        let Some(node) = self.count_in(cache, entry) else { return };
        node.set_mark(old.mark());
        node.set_stamp(AccessStamp { tick: self.cleaner.common.tick(), hits: old.stamp().hits });
        let (common, id) = (&self.cleaner.common, cache.meta.ghost_id(node.hash()));
        common.note_overwrite(&node, id, self.state().order.scale());
        let old = self.state().order.queue_of(old).replace(old.position(), node);
        self.state().queued_bytes = self.state().queued_bytes.wrapping_sub(old.charge());
        self.drop_dead(old);
    }

    /// Counts out an entry that has been removed or replaced, or has expired.
    #[inline(always)]
    pub(super) fn count_out_removed(&mut self, cache: &CacheState, unlinked: &Unlinked) {
        self.cleaner.common.note_removal(unlinked.header());
        self.count_out(cache, unlinked);
    }

    /// Turns the charge of an unlinked entry into credit.
    #[inline(always)]
    pub(super) fn count_out(&mut self, cache: &CacheState, unlinked: &Unlinked) {
        let (entry, before) = (unlinked.header(), unlinked.before);
        if !before.is_resident() {
            return;
        }
        if entry.prefix() != Prefix::None {
            self.stop_timer(unlinked);
        }
        let (layer, tally) = (&cache.meta.layer, Usage::entry(entry.charge()));
        if before.is_pinned() {
            layer.counters.of(self.thread).pinned_bytes.subtract(tally.bytes);
        }
        let state = self.state();
        state.totals_of(layer.index).released += tally;
        state.dead += tally;
        state.credit += tally.bytes;
        self.count_entries(cache, -1);
    }

    /// Takes an entry that has been counted out on towards being freed.
    #[inline(always)]
    pub(super) fn retire(&mut self, entry: Unlinked) {
        match entry.header().state().shard() {
            None => {}
            Some(shard) if shard == self.locked.shard.index => self.dequeue(entry.header()),
            Some(_) => {
                let state = self.state();
                state.foreign_bytes = state.foreign_bytes.wrapping_add(entry.header().charge());
                state.foreign.push(entry);
                return;
            }
        }
        self.state().garbage.retire_entry(entry);
    }

    #[inline(always)]
    fn count_in(&mut self, cache: &CacheState, entry: &ErasedArc) -> Option<Node> {
        let (node, before) = match entry.header().prefix() {
            Prefix::None => entry.admit(self.locked.shard.index)?,
            Prefix::Timer | Prefix::Renewable => self.admit_with_timer(entry)?,
        };
        let (layer, charge) = (&cache.meta.layer, node.charge());
        if before.is_pinned() {
            layer.counters.of(self.thread).pinned_bytes.add(charge);
        }
        let state = self.state();
        state.credit -= charge;
        state.queued_bytes = state.queued_bytes.wrapping_add(charge);
        state.totals_of(layer.index).occupied += Usage::entry(charge);
        self.count_entries(cache, 1);
        Some(node)
    }

    #[inline(always)]
    fn count_entries(&mut self, cache: &CacheState, change: isize) {
        self.state().uncounted_entries += change;
        if self.cache.is_some_and(|own| std::ptr::eq(own, cache)) {
            self.len_change += change;
        } else {
            cache.meta.add_to_len(change);
        }
    }

    /// Tells other threads what has changed.
    #[inline(always)]
    pub(super) fn publish(&mut self) {
        if let Some(cache) = self.cache.filter(|_| self.len_change != 0) {
            cache.meta.add_to_len(self.len_change);
        }
        let Locked { shard, state, .. } = &mut self.locked;
        if shard.queued_bytes() != state.queued_bytes {
            shard.summary.queued_bytes.store(state.queued_bytes, Relaxed);
        }
        let change = state.uncounted_entries;
        if change != 0 && (change.abs() >= ENTRIES_PER_BATCH || self.cleaner.opened_shards() == 1) {
            self.cleaner.entries.fetch_add(std::mem::take(&mut state.uncounted_entries), Relaxed);
            self.cleaner.retire_surplus_shards();
        }
    }

    /// Takes an unlinked entry out of this shard's queues.
    fn dequeue(&mut self, entry: &Header) {
        let node = if entry.queue() == PARKED {
            self.remove_parked(entry)
        } else {
            let state = self.state();
            state.queued_bytes = state.queued_bytes.wrapping_sub(entry.charge());
            state.order.remove(entry)
        };
        self.drop_dead(node);
    }

    #[inline]
    pub(super) fn drop_dead(&mut self, node: Node) {
        self.state().dead -= Usage::entry(node.charge());
        node.release();
    }
}
