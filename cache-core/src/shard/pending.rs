//! What a shard has let go of, and what has to be done about it once the shard is unlocked.

use super::Reservation;
use crate::listener::QueuedNotification;
use crate::raw::{ErasedArc, Garbage, Guard, LocalHandle, Retired, Unlinked};
use crate::registry::CacheState;
use std::sync::Arc;

const MAX_GARBAGE_ENTRIES: usize = 64;
const MAX_REMOTE_REMOVALS: usize = 32;
const MAX_STRUCTURES: usize = 16;
/// Looking at every thread's hazards is worth doing for a batch of garbage at a time. The batches
/// of all a cleaner's shards together come to 64 KiB, to 8 KiB a thread, or to 1/1024 of the limit,
/// whichever is most, and never to more than 1/64 of the limit.
const GARBAGE_BYTES: u64 = 64 << 10;
const GARBAGE_BYTES_PER_THREAD: u64 = 8 << 10;
/// A batch that frees so many entries is followed by a nudge to the allocator.
const MANY_ENTRIES: usize = 16;

/// Garbage and remote removals stay between locks, within a [`GarbageLimit`]. The chores do not.
#[derive(Default)]
pub(super) struct Pending {
    garbage: Garbage,
    max_garbage_bytes: u64,
    batches: u8,
    /// Entries that were unlinked here and are still in another shard's queue.
    outgoing_removals: Vec<Unlinked>,
    remote_bytes: u64,
    retired: Vec<Retired>,
    chores: Chores,
}

#[derive(Default)]
pub(crate) struct Chores {
    pub(crate) notifications: Vec<QueuedNotification>,
    pub(crate) tables_to_resize: Vec<Arc<CacheState>>,
    /// A shard that has older entries, and was locked.
    pub(crate) awaited_peer: Option<usize>,
}

/// The less usual part of the work after an unlock.
pub(crate) struct Batch<'a> {
    pub(crate) entries: Vec<ErasedArc>,
    /// Room that is handed on once the entries are freed.
    pub(crate) withheld: Reservation<'a>,
    pub(crate) structures: Vec<Box<dyn Send>>,
    pub(crate) outgoing_removals: Vec<Unlinked>,
    /// How much of those another shard may leave waiting.
    pub(crate) max_remote_bytes: u64,
    pub(crate) chores: Chores,
}

/// How much a shard may keep.
#[derive(Clone, Copy)]
pub(super) struct GarbageLimit {
    entries: usize,
    bytes: u64,
}

impl GarbageLimit {
    pub(super) const NONE: Self = Self { entries: 0, bytes: 0 };
}

impl Pending {
    pub(super) fn resize(&mut self, budget_limit: u64, charges_bytes: bool, shards: usize) {
        let mut bytes = budget_limit / 64;
        if charges_bytes {
            let for_threads = LocalHandle::live_threads() as u64 * GARBAGE_BYTES_PER_THREAD;
            bytes = bytes.min(GARBAGE_BYTES.max(for_threads).max(budget_limit / 1024));
        }
        self.max_garbage_bytes = bytes / shards as u64;
    }

    #[inline]
    pub(super) fn usual_limit(&self) -> GarbageLimit {
        GarbageLimit { entries: MAX_GARBAGE_ENTRIES, bytes: self.max_garbage_bytes }
    }

    /// The entry is in no queue.
    #[inline]
    pub(super) fn retire_entry(&mut self, entry: Unlinked) {
        debug_assert!(entry.header().state().shard().is_none());
        self.garbage.retire_entry(entry);
    }

    pub(super) fn push_remote_removal(&mut self, entry: Unlinked) {
        self.remote_bytes += entry.header().charge();
        self.outgoing_removals.push(entry);
    }

    /// Where a table leaves the arrays and chains that it is done with.
    #[inline]
    pub(super) fn retired(&mut self) -> &mut Vec<Retired> {
        &mut self.retired
    }

    #[inline]
    pub(super) fn notify(&mut self, notification: Option<QueuedNotification>) {
        if let Some(notification) = notification {
            self.chores.notifications.push(notification);
        }
    }

