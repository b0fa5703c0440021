//! The victims that the safety net has spared, in the order of their last use.

use crate::policy::Queue;
use crate::policy::safety_net::MAX_REACH;
use crate::raw::{Header, Node, ticks_between};

/// The number of the first of its queues. The main space has those before.
const FIRST_QUEUE: u8 = 2;
const QUEUES: u32 = MAX_REACH.next_power_of_two();

/// An LRU to the nearest tick. An entry that is read stays where it is until its turn comes.
#[derive(Default)]
pub(super) struct Fallback {
    /// A ring, with a queue for each tick. It is allocated for the first entry.
    queues: Vec<Queue>,
    /// The queues of earlier ticks are empty.
    oldest_tick: u32,
    len: usize,
}

/// The first entry of the oldest queue.
pub(super) struct Oldest {
    pub(super) node: Node,
    /// It has been used since it was queued.
    pub(super) was_used: bool,
}

impl Fallback {
    pub(super) fn has_queue(id: u8) -> bool {
        u32::from(id.wrapping_sub(FIRST_QUEUE)) < QUEUES
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn push(&mut self, node: Node, now: u32) {
        if self.queues.is_empty() {
            self.queues = (FIRST_QUEUE..).take(QUEUES as usize).map(Queue::new).collect();
        }
        let idle = idle_in_ring(node.stamp().tick, now);
        let tick = now.wrapping_sub(idle);
        if self.len == 0 || idle > idle_in_ring(self.oldest_tick, now) {
            self.oldest_tick = tick;
        }
        self.queues[(tick % QUEUES) as usize].push(node);
        self.len += 1;
    }

    /// `None` unless some entry was queued under a tick that is at least `min_idle` ago.
    #[inline]
    pub(super) fn pop(&mut self, min_idle: u32, now: u32) -> Option<Oldest> {
        if self.len == 0 {
            return None;
        }
        for idle in (min_idle..idle_in_ring(self.oldest_tick, now) + 1).rev() {
            self.oldest_tick = now.wrapping_sub(idle);
            let queue = &mut self.queues[(self.oldest_tick % QUEUES) as usize];
            if let Some(node) = queue.pop() {
                queue.shrink_if_empty();
                self.len -= 1;
                let was_used = node.stamp().idle(now) < idle;
                return Some(Oldest { node, was_used });
            }
        }
        None
    }

    pub(super) fn remove(&mut self, entry: &Header) -> Node {
        self.len -= 1;
        let queue = self.queue_of(entry);
        let node = queue.remove(entry.position());
        queue.shrink_if_empty();
        node
    }

    /// For an exchange, which leaves the number of entries as it is.
    pub(super) fn queue_of(&mut self, entry: &Header) -> &mut Queue {
        &mut self.queues[usize::from(entry.queue() - FIRST_QUEUE)]
    }

    pub(super) fn queues(&self) -> &[Queue] {
        &self.queues
    }
}

/// Entries that are older than the ring is long share the queues of later ticks.
#[inline]
fn idle_in_ring(tick: u32, now: u32) -> u32 {
    ticks_between(tick, now).min(QUEUES - 1)
}
