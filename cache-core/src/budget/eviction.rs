//! Evicting one entry from a locked shard, or setting it aside if it is pinned.

use super::CacheState;
use super::shard::{PARKED, Usage};
use super::writer::ShardGuard;
use crate::Cause;
use crate::raw::{Eviction, Guard, Header, Node};
use std::sync::atomic::Ordering::Relaxed;

impl ShardGuard<'_> {
    /// Takes the policy's next victim out of its queue.
    #[inline]
    pub(super) fn pop_victim(&mut self, incoming: u64) -> Option<Node> {
        let context = self.context();
        let state = self.state();
        let victim = state.order.victim(incoming, context)?;
        state.queued_bytes = state.queued_bytes.wrapping_sub(victim.charge());
        state.balance.count_victim(&victim);
        Some(victim)
    }

    pub(super) fn restore(&mut self, node: Node) {
        let context = self.context();
        let state = self.state();
        state.queued_bytes = state.queued_bytes.wrapping_add(node.charge());
        state.order.restore(node, context);
    }

    /// Turns a victim into credit, unless it is pinned or has gone already.
    #[inline]
    pub(super) fn evict(&mut self, victim: Node) {
        // The cache of an entry that is unlinked may be gone.
        if victim.state().is_unlinked() {
            return self.drop_dead(victim);
        }
        match self.cache.filter(|cache| cache.meta.id.number == victim.cache()) {
            Some(cache) => self.evict_from(cache, victim),
            None => self.evict_from_another_cache(victim),
        }
    }

    /// Hands an entry that eviction found pinned back to the policy, if it is still parked here.
    pub(super) fn unpark(&mut self, entry: &Header) {
        if entry.queue() == PARKED && entry.unpark() {
            let node = self.remove_parked(entry);
            self.restore(node);
        }
    }

    #[inline(never)]
    fn evict_from_another_cache(&mut self, victim: Node) {
        let cache = self.budget.caches.get(self.thread, victim.cache());
        let cache = cache.expect("a cache outlives its linked entries");
        self.evict_from(&cache, victim);
        self.note_for_resize(&cache);
    }

    /// Has the table of a cache that has lost an entry resized after the unlock, if it should be.
    pub(super) fn note_for_resize(&mut self, cache: &Guard<'_, CacheState>) {
        if cache.table.wants_resize(cache.meta.occupancy()) {
            let tables = &mut self.state().tables_to_resize;
            if !tables.iter().any(|table| std::ptr::eq(&**table, &**cache)) {
                tables.push(cache.to_arc());
            }
        }
    }

    #[inline]
    fn evict_from(&mut self, cache: &CacheState, victim: Node) {
        let mut bucket = cache.table.lock(self.thread, victim.hash());
        let entry = match bucket.evict(victim, &mut self.locked.state.retired) {
            Eviction::Evicted(entry) => entry,
            Eviction::Pinned(node) => return self.park(node),
            Eviction::AlreadyUnlinked(node) => return self.drop_dead(node),
        };
        let notification =
            cache.meta.queue_notification(self.budget, self.thread, &entry, Cause::Capacity);
        drop(bucket);

        let header = entry.header();
        let id = cache.meta.ghost_id(header.hash());
        self.has_evicted = true;
        self.note_eviction(id, header.charge());
        self.count_out(cache, &entry);
        let context = self.context();
        let state = self.state();
        state.order.evicted(header, id, context);
        state.totals_of(cache.meta.layer.index).evictions += 1;
        state.dead -= Usage::entry(header.charge());
        if let Some(notification) = notification {
            state.notifications.push(notification);
        }
        state.garbage.retire_entry(entry);
    }

    /// Keeps a pinned entry out of the policy's sight, so that no eviction meets it twice.
    #[cold]
    fn park(&mut self, node: Node) {
        self.cleaner.parked_bytes.fetch_add(node.charge(), Relaxed);
        self.state().parked.push(node);
    }

    pub(super) fn remove_parked(&mut self, entry: &Header) -> Node {
        self.cleaner.parked_bytes.fetch_sub(entry.charge(), Relaxed);
        self.state().parked.remove(entry.position())
    }
}
