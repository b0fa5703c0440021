//! What a writer does once it has let go of its lock: freeing values, telling listeners, and
//! resizing tables.

use super::BudgetState;
use super::cleaner::CleanerState;
use super::grant::Reservation;
use super::writer::ShardGuard;
use crate::callback::CriticalSection;
use crate::listener::QueuedNotification;
use crate::raw::{ErasedArc, LocalHandle, Unlinked};
use crate::registry::CacheState;
use std::sync::Arc;

const MAX_GARBAGE_ENTRIES: usize = 64;
const MAX_FOREIGN_ENTRIES: usize = 32;
const MAX_STRUCTURES: usize = 16;
const LARGE_BYTES: u64 = 128 << 10;

/// glibc puts off merging small freed blocks until a large one is asked for, and then merges them all
/// under its lock. Asking for one with each batch of many, and now and then between, keeps
/// millions from piling up.
const MANY_ENTRIES: usize = 16;
const LARGE_ALLOCATION_BYTES: usize = 2048;

/// What is left to do once a writer has been dropped.
#[must_use]
pub(super) struct Cleanup<'a> {
    budget: &'a BudgetState,
    cleaner: &'a CleanerState,
    thread: &'a LocalHandle,
    entry: Option<ErasedArc>,
    /// A cache whose length has changed.
    cache: Option<&'a CacheState>,
    batch: Option<Box<Batch<'a>>>,
}

/// The less usual part of the work.
struct Batch<'a> {
    entries: Vec<ErasedArc>,
    /// Room that is handed on once the entries are freed.
    withheld: Reservation<'a>,
    structures: Vec<Box<dyn Send>>,
    notifications: Vec<QueuedNotification>,
    tables: Vec<Arc<CacheState>>,
    foreign: Vec<Unlinked>,
    awaited_peer: Option<usize>,
    allowance: Allowance,
}

/// How much garbage a shard may keep.
#[derive(Clone, Copy)]
struct Allowance {
    entries: usize,
    charge: u64,
}

impl<'a> ShardGuard<'a> {
    /// Unlocks the shard and cleans up.
    pub(super) fn finish(mut self) {
        let cleanup = self.wrap_up();
        drop(self);
        cleanup.run();
    }

    /// For a change that freed nothing, made where no callback may run.
    pub(super) fn unlock(self) {}

    pub(super) fn finish_without_credit(mut self) {
        let surplus = std::mem::take(&mut self.state().credit);
        let allowance = self.allowance();
        self.finish_with(surplus, allowance);
    }

    /// Also frees all the shard's garbage that no reader is looking at.
    pub(super) fn finish_and_reclaim(mut self) {
        let surplus = self.take_surplus();
        self.finish_with(surplus, Allowance { entries: 0, charge: 0 });
    }

    /// The part of [`Self::finish`] that needs the lock. Hot paths call this and drop the writer in
    /// place, since moving it just after a change stalls the processor.
    #[inline(always)]
    pub(super) fn wrap_up(&mut self) -> Cleanup<'a> {
        let surplus = self.take_surplus();
        self.wrap_up_with(surplus, self.allowance())
    }

    fn finish_with(mut self, surplus: u64, allowance: Allowance) {
        let cleanup = self.wrap_up_with(surplus, allowance);
        drop(self);
        cleanup.run();
    }

    #[inline(always)]
    fn wrap_up_with(&mut self, surplus: u64, allowance: Allowance) -> Cleanup<'a> {
        self.publish();
        let Self { budget, cleaner, thread, cache, len_change, .. } = *self;
        // Freeing one entry for each that is retired lets the allocator hand it straight back.
        let entry = match self.exceeds(allowance) {
            true => self.state().garbage.pop_reclaimable(),
            false => None,
        };
        let is_large = budget.is_large(surplus) && self.has_evicted;
        let mut batch = None;
        if is_large || self.has_more_to_do(allowance) {
            batch = Some(self.take_batch(surplus, is_large, allowance));
        } else if surplus > 0 {
            cleaner.levels.give_back(surplus);
        }
        Cleanup { budget, cleaner, thread, entry, cache: cache.filter(|_| len_change != 0), batch }
    }

    #[inline]
    fn allowance(&self) -> Allowance {
        Allowance { entries: MAX_GARBAGE_ENTRIES, charge: self.locked.state.bounds.max_garbage }
    }

    #[inline]
    fn exceeds(&self, allowance: Allowance) -> bool {
        let garbage = &self.locked.state.garbage;
        garbage.entries() > allowance.entries || garbage.charge() > allowance.charge
    }

    #[inline]
    fn has_too_many_foreign(&self, allowance: Allowance) -> bool {
        let state = &*self.locked.state;
        state.foreign.len() > allowance.entries.min(MAX_FOREIGN_ENTRIES)
            || state.foreign_bytes > allowance.charge
    }

    #[inline]
    fn has_more_to_do(&self, allowance: Allowance) -> bool {
        let state = &*self.locked.state;
        self.exceeds(allowance)
            || self.has_too_many_foreign(allowance)
            || allowance.entries == 0
            || !state.notifications.is_empty()
            || !state.tables_to_resize.is_empty()
            || !state.retired.is_empty()
            || state.balance.awaited_peer.is_some()
    }

    #[inline(never)]
    fn take_batch(
        &mut self,
        surplus: u64,
        is_surplus_large: bool,
        allowance: Allowance,
    ) -> Box<Batch<'a>> {
        let mut withheld = Reservation::new(self.budget, self.cleaner, surplus);
        if is_surplus_large {
            withheld.absorb(self, surplus);
        } else {
            self.cleaner.levels.give_back(surplus);
        }
        let mut foreign = Vec::new();
        if self.has_too_many_foreign(allowance) {
            self.state().foreign_bytes = 0;
            foreign = self.state().foreign.drain(..).collect();
        }
        let notifications = std::mem::take(&mut self.state().notifications);
        let tables = std::mem::take(&mut self.state().tables_to_resize);
        let structures = self.scan_if_due(allowance);
        let entries = self.take_excess(allowance);
        let awaited_peer = self.state().balance.awaited_peer.take();
        Box::new(Batch {
            entries,
            withheld,
            structures,
            notifications,
            tables,
            foreign,
            awaited_peer,
            allowance,
        })
    }

    /// Returns the structures that no reader is in.
    fn scan_if_due(&mut self, allowance: Allowance) -> Vec<Box<dyn Send>> {
        let state = self.state();
        for structure in state.retired.drain(..) {
            state.garbage.retire(structure);
        }
        let is_due = state.garbage.structures() > allowance.entries.min(MAX_STRUCTURES);
        if is_due || self.exceeds(allowance) { self.state().garbage.scan() } else { Vec::new() }
    }

    fn take_excess(&mut self, allowance: Allowance) -> Vec<ErasedArc> {
        let mut entries = Vec::new();
        let state = self.state();
        state.batches = state.batches.wrapping_add(1);
        if state.batches == 0 || state.garbage.entries() > allowance.entries + MANY_ENTRIES {
            entries.reserve(LARGE_ALLOCATION_BYTES / size_of::<ErasedArc>());
        }
        while self.exceeds(allowance) {
            let Some(entry) = self.state().garbage.pop_reclaimable() else { break };
            entries.push(entry);
        }
        entries
    }
}

