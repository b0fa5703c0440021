//! What a cache asks of its budget: to charge an entry that it has linked, and to take back one
//! that it has unlinked.

use super::claim::Claim;
use super::donor::Bid;
use super::limit::Unsettled;
use super::registry::CacheState;
use super::shard::PARKED;
use super::writer::Writer;
use super::{BudgetState, LayerState};
use crate::raw::{Counted, Header, MAX_CHARGE, Retired, Thread, Touch, Unlinked};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// A ready entry that is linked and not yet charged.
pub(crate) struct Candidate<'a> {
    pub(crate) cache: &'a CacheState,
    pub(crate) entry: &'a Counted,
    /// The entry that it overwrote.
    pub(crate) replaced: Option<Unlinked>,
    /// If not, it gets free room or none, and leaves no mark on any policy.
    pub(crate) may_evict: bool,
    pub(crate) load_nanos: u64,
}

impl BudgetState {
    /// Whether an entry of that charge is more than its cleaner can ever hold.
    #[inline]
    pub(crate) fn is_oversized(&self, layer: &LayerState, charge: u64) -> bool {
        charge > self.cleaner_of(layer).cap().min(MAX_CHARGE - 1)
    }

    /// Warns that a key is being loaded, so that what its admission reads can be fetched meanwhile.
    #[inline]
    pub(crate) fn expect(&self, cache: &CacheState, hash: u32) {
        self.cleaner_of(&cache.meta.layer).common.history.prefetch(cache.meta.ghost_id(hash));
    }

    /// Makes room for an entry and charges it. False if there is no room; the caller then unlinks it.
    pub(crate) fn admit(&self, thread: &Thread, candidate: Candidate<'_>) -> bool {
        let Candidate { cache, entry, replaced, may_evict, load_nanos } = candidate;
        let (layer, header) = (&*cache.meta.layer, entry.header());
        let (id, bytes) = (cache.meta.ghost_id(header.hash()), header.charge());
        let mut writer = self.write_to(thread, cache);

        let mut inherited_hits = None;
        if let Some(old) = replaced {
            writer.count_out(cache, &old);
            let is_in_place = writer.has_in_policy(old.header()) && writer.draw_free_room(bytes);
            if is_in_place {
                writer.admit_in_place(cache, entry, old.header());
            }
            inherited_hits = old.before.is_resident().then(|| old.header().touch().hits);
            writer.retire(old);
            if is_in_place {
                writer.finish();
                return true;
            }
        }

        let context = writer.context();
        let mut bid = Bid { cleaner: layer.cleaner, bytes, is_justified: false };
        let mut ghost = None;
        if may_evict && inherited_hits.is_none() {
            bid.is_justified = writer.note_load(id, bytes, load_nanos);
            ghost = writer.state().order.recall(id, context);
        }
        let mut unsettled = None;
        if !writer.draw_free_room(bytes) {
            if !may_evict {
                writer.finish();
                return false;
            }
            if !writer.evict_for(bid) {
                unsettled = Some(Unsettled::begin(self, thread, layer.cleaner));
                let Some(granted) = writer.claim_elsewhere(bid, layer) else {
                    // If it is wanted again, that argues for a larger share.
                    let mut writer = self.write(thread, layer);
                    writer.note_eviction(id, bytes);
                    writer.finish();
                    return false;
                };
                writer = Writer { cache: Some(cache), ..granted };
            }
        }
        if writer.admit(cache, entry, ghost)
            && let Some(hits) = inherited_hits
        {
            header.set_touch(Touch { tick: context.common.tick(), hits });
        }
        writer.expect_next_victim(cache);
        writer.finish();
        drop(unsettled);
        true
    }

    /// Takes back entries that were unlinked from a cache, and whatever that retired.
    pub(crate) fn take_back(
        &self,
        thread: &Thread,
        cache: &CacheState,
        entries: impl IntoIterator<Item = Unlinked>,
        retired: &mut Vec<Retired>,
    ) {
        let mut writer = self.write_to(thread, cache);
        for entry in entries {
            writer.count_out(cache, &entry);
            writer.retire(entry);
        }
        writer.state().retired.append(retired);
        writer.finish();
    }

    /// Called before the first pin in a layer, and harmless after it.
    #[inline]
    pub(crate) fn expect_pins(&self, layer: &LayerState) {
        let has_ever_pinned = &self.cleaner_of(layer).has_ever_pinned;
        if !has_ever_pinned.load(Relaxed) {
            has_ever_pinned.store(true, Relaxed);
        }
    }

    /// Returns an entry that eviction had found pinned to its policy.
    #[cold]
    pub(crate) fn unpark(&self, thread: &Thread, layer: &LayerState, entry: &Header) {
        // The budget may have been waiting for this entry to make its limit.
        let _unsettled = Unsettled::begin(self, thread, layer.cleaner);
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
    pub(crate) fn close_cache(&self, thread: &Thread, cache: &CacheState) {
        // Emptying it took every shard's lock, so no eviction is still on its way to this cache.
        self.discard(thread, &cache.meta.layer, self.caches.remove(cache.meta.id));
    }

    /// Frees something that no one can find any more, once its readers have left.
    pub(crate) fn discard(&self, thread: &Thread, layer: &LayerState, retired: Option<Retired>) {
        let Some(retired) = retired else { return };
        let mut writer = self.write(thread, layer);
        writer.state().retired.push(retired);
        writer.finish_and_reclaim();
    }

    #[inline(always)]
    fn write_to<'a>(&'a self, thread: &'a Thread, cache: &'a CacheState) -> Writer<'a> {
        let mut writer = Writer { cache: Some(cache), ..self.write(thread, &cache.meta.layer) };
        writer.check_inbox();
        writer
    }
}

impl<'a> Writer<'a> {
    /// Lets go of this shard, and returns the thread's own with credit enough for the bid.
    #[cold]
    pub(super) fn claim_elsewhere(mut self, bid: Bid, layer: &LayerState) -> Option<Writer<'a>> {
        let mut claim = Claim::new(self.budget, self.thread, bid);
        claim.keep_credit(&mut self);
        self.finish();
        claim.pursue(layer)
    }

    /// Starts fetching what the next eviction is likely to write to.
    #[inline]
    fn expect_next_victim(&self, cache: &CacheState) {
        let victim = self.locked.state.order.distant_victim().filter(|_| self.has_evicted);
        if let Some(victim) = victim.filter(|victim| victim.cache() == cache.meta.id.number) {
            cache.table.prefetch(victim.hash());
            self.cleaner.common.history.prefetch(cache.meta.ghost_id(victim.hash()));
        }
    }

    #[inline]
    fn has_in_policy(&self, entry: &Header) -> bool {
        entry.state().shard() == Some(self.locked.shard.index) && entry.queue() != PARKED
    }
}
