//! A locked shard, and the steps that move entries into it and out of it.

use super::ledger::{Departures, Ledger, Usage};
use super::lock::Locked;
use super::pending::{Batch, GarbageLimit};
use super::queues::Queues;
use super::{CleanerShared, Reservation, rebalance};
use crate::counters::LayerCounters;
use crate::expiry::Due;
use crate::policy::{Arrival, GhostEntry, GhostId, PolicyContext, Sizes};
use crate::quota::Load;
use crate::raw::{
    EntryRef, ErasedArc, Eviction, Header, LocalHandle, Node, Prefix, Retired, Unlinked,
};
use crate::registry::CacheState;
use crate::{Cause, Sharing};

/// The cleaner's size has hardly changed after so many writes, if they are few beside its entries.
const MAX_WRITES_PER_REFRESH: usize = 64;
const ENTRIES_PER_WRITE: usize = 32;
/// What is known of a peer's victims can be out of date, so a few are tried.
const MAX_EXCHANGES: usize = 8;

/// No code of the user's runs while this lives. It ends with [`Self::unlock`].
#[must_use]
pub(crate) struct ShardGuard<'a> {
    cleaner: &'a CleanerShared,
    thread: &'a LocalHandle,
    locked: Locked<'a>,
    /// The cache that the caller is changing, and what has yet to be added to its length. A load
    /// that evicts from its own cache thus leaves that shared number alone.
    cache: Option<&'a CacheState>,
    len_change: isize,
    has_evicted: bool,
}

/// What an unlock sees to.
#[derive(Clone, Copy)]
pub(crate) enum Cleanup {
    /// For a change that freed nothing, made where no callback may run.
    Nothing,
    Usual,
    /// The shard also keeps no credit.
    ReturnCredit,
    /// The shard also keeps no garbage, except what readers are looking at.
    Reclaim,
}

/// What is left to do once a shard is unlocked.
#[must_use]
pub(crate) struct PendingWork<'a> {
    pub(crate) cleaner: &'a CleanerShared,
    pub(crate) thread: &'a LocalHandle,
    pub(crate) garbage: Option<ErasedArc>,
    /// A cache whose length has changed.
    pub(crate) cache: Option<&'a CacheState>,
    pub(crate) batch: Option<Box<Batch<'a>>>,
}

impl<'a> ShardGuard<'a> {
    /// Locks the calling thread's shard.
    #[inline(always)]
    pub(crate) fn lock(
        cleaner: &'a CleanerShared,
        thread: &'a LocalHandle,
        counters: &LayerCounters,
    ) -> Self {
        match cleaner.shards.try_lock_own(thread) {
            Some(locked) => Self::new(cleaner, thread, locked),
            None => Self::new(cleaner, thread, cleaner.shards.move_and_lock(thread, counters)),
        }
    }

    /// Locks a shard that may be another thread's.
    pub(crate) fn lock_remote(
        cleaner: &'a CleanerShared,
        thread: &'a LocalHandle,
        shard: usize,
    ) -> Self {
        Self::new(cleaner, thread, cleaner.shards.get(shard).lock_remote())
    }

    pub(crate) fn try_lock_remote(
        cleaner: &'a CleanerShared,
        thread: &'a LocalHandle,
        shard: usize,
    ) -> Option<Self> {
        Some(Self::new(cleaner, thread, cleaner.shards.get(shard).try_lock_remote()?))
    }

    #[inline(always)]
    fn new(cleaner: &'a CleanerShared, thread: &'a LocalHandle, locked: Locked<'a>) -> Self {
        Self { cleaner, thread, locked, cache: None, len_change: 0, has_evicted: false }
    }