impl Cleanup<'_> {
    #[inline(always)]
    pub(super) fn run(self) {
        let Self { budget, cleaner, thread, entry, cache, batch } = self;
        if let Some(entry) = entry {
            budget.free(entry);
        }
        if let Some(batch) = batch {
            batch.run(budget, cleaner, thread);
        }
        if let Some(cache) = cache {
            budget.fit_table(thread, cache);
        }
        let wants_resize =
            cleaner.common.ghosts.wants_resize() || cleaner.demand.ghosts.wants_resize();
        // Whoever is lowering the limit resizes them once, at the end.
        if wants_resize && !cleaner.levels.narrowest().is_being_lowered() {
            budget.resize_histories(thread, cleaner, true);
        }
    }
}

impl Batch<'_> {
    #[inline(never)]
    #[expect(clippy::boxed_local, reason = "unboxing here keeps the copy out of every caller")]
    fn run(self: Box<Self>, budget: &BudgetState, cleaner: &CleanerState, thread: &LocalHandle) {
        let Self {
            entries,
            withheld,
            structures,
            notifications,
            tables,
            foreign,
            awaited_peer,
            allowance,
        } = *self;
        entries.into_iter().for_each(|entry| budget.free(entry));
        drop(withheld);
        notifications.into_iter().for_each(|notification| budget.deliver(notification));
        budget.dequeue_foreign(thread, cleaner, foreign, allowance);
        if let Some(peer) = awaited_peer {
            // Gives the processor to its holder, if that has been preempted.
            drop(cleaner.shard(peer).visit());
        }
        tables.iter().for_each(|cache| budget.fit_table(thread, cache));
        // A cache's listener goes with its last reference.
        if !structures.is_empty() || !tables.is_empty() {
            CriticalSection::defer(0, move || drop((structures, tables)));
        }
    }
}

impl BudgetState {
    /// So much room is not used again before the victims that made it are off the heap.
    #[inline]
    pub(super) fn is_large(&self, bytes: u64) -> bool {
        bytes > LARGE_BYTES && self.charges_bytes
    }

    /// Has unlinked entries taken out of the other shards' queues that they are in.
    fn dequeue_foreign(
        &self,
        thread: &LocalHandle,
        cleaner: &CleanerState,
        mut entries: Vec<Unlinked>,
        allowance: Allowance,
    ) {
        while let Some(first) = entries.first() {
            let shard = first.header().state().shard().unwrap_or(0);
            let is_here = |entry: &mut Unlinked| {
                entry.header().state().shard().is_none_or(|queued_in| queued_in == shard)
            };
            let mut batch = Vec::with_capacity(entries.len());
            batch.extend(entries.extract_if(.., is_here));
            if let Err(batch) = cleaner.shard(shard).inbox.offer(batch, allowance.charge / 2) {
                let mut writer = self.visit(thread, cleaner, shard);
                batch.into_iter().for_each(|entry| writer.retire(entry));
                writer.finish();
            }
        }
    }
}
