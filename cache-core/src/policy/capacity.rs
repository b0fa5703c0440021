//! A shard's view of its cleaner's size, clocks and ghosts.

use super::dispatch::{max_ghosts, ticks_per_capacity};
use super::{GhostEntry, GhostId, GhostView, PolicyContext, TickRate};
use crate::Policy;

/// The sizes that a policy works with. They change slowly, so its shard sets them now and then.
pub(crate) struct PolicyCapacity {
    /// The room that the cleaner can count on, and this shard's part of it.
    pub(super) capacity: u64,
    pub(super) shard_capacity: u64,
    pub(super) tick_rate: TickRate,
    ghosts: GhostView,
    /// Bytes that have yet to be added to the cleaner's clocks.
    uncounted_admitted: u64,
    uncounted_evicted: [u64; 2],
}

impl PolicyCapacity {
    pub(super) fn new() -> Self {
        Self {
            capacity: 0,
            shard_capacity: 0,
            tick_rate: TickRate::new(0, 1, 1),
            ghosts: GhostView::default(),
            uncounted_admitted: 0,
            uncounted_evicted: [0; 2],
        }
    }

    pub(crate) fn set_capacity(&mut self, policy: Policy, cleaner: u64, shard: u64, shards: usize) {
        (self.capacity, self.shard_capacity) = (cleaner, shard);
        self.tick_rate = TickRate::new(cleaner, ticks_per_capacity(policy), shards);
    }

    /// `entries` and `cap` are the whole cleaner's.
    pub(crate) fn set_entries(
        &mut self,
        entries: usize,
        cap: u64,
        PolicyContext { shared, thread }: PolicyContext<'_>,
    ) {
        shared.safety_net.set_capacity(self.capacity);
        shared.ghosts.review(thread, &mut self.ghosts, max_ghosts(shared.policy, entries, cap));
    }

    /// Advances the time by an admitted entry's bytes.
    #[inline]
    pub(super) fn count_admission(&mut self, bytes: u64, context: PolicyContext<'_>) {
        if context.shared.admitted.advance(&mut self.uncounted_admitted, bytes, &self.tick_rate) {
            context.shared.publish_tick();
        }
    }

    /// Advances one of the two clocks of eviction, and returns its time.
    #[inline]
    pub(super) fn count_eviction(
        &mut self,
        clock: usize,
        bytes: u64,
        context: PolicyContext<'_>,
    ) -> u64 {
        let evicted = &context.shared.evicted[clock];
        evicted.advance(&mut self.uncounted_evicted[clock], bytes, &self.tick_rate);
        evicted.ticks()
    }

    #[inline]
    pub(super) fn insert_ghost(&self, id: GhostId, note: GhostEntry, context: PolicyContext<'_>) {
        context.shared.ghosts.insert_ghost(context.thread, &self.ghosts, id, note.0);
    }

    #[inline]
    pub(super) fn take_ghost(&self, id: GhostId, context: PolicyContext<'_>) -> Option<GhostEntry> {
        context.shared.ghosts.take(context.thread, &self.ghosts, id).map(GhostEntry)
    }
}
