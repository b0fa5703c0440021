//! A shard's view of its cleaner's size, clocks and ghosts.

use super::dispatch::{max_ghosts, ticks_per_capacity};
use super::{GhostEntry, GhostId, GhostView, PolicyContext, TickRate};

/// The sizes that a policy works with. They change slowly, so its shard sets them now and then.
pub(crate) struct PolicyCapacity {
    /// The room that the cleaner can count on, and this shard's part of it.
    pub(super) cleaner: u64,
    pub(super) shard: u64,
    pub(super) tick_rate: TickRate,
    ghosts: GhostView,
    /// Bytes that have yet to be added to the cleaner's clocks.
    uncounted_admitted: u64,
    uncounted_evicted: [u64; 2],
}

/// All but `shard_capacity` are the whole cleaner's.
#[derive(Clone, Copy)]
pub(crate) struct Sizes {
    pub(crate) cap: u64,
    pub(crate) capacity: u64,
    pub(crate) shard_capacity: u64,
    pub(crate) shards: usize,
    pub(crate) entries: usize,
}

impl PolicyCapacity {
    pub(super) fn new() -> Self {
        Self {
            cleaner: 0,
            shard: 0,
            tick_rate: TickRate::new(0, 1, 1),
            ghosts: GhostView::default(),
            uncounted_admitted: 0,
            uncounted_evicted: [0; 2],
        }
    }

    pub(crate) fn set(
        &mut self,
        sizes: Sizes,
        PolicyContext { shared, thread }: PolicyContext<'_>,
    ) {
        (self.cleaner, self.shard) = (sizes.capacity, sizes.shard_capacity);
        self.tick_rate =
            TickRate::new(sizes.capacity, ticks_per_capacity(shared.kind), sizes.shards);
        shared.safety_net.set_capacity(sizes.capacity);
        let max_keys = max_ghosts(shared.kind, sizes.entries, sizes.cap);
        shared.ghosts.review(thread, &mut self.ghosts, max_keys);
    }

    /// Advances the time by an admitted entry's bytes.
    #[inline]
    pub(super) fn count_admission(&mut self, bytes: u64, context: PolicyContext<'_>) {
        let clock = &context.shared.admitted;
        let has_ticked = clock.advance(&mut self.uncounted_admitted, bytes, &self.tick_rate);
        if has_ticked {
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
