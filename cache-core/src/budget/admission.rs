//! What a cache asks of its budget: to charge an entry that it has linked, and to take back one
//! that it has unlinked.

use super::claim::SlowPath;
use super::donor::SpaceRequest;
use super::limit::EnforceLimitsOnDrop;
use super::shard::PARKED;
use super::writer::ShardGuard;
use super::{BudgetState, LayerState};
use crate::policy::{Arrival, Origin, PolicyShared};
use crate::raw::{AccessStamp, ErasedArc, Header, LocalHandle, MAX_CHARGE, Retired, Unlinked};
use crate::registry::CacheState;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// A ready entry that is linked and not yet charged.
#[derive(Clone, Copy)]
pub(crate) struct Candidate<'a> {
    pub(crate) cache: &'a CacheState,
    pub(crate) entry: &'a ErasedArc,
}

/// What an entry brings to its policy.
#[derive(Clone, Copy)]
enum Standing {
    /// Its key was absent.
    New(Arrival),
    /// It overwrote an entry with so many hits.
    Inherited(u8),
}

impl Candidate<'_> {
    fn neutral_arrival(self) -> Arrival {
        let id = self.cache.meta.ghost_id(self.entry.header().hash());
        Arrival { id, ghost: None, origin: Origin::Neutral }
    }
}

impl BudgetState {
    /// What the shards of a layer's policy share.
    #[inline]
    pub(crate) fn policy_of(&self, layer: &LayerState) -> &PolicyShared {
        &self.cleaner_of(layer).common
    }

    /// Has a look-up that found nothing counted as a probe.
    pub(crate) fn probe(&self, thread: &LocalHandle, cache: &CacheState, hash: u32) {
        let cleaner = self.cleaner_of(&cache.meta.layer);
        cleaner.common.probe(thread, cache.meta.ghost_id(hash), hash, cleaner.rough_entries());
    }

    /// Whether an entry of that charge is more than its cleaner can ever hold.
    #[inline]
    pub(crate) fn is_oversized(&self, layer: &LayerState, charge: u64) -> bool {
        charge > self.cleaner_of(layer).cap().min(MAX_CHARGE - 1)
    }

    /// Warns that a key is being loaded, so that what its admission reads can be fetched meanwhile.
    #[inline]
    pub(crate) fn prefetch_ghost(&self, cache: &CacheState, hash: u32) {
        self.cleaner_of(&cache.meta.layer).common.ghosts.prefetch(cache.meta.ghost_id(hash));
    }

    /// Makes room for an entry and charges it. False if there is no room; the caller then unlinks it.
    pub(crate) fn admit(
        &self,
        thread: &LocalHandle,
        candidate: Candidate<'_>,
        origin: Origin,
        load_nanos: u64,
    ) -> bool {
        let Candidate { cache, entry } = candidate;
        let (id, bytes) = (cache.meta.ghost_id(entry.header().hash()), entry.header().charge());
        // A writer that is moved just after a change stalls the processor, so this one stays put.
        let mut writer = self.lock_own(thread, &cache.meta.layer);
        writer.open(cache);

        let is_ghost_hit = writer.note_load(id, bytes, load_nanos);
        let bid = SpaceRequest { cleaner: cache.meta.layer.cleaner, bytes, is_ghost_hit };
        let context = writer.context();
        let arrival = Arrival { id, origin, ghost: writer.state().order.take_ghost(id, context) };
        if !writer.draw_free_room(bytes) && !writer.evict_and_keep_lock(bid) {
            return writer.admit_by_claim(candidate, bid, Standing::New(arrival));
        }
        writer.admit(cache, entry, arrival);
        writer.prefetch_next_victim(cache);
        let cleanup = writer.wrap_up();
        drop(writer);
        cleanup.run();
        true
    }

    /// Like [`Self::admit`], for an entry that has overwritten `old`.
    pub(crate) fn admit_over(
        &self,
        thread: &LocalHandle,
        candidate: Candidate<'_>,
        old: Unlinked,
    ) -> bool {
        let Candidate { cache, entry } = candidate;
        if !old.before.is_resident() {
            self.take_back(thread, cache, [old], &mut Vec::new());
            return self.admit(thread, candidate, Origin::Neutral, 0);
        }
        let bytes = entry.header().charge();
        let mut writer = self.lock_own(thread, &cache.meta.layer);
        writer.open(cache);

        writer.count_out_removed(cache, &old);
        if writer.has_in_policy(old.header()) && writer.draw_free_room(bytes) {
            writer.admit_in_place(cache, entry, old.header());
            writer.retire(old);
        } else {
            let standing = Standing::Inherited(old.header().stamp().hits);
            writer.retire(old);
            let bid =
                SpaceRequest { cleaner: cache.meta.layer.cleaner, bytes, is_ghost_hit: false };
            if !writer.draw_free_room(bytes) && !writer.evict_and_keep_lock(bid) {
                return writer.admit_by_claim(candidate, bid, standing);
            }
            writer.admit_with(candidate, standing);
        }
        let cleanup = writer.wrap_up();
        drop(writer);
        cleanup.run();
        true
    }

    /// Like [`Self::admit`], but the entry gets free room or none, and leaves no mark on any policy.
    pub(crate) fn admit_if_free(&self, thread: &LocalHandle, candidate: Candidate<'_>) -> bool {
        let Candidate { cache, entry } = candidate;
        let mut writer = self.write_to(thread, cache);
        let has_room = writer.draw_free_room(entry.header().charge());
        if has_room {
            writer.admit_with(candidate, Standing::New(candidate.neutral_arrival()));
        }
        writer.finish();
        has_room
    }