    #[inline(always)]
    pub(crate) fn unlock(mut self, cleanup: Cleanup) -> PendingWork<'a> {
        let Self { cleaner, thread, has_evicted, .. } = self;
        let mut work = PendingWork { cleaner, thread, garbage: None, cache: None, batch: None };
        let (state, limits) = (&mut *self.locked.state, &cleaner.quota.limits);
        let (surplus, limit) = match cleanup {
            Cleanup::Nothing => return work,
            Cleanup::Usual => {
                (state.ledger.take_surplus(limits, has_evicted), state.pending.usual_limit())
            }
            Cleanup::ReturnCredit => {
                (state.ledger.take_credit(u64::MAX), state.pending.usual_limit())
            }
            Cleanup::Reclaim => {
                (state.ledger.take_surplus(limits, has_evicted), GarbageLimit::NONE)
            }
        };
        if self.len_change != 0
            && let Some(cache) = self.cache
        {
            cache.meta.add_to_len(self.len_change);
            work.cache = Some(cache);
        }
        self.locked.publish_queued_bytes();
        let state = &mut *self.locked.state;
        cleaner.shards.count_entries(&mut state.uncounted_entries);
        work.garbage = state.pending.pop_excess(limit);
        let is_large = cleaner.is_large(surplus) && has_evicted;
        if surplus > 0 && !is_large {
            limits.release(surplus);
        }
        if is_large || state.pending.needs_batch(limit) {
            work.batch = Some(self.take_batch(if is_large { surplus } else { 0 }, limit));
        }
        work
    }

    #[inline(never)]
    fn take_batch(&mut self, withheld_bytes: u64, limit: GarbageLimit) -> Box<Batch<'a>> {
        let mut withheld = Reservation::new(self.cleaner, withheld_bytes);
        if withheld_bytes > 0 {
            self.ledger().add_credit(withheld_bytes);
            withheld.absorb(self, withheld_bytes);
        }
        self.locked.state.pending.take_batch(limit, withheld)
    }

    /// Says which cache the caller is changing.
    #[inline(always)]
    pub(crate) fn set_cache(&mut self, cache: &'a CacheState) {
        self.cache = Some(cache);
    }

    /// Counts a write, and says whether [`Self::refresh_limits`] is due.
    #[inline(always)]
    pub(crate) fn count_write(&mut self) -> bool {
        let left = &mut self.locked.state.writes_until_refresh;
        let is_due = *left == 0;
        *left = left.wrapping_sub(1);
        is_due
    }

    /// Tells the shard's parts of the cleaner's size, which they do not look up at each write.
    #[cold]
    pub(crate) fn refresh_limits(&mut self) {
        let (context, CleanerShared { quota, shards, .. }) = (self.context(), self.cleaner);
        let state = &mut *self.locked.state;
        let (capacity, active) = (quota.capacity(), shards.active());
        let own_bytes = state.queues.bytes().saturating_add(state.ledger.credit());
        let shard_capacity = match active {
            1 => capacity,
            _ => own_bytes.saturating_add(capacity.saturating_sub(quota.used()) / active as u64),
        };
        let entries = shards.rough_entries().saturating_add_signed(state.uncounted_entries);
        let sizes = Sizes { cap: quota.cap(), capacity, shard_capacity, shards: active, entries };
        state.queues.resize(sizes, context);
        state.ledger.resize(quota.cap(), shards.opened());
        state.pending.resize(
            quota.limits.widest().cap(),
            self.cleaner.charges_bytes,
            shards.opened(),
        );
        state.demand.refresh(quota, self.thread);
        state.writes_until_refresh =
            (entries / active / ENTRIES_PER_WRITE).min(MAX_WRITES_PER_REFRESH);
    }

    /// Takes the entries that other threads have unlinked out of this shard's queues.
    #[inline(always)]
    pub(crate) fn collect_remote_removals(&mut self) {
        if self.locked.shard.remote_removals.bytes() > 0 {
            self.retire_all(self.locked.shard.remote_removals.take());
        }
    }

    #[inline(always)]
    pub(crate) fn cleaner(&self) -> &'a CleanerShared {
        self.cleaner
    }

    #[inline(always)]
    pub(crate) fn credit(&self) -> u64 {
        self.locked.state.ledger.credit()
    }

    pub(crate) fn has_garbage(&self) -> bool {
        !self.locked.state.pending.is_empty()
    }

    /// What its policy could evict.
    #[inline(always)]
    pub(crate) fn queued_bytes(&self) -> u64 {
        self.locked.state.queues.bytes()
    }

    /// Brings the credit up to `bytes` from room that is free.
    #[inline(always)]
    pub(crate) fn reserve_free(&mut self, bytes: u64) -> bool {
        self.locked.state.ledger.reserve_free(&self.cleaner.quota.limits, bytes)
    }

    pub(crate) fn release_credit(&mut self, max_bytes: u64) {
        self.cleaner.quota.limits.release(self.locked.state.ledger.take_credit(max_bytes));
    }

    /// Spends credit on an account's bytes.
    pub(crate) fn charge_account(&mut self, layer: usize, bytes: u64) {
        self.ledger().charge(layer, Usage::bytes(bytes));
    }

    pub(crate) fn overdraw_account(&mut self, layer: usize, bytes: u64) {
        self.locked.state.ledger.overdraw(&self.cleaner.quota.limits, layer, bytes);
    }

    pub(crate) fn release_account(&mut self, layer: usize, bytes: u64) {
        self.locked.state.ledger.release(&self.cleaner.quota.limits, layer, bytes);
    }

    #[inline]
    pub(crate) fn departures(&mut self, layer: usize) -> &mut Departures {
        self.ledger().departures(layer)
    }

    /// Measures demand, and says whether a larger share would have avoided the load.
    #[inline]
    pub(crate) fn record_load(&mut self, load: Load) -> bool {
        match self.cleaner.quota.sharing {
            Sharing::Fixed => false,
            _ => self.locked.state.demand.record_load(&self.cleaner.quota, self.thread, load),
        }
    }

    #[inline]
    pub(crate) fn record_eviction(&mut self, id: GhostId, bytes: u64) {
        if self.cleaner.quota.sharing == Sharing::Auto {
            self.locked.state.demand.record_eviction(&self.cleaner.quota, self.thread, id, bytes);
        }
    }

    #[inline(always)]
    pub(crate) fn take_ghost(&mut self, id: GhostId) -> Option<GhostEntry> {
        let context = self.context();
        self.locked.state.queues.take_ghost(id, context)
    }

    /// Spends credit on a ready entry and gives it to the policy, unless it has been unlinked, or
    /// admitted by another thread.
    #[inline(always)]
    pub(crate) fn insert(&mut self, cache: &CacheState, entry: &ErasedArc, arrival: Arrival) {
        let Some(node) = self.charge(cache, entry) else { return };
        let (context, state) = (self.context(), &mut *self.locked.state);
        state.balance.count_admission(node.charge());
        state.queues.insert(node, arrival, context);
    }

    /// Whether [`Self::replace`] can give the entry's place to another.
    #[inline]
    pub(crate) fn has_in_policy(&self, entry: &Header) -> bool {
        entry.state().shard() == Some(self.locked.shard.index) && !Queues::is_parked(entry)
    }

    /// Like [`Self::insert`], in the place of the entry that it overwrote, which has been uncharged.
    #[inline]
    pub(crate) fn replace(&mut self, cache: &CacheState, entry: &ErasedArc, old: &Header) {
        let Some(node) = self.charge(cache, entry) else { return };
        let (context, id) = (self.context(), cache.meta.ghost_id(node.hash()));
        let old = self.locked.state.queues.replace(old, node, id, context);
        self.drop_dead(old);
    }

    /// Turns an entry that was removed or replaced, or has expired, into credit.
    #[inline(always)]
    pub(crate) fn uncharge_removed(&mut self, cache: &CacheState, entry: &Unlinked) {
        self.cleaner.policy.note_removal(entry.header());
        if let Some(curve) = &cache.meta.layer.curve {
            curve.note_removal(cache.meta.ghost_id(entry.header().hash()), entry.header().charge());
        }
        self.uncharge(cache, entry);
    }

    /// Takes an entry that has been uncharged on towards being freed.
    #[inline(always)]
    pub(crate) fn dequeue_and_retire(&mut self, entry: Unlinked) {
        match entry.header().state().shard() {
            None => {}
            Some(shard) if shard == self.locked.shard.index => {
                let node = self.locked.state.queues.remove(entry.header(), &self.cleaner.quota);
                self.drop_dead(node);
            }
            Some(_) => return self.locked.state.pending.push_remote_removal(entry),
        }
        self.locked.state.pending.retire_entry(entry);
    }

    #[inline(never)]
    pub(crate) fn retire_all(&mut self, entries: Vec<Unlinked>) {
        entries.iter().for_each(|entry| crate::raw::prefetch(entry.header()));
        entries.into_iter().for_each(|entry| self.dequeue_and_retire(entry));
    }

    pub(crate) fn retire_structures(&mut self, structures: impl IntoIterator<Item = Retired>) {
        self.locked.state.pending.retired().extend(structures);
    }

    /// Called before a run of evictions.
    #[inline]
    pub(crate) fn rebalance(&mut self) {
        let context = self.context();
        rebalance::rebalance_if_due(&mut self.locked, &self.cleaner.shards, context);
    }

    /// Takes the policy's next victim out of its queue, to [evict](Self::evict) or [restore](Self::restore).
    #[inline]
    pub(crate) fn pop_victim(&mut self, incoming_bytes: u64) -> Option<Node> {
        let context = self.context();
        let victim = self.locked.state.queues.pop_victim(incoming_bytes, context)?;
        if context.shared.safety_net.min_idle() == 0 || self.cleaner.shards.opened() == 1 {
            return Some(victim);
        }
        self.exchange_if_recent(victim, incoming_bytes)
    }

    /// Takes an older victim from another shard, in place of one that the safety net would spare.
    #[inline(never)]
    fn exchange_if_recent(&mut self, mut victim: Node, incoming_bytes: u64) -> Option<Node> {
        let (context, shards) = (self.context(), &self.cleaner.shards);
        for _ in 0..MAX_EXCHANGES {
            if !rebalance::is_too_recent(&victim, context) {
                break;
            }
            let has_older = rebalance::fetch_older(&mut self.locked, &victim, shards, context);
            if !has_older {
                break;
            }
            self.restore(victim);
            victim = self.locked.state.queues.pop_victim(incoming_bytes, context)?;
        }
        self.locked.shard.balance().note_victim(victim.stamp().tick);
        Some(victim)
    }

    pub(crate) fn restore(&mut self, victim: Node) {
        let context = self.context();
        self.locked.state.queues.restore(victim, context);
    }

    /// Turns a victim into credit, unless it is pinned or has gone already.
    #[inline]
    pub(crate) fn evict(&mut self, victim: Node) {
        // The cache of an entry that is unlinked may be gone.
        if victim.state().is_unlinked() {
            return self.drop_dead(victim);
        }
        match self.cache {
            Some(cache) if cache.meta.id.number == victim.cache() => self.evict_from(cache, victim),
            _ => self.evict_from_another_cache(victim),
        }
    }

    #[inline(never)]
    fn evict_from_another_cache(&mut self, victim: Node) {
        let cache = self.cleaner.caches.get(self.thread, victim.cache());
        let cache = cache.expect("a cache outlives its linked entries");
        self.evict_from(&cache, victim);
        self.locked.state.pending.fit_table(&cache);
    }

    #[inline]
    fn evict_from(&mut self, cache: &CacheState, victim: Node) {
        let mut bucket = cache.table.lock(self.thread, victim.hash());
        let entry = match bucket.evict(victim, self.locked.state.pending.retired()) {
            Eviction::Evicted(entry) => entry,
            Eviction::Pinned(node) => {
                return self.locked.state.queues.park(node, &self.cleaner.quota);
            }
            Eviction::AlreadyUnlinked(node) => return self.drop_dead(node),
        };
        let notification = cache.meta.queue_notification(self.thread, &entry, Cause::Capacity);
        drop(bucket);

        let (header, id) = (entry.header(), cache.meta.ghost_id(entry.header().hash()));
        self.has_evicted = true;
        self.record_eviction(id, header.charge());
        self.uncharge(cache, &entry);
        let (context, state) = (self.context(), &mut *self.locked.state);
        state.queues.note_evicted(header, id, context);
        state.ledger.departures(cache.meta.layer.index).evictions += 1;
        state.ledger.note_dequeued(header.charge());
        state.pending.notify(notification);
        state.pending.retire_entry(entry);
    }

    /// Starts fetching what the next eviction is likely to write to.
    #[inline]
    pub(crate) fn prefetch_next_victim(&self, cache: &CacheState) {
        if self.has_evicted
            && let Some(victim) = self.locked.state.queues.distant_victim()
            && victim.cache() == cache.meta.id.number
        {
            cache.table.prefetch(victim.hash());
            self.cleaner.policy.ghosts.prefetch(cache.meta.ghost_id(victim.hash()));
        }
    }

    /// Hands an entry that eviction found pinned back to the policy, if it is still parked here.
    pub(crate) fn unpark(&mut self, entry: &Header) {
        if entry.state().shard() != Some(self.locked.shard.index) || !Queues::is_parked(entry) {
            return;
        }
        let is_unparked = entry.unpark();
        if is_unparked {
            let node = self.locked.state.queues.remove(entry, &self.cleaner.quota);
            self.restore(node);
        }
    }

    /// Takes one step through the cleaner's timers that are due. `None` if there are none.
    pub(crate) fn expire_next(&mut self, now: u64) -> Option<Due> {
        let (cleaner, thread) = (self.cleaner, self.thread);
        let due = cleaner.timers.get()?.next_due(self.locked.shard.index, now)?;
        // The entry may have been removed since, and even its cache's number be another's.
        if let Due::Expired { cache, hash, address } = due
            && let Some(cache) = cleaner.caches.get(thread, cache)
            && cache.meta.layer.cleaner == cleaner.quota.index
        {
            let is_it = |entry: EntryRef<'_>| {
                entry.header().address() == address
                    && entry
                        .timer()
                        .is_some_and(|it| it.deadline() <= now && !it.is_being_updated())
            };
            let (mut bucket, pending) =
                (cache.table.lock(thread, hash), &mut self.locked.state.pending);
            let Some(entry) = bucket.unlink_where(hash, is_it, pending.retired()) else {
                return Some(due);
            };
            pending.notify(cache.meta.queue_notification(thread, &entry, Cause::Expired));
            drop(bucket);
            self.departures(cache.meta.layer.index).expirations += 1;
            self.uncharge_removed(&cache, &entry);
            self.dequeue_and_retire(entry);
            self.locked.state.pending.fit_table(&cache);
        }
        Some(due)
    }

    /// Has the policy forget queues that have emptied.
    pub(crate) fn tidy(&mut self) {
        let context = self.context();
        self.locked.state.queues.tidy(context);
    }

    #[inline(always)]
    pub(super) fn ledger(&mut self) -> &mut Ledger {
        &mut self.locked.state.ledger
    }

    #[inline(always)]
    fn charge(&mut self, cache: &CacheState, entry: &ErasedArc) -> Option<Node> {
        let (node, before) = match entry.header().prefix() {
            Prefix::None => Node::admit(entry, self.locked.shard.index)?,
            _ => self.cleaner.timers.get()?.admit(entry, self.locked.shard.index)?,
        };
        if before.is_pinned() {
            self.cleaner.add_pinned(self.thread, &cache.meta.layer, node.charge().cast_signed());
        }
        self.ledger().charge(cache.meta.layer.index, Usage::entry(node.charge()));
        self.count_entries(cache, 1);
        Some(node)
    }

    #[inline(always)]
    fn uncharge(&mut self, cache: &CacheState, entry: &Unlinked) {
        if !entry.before.is_resident() {
            return;
        }
        if entry.header().prefix() != Prefix::None
            && let Some(timers) = self.cleaner.timers.get()
        {
            timers.remove(entry);
        }
        let (layer, charge) = (&cache.meta.layer, entry.header().charge());
        if entry.before.is_pinned() {
            self.cleaner.add_pinned(self.thread, layer, -charge.cast_signed());
        }
        self.ledger().uncharge_entry(layer.index, charge);
        self.count_entries(cache, -1);
    }

    #[inline(always)]
    fn count_entries(&mut self, cache: &CacheState, change: isize) {
        self.locked.state.uncounted_entries += change;
        match self.cache {
            Some(own) if std::ptr::eq(own, cache) => self.len_change += change,
            _ => cache.meta.add_to_len(change),
        }
    }

    #[inline]
    fn drop_dead(&mut self, node: Node) {
        self.ledger().note_dequeued(node.charge());
        node.release();
    }

    #[inline(always)]
    fn context(&self) -> PolicyContext<'a> {
        PolicyContext { shared: &self.cleaner.policy, thread: self.thread }
    }
}

#[cfg(debug_assertions)]
impl Drop for ShardGuard<'_> {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.locked.state.pending.check();
        }
    }
}
