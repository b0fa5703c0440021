//! 2Q (Johnson and Shasha, 1994), with the queue sizes that OrientDB uses.
//!
//! Newcomers pass through `a1in`, and their keys are remembered in `a1out`. A key that returns
//! while remembered joins `am`. Hits take no lock, so an entry of `am` moves to the head when
//! eviction finds that it was read, rather than at the read.

use super::{GhostId, Order, Queue, Recollection, Space};
use crate::raw::{Header, Node, Touch};
use hashbrown::HashTable;
use std::collections::VecDeque;

/// Up to one ghost per entry: 16 bytes in a ring and 5 in an index, each with room to double.
pub(super) const GHOST_BYTES_PER_ENTRY: u64 = 44;

const A1IN: u8 = 0;
const AM: u8 = 1;
const MOST_SECOND_CHANCES: usize = 256;
const FEWEST_GHOSTS: usize = 16;

pub(super) struct TwoQueue {
    a1in: Queue,
    am: Queue,
    a1out: Ghosts,
}

impl TwoQueue {
    pub(super) fn new() -> Self {
        Self { a1in: Queue::new(A1IN), am: Queue::new(AM), a1out: Ghosts::default() }
    }

    fn most_ghosts(&self) -> usize {
        (self.a1in.len() + self.am.len()).max(FEWEST_GHOSTS)
    }
}

impl Order for TwoQueue {
    fn tick(&self) -> u32 {
        0
    }

    fn recall(&mut self, id: GhostId, _: Space) -> Recollection {
        self.a1out.take(id).then_some(0)
    }

    fn admit(&mut self, node: Node, recollection: Recollection, _: Space) {
        node.set_touch(Touch::default());
        node.set_mark(if recollection.is_some() { AM } else { A1IN });
        self.restore(node);
    }

    fn victim(&mut self, space: Space) -> Option<Node> {
        if self.a1in.bytes() > space.capacity / 4 || self.am.is_empty() {
            return self.a1in.pop();
        }
        for _ in 0..MOST_SECOND_CHANCES {
            let node = self.am.pop()?;
            if node.touch().hits == 0 {
                return Some(node);
            }
            node.set_touch(Touch::default());
            self.am.push(node);
        }
        self.am.pop()
    }

    fn evicted(&mut self, header: &Header, id: GhostId, space: Space) {
        if header.place().0 == A1IN {
            self.a1out.push(id, header.charge());
        }
        self.a1out.trim(space.capacity / 2, self.most_ghosts());
    }

    fn restore(&mut self, node: Node) {
        if node.mark() == AM { self.am.push(node) } else { self.a1in.push(node) }
    }

    fn remove(&mut self, header: &Header) -> Option<Node> {
        if header.place().0 == AM { self.am.remove(header) } else { self.a1in.remove(header) }
    }

    fn tidy(&mut self) {
        self.a1out.trim(u64::MAX, self.most_ghosts());
    }

    fn queues(&self) -> Vec<&Queue> {
        vec![&self.am, &self.a1in]
    }

    #[cfg(test)]
    fn ghosts(&self) -> Vec<GhostId> {
        self.a1out.ring.iter().filter(|ghost| ghost.bytes.is_some()).map(|ghost| ghost.id).collect()
    }
}

/// Evicted keys, exactly and in order.
#[derive(Default)]
struct Ghosts {
    ring: VecDeque<Ghost>,
    /// Wrapping sequence numbers; the ring's front is number `first`.
    index: HashTable<u32>,
    first: u32,
    bytes: u64,
}

struct Ghost {
    id: GhostId,
    /// `None` once the key has returned.
    bytes: Option<u32>,
}

impl Ghosts {
    fn push(&mut self, id: GhostId, bytes: u64) {
        let Self { ring, index, first, .. } = self;
        let bytes = u32::try_from(bytes).unwrap_or(u32::MAX);
        let number = first.wrapping_add(ring.len() as u32);
        ring.push_back(Ghost { id, bytes: Some(bytes) });
        index.insert_unique(id.0, number, |number| ring[number.wrapping_sub(*first) as usize].id.0);
        self.bytes += u64::from(bytes);
    }

    fn take(&mut self, id: GhostId) -> bool {
        let Self { ring, index, first, .. } = self;
        let at = |number: u32| number.wrapping_sub(*first) as usize;
        let Ok(found) = index.find_entry(id.0, |&number| ring[at(number)].id == id) else {
            return false;
        };
        self.bytes -= ring[at(found.remove().0)].bytes.take().map_or(0, u64::from);
        true
    }

    fn trim(&mut self, most_bytes: u64, most_ghosts: usize) {
        while self.bytes > most_bytes || self.ring.len() > most_ghosts {
            let Some(oldest) = self.ring.pop_front() else { break };
            if let Ok(found) = self.index.find_entry(oldest.id.0, |&number| number == self.first) {
                found.remove();
            }
            self.bytes -= oldest.bytes.map_or(0, u64::from);
            self.first = self.first.wrapping_add(1);
        }
        if self.ring.capacity() > 2 * (most_ghosts + 1) {
            let Self { ring, index, first, .. } = self;
            ring.shrink_to(most_ghosts + 1);
            index.shrink_to_fit(|number| ring[number.wrapping_sub(*first) as usize].id.0);
        }
    }
}