    /// Takes back entries that were unlinked from a cache, and whatever that retired.
    pub(crate) fn take_back(
        &self,
        thread: &LocalHandle,
        cache: &CacheState,
        entries: impl IntoIterator<Item = Unlinked>,
        retired: &mut Vec<Retired>,
    ) {
        let mut writer = self.write_to(thread, cache);
        for entry in entries {
            writer.count_out_removed(cache, &entry);
            writer.retire(entry);
        }
        writer.state().retired.append(retired);
        writer.finish();
    }

    /// Called before the first pin in a layer, and harmless after it.
    #[inline]
    pub(crate) fn mark_has_pins(&self, layer: &LayerState) {
        let has_ever_pinned = &self.cleaner_of(layer).has_ever_pinned;
        if !has_ever_pinned.load(Relaxed) {
            has_ever_pinned.store(true, Relaxed);
        }
    }

    /// Returns an entry that eviction had found pinned to its policy.
    #[cold]
    pub(crate) fn unpark(&self, thread: &LocalHandle, layer: &LayerState, entry: &Header) {
        // The budget may have been waiting for this entry to make its limit.
        let _unsettled = EnforceLimitsOnDrop::begin(self, thread, layer.cleaner);
        let Some(shard) = entry.state().shard() else { return };
        let mut writer = self.visit(thread, self.cleaner_of(layer), shard);
        if entry.state().shard() == Some(shard) {
            writer.unpark(entry);
        }
        writer.finish();
    }

    pub(crate) fn open_cache(&self, cache: &Arc<CacheState>) {
        self.cleaner_of(&cache.meta.layer).buckets_added.fetch_add(1, Relaxed);
        self.caches.insert(cache);
    }

    /// From now on the cache keeps nothing new.
    pub(crate) fn release_cache(&self, cache: &CacheState) {
        if cache.meta.mark_released() {
            self.cleaner_of(&cache.meta.layer).buckets_removed.fetch_add(1, Relaxed);
        }
    }

    /// Forgets a cache that has been released and emptied.
    pub(crate) fn close_cache(&self, thread: &LocalHandle, cache: &CacheState) {
        // Emptying it took every shard's lock, so no eviction is still on its way to this cache.
        self.discard(thread, &cache.meta.layer, self.caches.remove(cache.meta.id));
    }

    /// Frees something that no one can find any more, once its readers have left.
    pub(crate) fn discard(
        &self,
        thread: &LocalHandle,
        layer: &LayerState,
        retired: Option<Retired>,
    ) {
        let Some(retired) = retired else { return };
        let mut writer = self.write(thread, layer);
        writer.state().retired.push(retired);
        writer.finish_and_reclaim();
    }

    #[inline(always)]
    fn write_to<'a>(&'a self, thread: &'a LocalHandle, cache: &'a CacheState) -> ShardGuard<'a> {
        let mut writer = self.lock_own(thread, &cache.meta.layer);
        writer.open(cache);
        writer
    }
}

impl<'a> ShardGuard<'a> {
    /// Lets go of this shard, and returns the thread's own with credit enough for the bid.
    #[cold]
    pub(super) fn claim_elsewhere(
        mut self,
        bid: SpaceRequest,
        layer: &LayerState,
    ) -> Option<ShardGuard<'a>> {
        let mut claim = SlowPath::new(self.budget, self.thread, bid);
        claim.keep_credit(&mut self);
        self.finish();
        claim.run(layer)
    }

    /// The end of an admission for which this shard could not make room.
    #[cold]
    fn admit_by_claim(
        self,
        candidate: Candidate<'a>,
        bid: SpaceRequest,
        standing: Standing,
    ) -> bool {
        let Self { budget, thread, .. } = self;
        let Candidate { cache, entry } = candidate;
        let layer = &*cache.meta.layer;
        let _unsettled = EnforceLimitsOnDrop::begin(budget, thread, layer.cleaner);
        let Some(mut writer) = self.claim_elsewhere(bid, layer) else {
            // If it is wanted again, that argues for a larger share.
            let mut writer = budget.write(thread, layer);
            writer.note_eviction(cache.meta.ghost_id(entry.header().hash()), bid.bytes);
            writer.finish();
            return false;
        };
        writer.cache = Some(cache);
        writer.admit_with(candidate, standing);
        writer.finish();
        true
    }

    #[inline(always)]
    fn admit_with(&mut self, candidate: Candidate<'_>, standing: Standing) {
        let Candidate { cache, entry } = candidate;
        let (arrival, hits) = match standing {
            Standing::New(arrival) => (arrival, None),
            Standing::Inherited(hits) => (candidate.neutral_arrival(), Some(hits)),
        };
        if self.admit(cache, entry, arrival)
            && let Some(hits) = hits
        {
            entry.header().set_stamp(AccessStamp { tick: self.cleaner.common.tick(), hits });
        }
    }

    /// Like [`Self::evict_for`], but false too if the victims have to be freed first. A large entry
    /// that was admitted before that could be evicted meanwhile, and its writer would hold both.
    #[inline(always)]
    fn evict_and_keep_lock(&mut self, bid: SpaceRequest) -> bool {
        self.evict_for(bid) && !self.budget.is_large(bid.bytes)
    }

    /// Starts fetching what the next eviction is likely to write to.
    #[inline]
    fn prefetch_next_victim(&self, cache: &CacheState) {
        let victim = self.locked.state.order.distant_victim().filter(|_| self.has_evicted);
        if let Some(victim) = victim.filter(|victim| victim.cache() == cache.meta.id.number) {
            cache.table.prefetch(victim.hash());
            self.cleaner.common.ghosts.prefetch(cache.meta.ghost_id(victim.hash()));
        }
    }

    #[inline]
    fn has_in_policy(&self, entry: &Header) -> bool {
        entry.state().shard() == Some(self.locked.shard.index) && entry.queue() != PARKED
    }
}
