//! Eviction policies: plain single-threaded code that orders the entries of one shard.
//!
//! A hit never calls a policy. It leaves an [`AccessStamp`](crate::raw::AccessStamp) in the entry, and the
//! policy reads that when eviction gets there.

mod adaptive;
mod byte_clock;
mod capacity;
mod dispatch;
mod generational;
mod ghost;
mod queue;
mod safety_net;
mod sample;
mod shared;
#[cfg(all(test, not(any(shuttle, cache_loom))))]
mod tests;
mod two_queue;

pub(crate) use byte_clock::SharedTick;
pub(crate) use capacity::{PolicyCapacity, Sizes};
pub(crate) use dispatch::{PolicyImpl, ghosts_per_entry, max_ghosts};
pub(crate) use ghost::{GhostCache, GhostId, GhostView};
pub(crate) use queue::{QUEUE_BYTES_PER_ENTRY, Queue};
pub(crate) use safety_net::{LookUps, Origin};
pub(crate) use sample::Sample;
pub(crate) use shared::PolicyShared;

use crate::raw::{Header, LocalHandle, Node};
use crate::util::FIBONACCI;
use adaptive::{Aim, TICKS_PER_CAPACITY};
use byte_clock::{ByteClock, TickRate};
use std::time::SystemTime;

/// Orders the entries of one shard. A load calls `take_ghost`, then `victim` and `evicted` until there
/// is room, then `admit`. No call's work grows with the number of entries or caches.
pub(crate) trait EvictionPolicy: Send {
    fn capacity(&mut self) -> &mut PolicyCapacity;

    fn resize(&mut self, sizes: Sizes, context: PolicyContext<'_>) {
        self.capacity().set(sizes, context);
    }

    /// Looks up, and forgets, a key that is about to be admitted.
    fn take_ghost(&mut self, id: GhostId, context: PolicyContext<'_>) -> Option<GhostEntry>;

    /// It must call [`PolicyCapacity::count_admission`], or the clock never ticks. Queue 255 is taken.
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

    /// Takes what another shard gave up, with the standing that it had there.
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

/// Pops from one of several queues, chosen by its part of `total` entries. `None` if the choice falls
/// outside them. `turn` makes the choices of successive calls even.
pub(super) fn pop_in_proportion(
    queues: &mut [&mut Queue],
    total: usize,
    turn: &mut u32,
) -> Option<Node> {
    *turn = turn.wrapping_add((FIBONACCI >> 32) as u32);
    let mut chosen = ((u64::from(*turn) * total as u64) >> 32) as usize;
    for queue in queues {
        if chosen < queue.len() {
            return queue.pop();
        }
        chosen -= queue.len();
    }
    None
}