    /// Has the table of a cache that has lost an entry resized, if it should be.
    pub(super) fn fit_table(&mut self, cache: &Guard<'_, CacheState>) {
        let tables = &mut self.chores.tables_to_resize;
        let is_wanted = cache.table.wants_resize(cache.meta.occupancy());
        if is_wanted && !tables.iter().any(|table| std::ptr::eq(&**table, &**cache)) {
            tables.push(cache.to_arc());
        }
    }

    pub(super) fn await_peer(&mut self, peer: usize) {
        self.chores.awaited_peer = Some(peer);
    }

    pub(super) fn take_garbage_of(&mut self, peer: &mut Self) {
        self.garbage.append(&mut peer.garbage);
    }

    /// Freeing one entry for each that is retired lets the allocator hand it straight back.
    #[inline(always)]
    pub(super) fn pop_excess(&mut self, limit: GarbageLimit) -> Option<ErasedArc> {
        if self.has_excess(limit) { self.garbage.pop_reclaimable() } else { None }
    }

    #[inline(always)]
    pub(super) fn needs_batch(&self, limit: GarbageLimit) -> bool {
        self.has_excess(limit)
            || self.has_many_remote(limit)
            || limit.entries == 0
            || self.has_chores()
    }

    pub(super) fn take_batch<'a>(
        &mut self,
        limit: GarbageLimit,
        withheld: Reservation<'a>,
    ) -> Box<Batch<'a>> {
        let mut outgoing_removals = Vec::new();
        if self.has_many_remote(limit) {
            self.remote_bytes = 0;
            outgoing_removals = self.outgoing_removals.drain(..).collect();
        }
        self.retired.drain(..).for_each(|structure| self.garbage.retire(structure));
        let has_many_structures = self.garbage.structures() > limit.entries.min(MAX_STRUCTURES);
        let is_scan_due = has_many_structures || self.has_excess(limit);
        let structures = if is_scan_due { self.garbage.scan() } else { Vec::new() };

        let mut entries = Vec::new();
        self.batches = self.batches.wrapping_add(1);
        if self.batches == 0 || self.garbage.entries() > limit.entries + MANY_ENTRIES {
            nudge_allocator(&mut entries);
        }
        entries.extend(std::iter::from_fn(|| self.pop_excess(limit)));
        let (chores, max_remote_bytes) = (std::mem::take(&mut self.chores), limit.bytes / 2);
        Box::new(Batch {
            entries,
            withheld,
            structures,
            outgoing_removals,
            max_remote_bytes,
            chores,
        })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.garbage.entries() == 0 && self.outgoing_removals.is_empty()
    }

    pub(super) fn garbage_bytes(&self, charges_bytes: bool) -> u64 {
        let structures = if charges_bytes { self.garbage.structure_bytes() } else { 0 };
        self.garbage.charge().saturating_add(self.remote_bytes).saturating_add(structures)
    }

    /// Panics unless it is as an unlock leaves it.
    pub(super) fn check(&self) {
        assert!(!self.has_chores(), "a shard was unlocked with work pending");
        let charges = self.outgoing_removals.iter().map(|entry| entry.header().charge());
        assert_eq!(self.remote_bytes, charges.sum(), "a shard's remote removals");
    }

    #[inline]
    fn has_excess(&self, limit: GarbageLimit) -> bool {
        self.garbage.entries() > limit.entries || self.garbage.charge() > limit.bytes
    }

    #[inline]
    fn has_many_remote(&self, limit: GarbageLimit) -> bool {
        self.outgoing_removals.len() > limit.entries.min(MAX_REMOTE_REMOVALS)
            || self.remote_bytes > limit.bytes
    }

    #[inline]
    fn has_chores(&self) -> bool {
        let Chores { notifications, tables_to_resize, awaited_peer } = &self.chores;
        let is_idle =
            notifications.is_empty() && tables_to_resize.is_empty() && awaited_peer.is_none();
        !is_idle || !self.retired.is_empty()
    }
}

/// glibc puts off merging small freed blocks until a large one is asked for, and then merges them all
/// under its lock. Asking now and then keeps millions from piling up, if they are this thread's.
fn nudge_allocator(entries: &mut Vec<ErasedArc>) {
    const LARGE_ALLOCATION_BYTES: usize = 2048;
    entries.reserve(LARGE_ALLOCATION_BYTES / size_of::<ErasedArc>());
}
