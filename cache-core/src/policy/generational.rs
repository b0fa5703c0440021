//! Generations: least recently used, to the nearest twentieth of the limit.
//!
//! The newest generation is *current*, and a hit stamps an entry with its number. Once it has
//! taken in its share of new data it becomes *non-current*. The oldest turns *stale* when cleaning
//! reaches it: its entries are evicted as room is needed, except those that a hit has since
//! claimed for a later generation, which move there.

use super::{GhostId, Order, Queue, Recollection, Space};
use crate::CleanerStats;
use crate::raw::{Header, Node, Touch};
use std::collections::VecDeque;
use std::time::SystemTime;

const GENERATIONS_PER_LIMIT: u64 = 20;
/// Queues are numbered by the generation's low bits, so no more can be alive.
const MOST_GENERATIONS: usize = 128;
/// Bounds one eviction's work when nearly everything has been read again.
const MOST_MOVES: usize = 512;

pub(super) struct Generations {
    /// Oldest first, numbered consecutively; the last is current. Never empty.
    generations: VecDeque<Generation>,
    current: u32,
    stored_since_rotation: u64,
    rotations: u64,
    cleaned: u64,
}

struct Generation {
    entries: Queue,
    started: SystemTime,
}

impl Generation {
    fn new(number: u32) -> Self {
        let id = (number as usize % MOST_GENERATIONS) as u8;
        Self { entries: Queue::new(id), started: SystemTime::now() }
    }
}

impl Generations {
    pub(super) fn new() -> Self {
        let generations = VecDeque::from([Generation::new(0)]);
        Self { generations, current: 0, stored_since_rotation: 0, rotations: 0, cleaned: 0 }
    }

    fn rotate(&mut self) {
        self.tidy();
        if self.generations.len() < MOST_GENERATIONS {
            self.current = self.current.wrapping_add(1);
            self.generations.push_back(Generation::new(self.current));
            self.stored_since_rotation = 0;
            self.rotations += 1;
        }
    }
}

impl Order for Generations {
    fn tick(&self) -> u32 {
        self.current
    }

    fn recall(&mut self, _: GhostId, _: Space) -> Recollection {
        None
    }

    fn admit(&mut self, node: Node, _: Recollection, space: Space) {
        self.stored_since_rotation += node.charge();
        self.restore(node);
        if self.stored_since_rotation >= space.capacity / GENERATIONS_PER_LIMIT {
            self.rotate();
        }
    }

    fn victim(&mut self, _: Space) -> Option<Node> {
        for moves in 0.. {
            self.tidy();
            let node = self.generations[0].entries.pop()?;
            let last = self.generations.len() - 1;
            let claimed_by = last.saturating_sub(node.touch().idle(self.current) as usize);
            if claimed_by == 0 || moves == MOST_MOVES {
                return Some(node);
            }
            self.generations[claimed_by].entries.push(node);
        }
        None
    }

    fn evicted(&mut self, _: &Header, _: GhostId, _: Space) {}

    fn restore(&mut self, node: Node) {
        // Saturated, so that hits write only when the generation changes.
        node.set_touch(Touch { tick: self.current, hits: Touch::MOST_HITS });
        let last = self.generations.len() - 1;
        self.generations[last].entries.push(node);
    }

    fn remove(&mut self, header: &Header) -> Option<Node> {
        let oldest = self.generations[0].entries.id();
        let index = usize::from(header.place().0.wrapping_sub(oldest)) % MOST_GENERATIONS;
        self.generations.get_mut(index)?.entries.remove(header)
    }

    fn tidy(&mut self) {
        while self.generations.len() > 1 && self.generations[0].entries.is_empty() {
            self.generations.pop_front();
            self.cleaned += 1;
        }
    }

    fn queues(&self) -> Vec<&Queue> {
        self.generations.iter().map(|generation| &generation.entries).collect()
    }

    fn report(&self, stats: &mut CleanerStats) {
        stats.generations_started = self.rotations;
        stats.generations_cleaned = self.cleaned;
        stats.oldest_unix_nanos = super::unix_nanos(self.generations[0].started);
    }
}
