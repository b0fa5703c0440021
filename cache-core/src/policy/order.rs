//! The seam between a shard and its policy.

use super::{Clock, GhostId, History, Pace, Policy, Queue};
use crate::raw::{Header, Node, Stamp, Thread};
use crossbeam_utils::CachePadded;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::SystemTime;

/// Orders the entries of one shard. A load calls `recall`, then `victim` and `evicted` until there
/// is room, then `admit`. No call's work grows with the number of entries or caches.
pub(crate) trait Order: Send {
    /// Looks up, and forgets, a key that is about to be admitted.
    fn recall(&mut self, id: GhostId, context: &Context<'_>) -> Option<GhostNote>;

    fn admit(&mut self, node: Node, ghost: Option<GhostNote>, context: &Context<'_>);

    /// Gives up the entry that is worth least, to make room for `incoming` bytes.
    fn victim(&mut self, incoming: u64, context: &Context<'_>) -> Option<Node>;

    /// Confirms that the last victim was evicted, rather than found pinned.
    fn evicted(&mut self, entry: &Header, id: GhostId, context: &Context<'_>);

    /// Takes back a victim that was not evicted.
    fn restore(&mut self, node: Node, context: &Context<'_>);

    /// Gives up an entry for another shard. A run of calls takes from each queue in proportion.
    fn surrender(&mut self) -> Option<Node>;

    /// Takes what another shard surrendered, with the standing that it had there.
    fn adopt(&mut self, node: Node, context: &Context<'_>);

    /// The queue of an entry that it holds.
    fn queue_of(&mut self, entry: &Header) -> &mut Queue;

    fn queues(&self) -> Vec<&Queue>;

    /// For a policy that keeps generations.
    fn oldest_generation(&self) -> Option<GenerationStart> {
        None
    }

    /// Forgets queues that have emptied.
    fn tidy(&mut self, _context: &Context<'_>) {}
}

/// What a policy remembered of an evicted key, in its own encoding.
#[derive(Clone, Copy)]
pub(crate) struct GhostNote(pub(super) u32);

#[derive(Clone, Copy)]
pub(crate) struct GenerationStart {
    pub(crate) number: u64,
    pub(crate) time: SystemTime,
}

/// What all the shards of a cleaner have in common, so that they rank entries alike.
pub(crate) struct Common {
    pub(crate) policy: Policy,
    pub(crate) history: History,
    pub(crate) admitted: Clock,
    /// What has been evicted from the queue for newcomers, and from the rest.
    pub(super) evicted: [Clock; 2],
    /// The tick of `admitted`, on a cache line that is written only when that changes.
    pub(crate) stamp: Arc<CachePadded<AtomicU32>>,
}

/// A cleaner as one of its shards sees it.
pub(crate) struct Context<'a> {
    pub(crate) common: &'a Common,
    pub(crate) thread: &'a Thread,
    /// The room that the cleaner can count on, and this shard's part of it.
    pub(crate) capacity: u64,
    pub(crate) shard_capacity: u64,
    /// In the whole cleaner.
    pub(crate) entries: usize,
    pub(crate) shards: usize,
}

impl Common {
    pub(crate) fn new(policy: Policy) -> Self {
        Self {
            policy,
            history: History::default(),
            admitted: Clock::default(),
            evicted: Default::default(),
            stamp: Arc::new(AtomicU32::new(Stamp::at(0).0).into()),
        }
    }

    /// The time that hits stamp entries with. Only its low 24 bits are kept.
    #[inline]
    pub(crate) fn tick(&self) -> u32 {
        Stamp(self.stamp.load(Relaxed)).tick()
    }
}

impl Context<'_> {
    /// Advances the time by an admitted entry's bytes.
    #[inline]
    pub(super) fn count_admission(&self, uncounted: &mut u64, bytes: u64) {
        let Common { admitted, stamp, .. } = self.common;
        if admitted.advance(uncounted, bytes, self.pace()) {
            stamp.store(Stamp::at(admitted.ticks() as u32).0, Relaxed);
        }
    }

    #[inline]
    pub(super) fn pace(&self) -> Pace {
        let ticks = self.common.policy.ticks_per_capacity();
        let bytes_per_tick = self.common.policy.bytes_per_tick(self.capacity);
        Pace { bytes_per_tick, most_ticks: ticks.into(), shards: self.shards }
    }

    #[inline]
    pub(super) fn remember(&self, id: GhostId, note: GhostNote) {
        let most_keys = self.entries * self.common.policy.ghosts_per_entry();
        self.common.history.remember(self.thread, id, note.0, most_keys);
    }

    #[inline]
    pub(super) fn recall(&self, id: GhostId) -> Option<GhostNote> {
        self.common.history.take(self.thread, id).map(GhostNote)
    }
}

/// Pops from one of several queues, chosen in proportion to their lengths. `turn` makes the choices
/// of successive calls even.
pub(super) fn pop_in_proportion(queues: &mut [&mut Queue], turn: &mut u32) -> Option<Node> {
    *turn = turn.wrapping_add(0x9e37_79b9);
    let total: u64 = queues.iter().map(|queue| queue.len() as u64).sum();
    let mut chosen = ((u64::from(*turn) * total) >> 32) as usize;
    for queue in queues {
        if chosen < queue.len() {
            return queue.pop();
        }
        chosen -= queue.len();
    }
    None
}
