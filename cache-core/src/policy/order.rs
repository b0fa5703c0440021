//! The seam between a shard and its policy.

use super::{GhostId, GhostView, Origin, Policy, PolicyShared, Queue, TickRate};
use crate::raw::{Header, LocalHandle, Node};
use std::time::SystemTime;

/// Orders the entries of one shard. A load calls `take_ghost`, then `victim` and `evicted` until there
/// is room, then `admit`. No call's work grows with the number of entries or caches.
pub(crate) trait EvictionPolicy: Send {
    fn scale(&mut self) -> &mut PolicyCapacity;

    /// Called after the scale has been set.
    fn rescaled(&mut self) {}

    /// Looks up, and forgets, a key that is about to be admitted.
    fn take_ghost(&mut self, id: GhostId, context: PolicyContext<'_>) -> Option<GhostEntry>;

    fn admit(&mut self, node: Node, arrival: Arrival, context: PolicyContext<'_>);

    /// Gives up the entry that is worth least, to make room for `incoming` bytes.
    fn victim(&mut self, incoming: u64, context: PolicyContext<'_>) -> Option<Node>;

    /// The likely next victim, unless it is so new that it is still in the processor's caches.
    fn distant_victim(&self) -> Option<&Node> {
        None
    }

    /// Confirms that the last victim was evicted, rather than found pinned.
    fn evicted(&mut self, entry: &Header, id: GhostId, context: PolicyContext<'_>);

    /// Takes back a victim that was not evicted.
    fn restore(&mut self, node: Node, context: PolicyContext<'_>);

    /// Gives up an entry for another shard. A run of calls takes from each queue in proportion.
    fn migrate_out(&mut self, context: PolicyContext<'_>) -> Option<Node>;

    /// Takes what another shard surrendered, with the standing that it had there.
    fn migrate_in(&mut self, node: Node, context: PolicyContext<'_>);

    /// The queue of an entry that it holds.
    fn queue_of(&mut self, entry: &Header) -> &mut Queue;

    /// Takes out an entry that it holds.
    fn remove(&mut self, entry: &Header) -> Node {
        self.queue_of(entry).remove(entry.position())
    }

    fn queues(&self) -> Vec<&Queue>;

    /// For a policy that keeps generations.
    fn oldest_generation(&self) -> Option<GenerationStart> {
        None
    }

    /// Forgets queues that have emptied.
    fn tidy(&mut self, _context: PolicyContext<'_>) {}
}

/// What is known of an entry that is being admitted.
#[derive(Clone, Copy)]
pub(crate) struct Arrival {
    pub(crate) id: GhostId,
    pub(crate) ghost: Option<GhostEntry>,
    pub(crate) origin: Origin,
}

/// What a policy remembered of an evicted key, in its own encoding.
#[derive(Clone, Copy)]
pub(crate) struct GhostEntry(pub(super) u32);

#[derive(Clone, Copy)]
pub(crate) struct GenerationStart {
    pub(crate) number: u64,
    pub(crate) time: SystemTime,
}

/// The cleaner that a policy is called in, and the thread that calls it.
#[derive(Clone, Copy)]
pub(crate) struct PolicyContext<'a> {
    pub(crate) shared: &'a PolicyShared,
    pub(crate) thread: &'a LocalHandle,
}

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
        self.tick_rate = TickRate::new(cleaner, policy.ticks_per_capacity(), shards);
    }

    /// `entries` and `cap` are the whole cleaner's.
    pub(crate) fn set_entries(
        &mut self,
        entries: usize,
        cap: u64,
        PolicyContext { shared, thread }: PolicyContext<'_>,
    ) {
        shared.safety_net.set_capacity(self.capacity);
        shared.ghosts.review(thread, &mut self.ghosts, shared.policy.max_ghosts(entries, cap));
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

/// Pops from one of several queues, chosen by its part of `total` entries. `None` if the choice falls
/// outside them. `turn` makes the choices of successive calls even.
pub(super) fn pop_in_proportion(
    queues: &mut [&mut Queue],
    total: usize,
    turn: &mut u32,
) -> Option<Node> {
    *turn = turn.wrapping_add(0x9e37_79b9);
    let mut chosen = ((u64::from(*turn) * total as u64) >> 32) as usize;
    for queue in queues {
        if chosen < queue.len() {
            return queue.pop();
        }
        chosen -= queue.len();
    }
    None
}
