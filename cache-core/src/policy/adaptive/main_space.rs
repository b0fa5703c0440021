//! The entries that have earned a place, and the search for the weakest of them.
//!
//! Entries stay where they are while a hand sweeps over them, as in CLOCK, so taking a sample
//! writes to nothing.

use crate::policy::Queue;
use crate::policy::safety_net::MIN_MISS_BYTES;
use crate::raw::{Header, Node};

/// An entry is large at this multiple of the mean of the others.
const LARGE_SIZE: u64 = 4;
const ORDINARY: u8 = 0;
const LARGE: u8 = 1;

pub(super) struct MainSpace {
    /// Ordinary entries, and large ones. Those hold many of the bytes, but a sample of all entries
    /// would rarely meet one.
    pub(super) queues: [Queue; 2],
    hands: [u32; 2],
    /// If not, every entry counts as ordinary.
    has_classes: bool,
}

/// Where an entry was, and its score. If another has moved there since, that serves as a sample.
#[derive(Clone, Copy)]
pub(super) struct Sample {
    queue: u8,
    position: u32,
    pub(super) score: f32,
}

impl MainSpace {
    pub(super) fn new(has_classes: bool) -> Self {
        Self { queues: [ORDINARY, LARGE].map(Queue::new), hands: [0; 2], has_classes }
    }

    /// Whether loading one of its entries again would cost many times what an ordinary one does.
    #[inline]
    pub(super) fn is_large(entry: &Header) -> bool {
        entry.queue() == LARGE && entry.charge() > LARGE_SIZE * MIN_MISS_BYTES
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.queues.iter().map(Queue::len).sum()
    }

    #[inline]
    pub(super) fn queue(&mut self, id: u8) -> &mut Queue {
        &mut self.queues[usize::from(id == LARGE)]
    }

    pub(super) fn push(&mut self, node: Node) {
        self.queue(self.class_of(&node)).push(node);
    }

    /// The weakest of an earlier sample, and of the next `count` entries of each class.
    #[inline]
    pub(super) fn find_weakest(
        &mut self,
        earlier: Option<Sample>,
        count: usize,
        score: impl Fn(&Header) -> f32,
    ) -> Option<Sample> {
        let sample = |entry: &Node| Sample {
            queue: entry.queue(),
            position: entry.position(),
            score: score(entry),
        };
        let mut weakest = earlier.and_then(|it| self.queue(it.queue).get(it.position).map(sample));
        for (queue, hand) in self.queues.iter().zip(&mut self.hands) {
            for _ in 0..count.min(queue.len()) {
                let Some(next) = queue.sweep(hand).map(sample) else { break };
                if weakest.is_none_or(|weakest| next.score < weakest.score) {
                    weakest = Some(next);
                }
            }
        }
        weakest
    }

    /// Takes the entry of a sample that has just been found.
    pub(super) fn remove(&mut self, weakest: Sample) -> Node {
        self.queue(weakest.queue).remove(weakest.position)
    }

    /// Like `remove`, and takes in `node`. In the same place, the hand reaches that last.
    pub(super) fn exchange(&mut self, weakest: Sample, node: Node) -> Node {
        let victim = if self.class_of(&node) == weakest.queue {
            self.queue(weakest.queue).replace(weakest.position, node)
        } else {
            let victim = self.remove(weakest);
            self.push(node);
            victim
        };
        self.reclassify();
        victim
    }

    /// Moves the entry that each hand passed last, if the mean size has changed its class.
    fn reclassify(&mut self) {
        for id in [ORDINARY, LARGE] {
            let position = self.hands[usize::from(id)].wrapping_sub(1);
            let entry = self.queues[usize::from(id)].get(position);
            if entry.is_some_and(|entry| self.class_of(entry) != id) {
                let node = self.queue(id).remove(position);
                self.push(node);
            }
        }
    }

    #[inline]
    fn class_of(&self, entry: &Header) -> u8 {
        let ordinary = &self.queues[usize::from(ORDINARY)];
        let is_large = entry.charge().saturating_mul(ordinary.len() as u64)
            > ordinary.bytes().saturating_mul(LARGE_SIZE);
        if is_large && self.has_classes { LARGE } else { ORDINARY }
    }
}
