//! Generations: least recently used, to the nearest twentieth of the limit.
//!
//! The newest generation is *current*, and a hit stamps an entry with its number. Once it has
//! taken in its share of new data it becomes *non-current*. The oldest turns *stale* when cleaning
//! reaches it: its entries are evicted as room is needed, except those that a hit has since
//! claimed for a later generation, which move there.

use super::GenerationStart;
use super::{Arrival, EvictionPolicy, GhostEntry, GhostId, PolicyCapacity, PolicyContext, Queue};
use crate::raw::{AccessStamp, Header, Node};
use std::collections::VecDeque;
use std::time::SystemTime;

pub(super) const GENERATIONS_PER_CAPACITY: u32 = 20;
/// Queue numbers wrap at this, so no more can be alive. The newest then stays current for longer.
const MAX_GENERATIONS: usize = 128;
/// Bounds one eviction's work when nearly everything has been read again.
const MAX_MOVES: usize = 512;

pub(super) struct Generations {
    /// Oldest first, and never empty. Their numbers are ticks of the cleaner's clock, so a shard
    /// that has been idle skips some.
    generations: VecDeque<Generation>,
    capacity: PolicyCapacity,
}

struct Generation {
    entries: Queue,
    start: GenerationStart,
}

impl Generation {
    fn new(queue: u8, number: u64) -> Self {
        let start = GenerationStart { number, time: SystemTime::now() };
        Self { entries: Queue::new(queue % MAX_GENERATIONS as u8), start }
    }
}

impl Generations {
    pub(super) fn new() -> Self {
        Self {
            generations: VecDeque::from([Generation::new(0, 0)]),
            capacity: PolicyCapacity::new(),
        }
    }

    /// Starts a generation if the clock has moved on, and returns the time.
    fn catch_up(&mut self, context: PolicyContext<'_>) -> u64 {
        let now = context.shared.admitted.ticks();
        let newest = &self.generations[self.generations.len() - 1];
        if newest.start.number < now {
            let queue = newest.entries.id() + 1;
            self.drop_emptied();
            if self.generations.len() < MAX_GENERATIONS {
                self.generations.push_back(Generation::new(queue, now));
            }
        }
        now
    }

    fn drop_emptied(&mut self) {
        while self.generations.len() > 1 && self.generations[0].entries.is_empty() {
            self.generations.pop_front();
        }
    }

    /// The index of the generation in which an entry was last read.
    fn last_read_in(&self, entry: &Header, now: u64) -> usize {
        let read_at = now.saturating_sub(entry.stamp().idle(now as u32).into());
        let later = self.generations.partition_point(|it| it.start.number <= read_at);
        later.saturating_sub(1)
    }
}

impl EvictionPolicy for Generations {
    fn capacity(&mut self) -> &mut PolicyCapacity {
        &mut self.capacity
    }

    fn take_ghost(&mut self, _: GhostId, _: PolicyContext<'_>) -> Option<GhostEntry> {
        None
    }

    fn admit(&mut self, node: Node, _: Arrival, context: PolicyContext<'_>) {
        let charge = node.charge();
        self.restore(node, context);
        self.capacity.count_admission(charge, context);
        self.catch_up(context);
    }

    fn victim(&mut self, _: u64, context: PolicyContext<'_>) -> Option<Node> {
        let now = self.catch_up(context);
        for moves in 0.. {
            self.drop_emptied();
            let node = self.generations[0].entries.pop()?;
            let claimed_by = self.last_read_in(&node, now);
            if claimed_by == 0 || moves == MAX_MOVES {
                return Some(node);
            }
            self.generations[claimed_by].entries.push(node);
        }
        None
    }

    fn evicted(&mut self, _: &Header, _: GhostId, _: PolicyContext<'_>) {}

    fn restore(&mut self, node: Node, context: PolicyContext<'_>) {
        let now = self.catch_up(context);
        node.set_stamp(AccessStamp { tick: now as u32, hits: 0 });
        let newest = self.generations.len() - 1;
        self.generations[newest].entries.push(node);
    }

    fn migrate_out(&mut self, _: PolicyContext<'_>) -> Option<Node> {
        self.drop_emptied();
        self.generations[0].entries.pop()
    }

    fn migrate_in(&mut self, node: Node, context: PolicyContext<'_>) {
        let now = self.catch_up(context);
        let index = self.last_read_in(&node, now);
        self.generations[index].entries.push(node);
    }

    fn queue_of(&mut self, entry: &Header) -> &mut Queue {
        let oldest = self.generations[0].entries.id();
        let index = usize::from(entry.queue().wrapping_sub(oldest)) % MAX_GENERATIONS;
        &mut self.generations[index].entries
    }

    fn queues(&self) -> Vec<&Queue> {
        self.generations.iter().map(|generation| &generation.entries).collect()
    }

    fn oldest_generation(&self) -> Option<GenerationStart> {
        Some(self.generations[0].start)
    }

    fn tidy(&mut self, context: PolicyContext<'_>) {
        self.catch_up(context);
        self.drop_emptied();
    }
}
