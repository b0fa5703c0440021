//! 2Q (Johnson and Shasha, 1994), with the queue sizes that OrientDB uses.
//!
//! Newcomers pass through `a1in`, and their keys are remembered in `a1out`. A key that returns
//! while remembered joins `am`. Hits take no lock, so an entry of `am` moves to the head when
//! eviction finds that it was read, rather than at the read.
//!
//! `a1out` is the cleaner's ghosts. A key counts as in it until half the capacity's worth has left
//! `a1in` behind it.

use super::pop_in_proportion;
use super::{Arrival, EvictionPolicy, GhostEntry, GhostId, PolicyCapacity, PolicyContext, Queue};
use crate::raw::{AccessStamp, Header, Node};

/// Half an entry's worth are wanted. The rest keeps the lossy table from dropping those early.
pub(super) const GHOSTS_PER_ENTRY: f32 = 2.0;

const A1IN: u8 = 0;
const AM: u8 = 1;
const MAX_SECOND_CHANCES: usize = 256;

pub(super) struct TwoQueue {
    a1in: Queue,
    am: Queue,
    capacity: PolicyCapacity,
    migration_turn: u32,
}

impl TwoQueue {
    pub(super) fn new() -> Self {
        Self {
            a1in: Queue::new(A1IN),
            am: Queue::new(AM),
            capacity: PolicyCapacity::new(),
            migration_turn: 0,
        }
    }
}

/// A stamp that the very next hit will change.
fn unread(context: PolicyContext<'_>) -> AccessStamp {
    AccessStamp { tick: context.shared.tick().wrapping_sub(1), hits: 0 }
}

fn is_in_a1out(ghost: GhostEntry, capacity: &PolicyCapacity, context: PolicyContext<'_>) -> bool {
    let ticks = (context.shared.evicted[0].ticks() as u32).wrapping_sub(ghost.0);
    u64::from(ticks).saturating_mul(capacity.tick_rate.bytes_per_tick) < capacity.cleaner / 2
}

/// Where a key stands in `a1out`: a later arrival has a greater number.
#[cfg(all(test, not(any(shuttle, cache_loom))))]
pub(super) fn ghost_order(
    id: GhostId,
    capacity: &PolicyCapacity,
    context: PolicyContext<'_>,
) -> Option<u32> {
    let ghost = capacity.take_ghost(id, context)?;
    capacity.insert_ghost(id, ghost, context);
    is_in_a1out(ghost, capacity, context).then_some(ghost.0)
}

impl EvictionPolicy for TwoQueue {
    fn capacity(&mut self) -> &mut PolicyCapacity {
        &mut self.capacity
    }

    fn take_ghost(&mut self, id: GhostId, context: PolicyContext<'_>) -> Option<GhostEntry> {
        self.capacity
            .take_ghost(id, context)
            .filter(|&ghost| is_in_a1out(ghost, &self.capacity, context))
    }

    fn admit(&mut self, node: Node, arrival: Arrival, context: PolicyContext<'_>) {
        self.capacity.count_admission(node.charge(), context);
        node.set_stamp(unread(context));
        node.set_mark(if arrival.ghost.is_some() { AM } else { A1IN });
        self.restore(node, context);
    }

    fn victim(&mut self, _: u64, context: PolicyContext<'_>) -> Option<Node> {
        if self.a1in.bytes() > self.capacity.shard / 4 || self.am.is_empty() {
            return self.a1in.pop();
        }
        for _ in 0..MAX_SECOND_CHANCES {
            let node = self.am.pop()?;
            if node.stamp().hits == 0 {
                return Some(node);
            }
            node.set_stamp(unread(context));
            self.am.push(node);
        }
        self.am.pop()
    }

    fn evicted(&mut self, entry: &Header, id: GhostId, context: PolicyContext<'_>) {
        if entry.queue() == A1IN {
            let left_at = self.capacity.count_eviction(0, entry.charge(), context);
            self.capacity.insert_ghost(id, GhostEntry(left_at as u32), context);
        }
    }

    fn restore(&mut self, node: Node, _: PolicyContext<'_>) {
        if node.mark() == AM { self.am.push(node) } else { self.a1in.push(node) }
    }

    fn migrate_out(&mut self, _: PolicyContext<'_>) -> Option<Node> {
        let len = self.a1in.len() + self.am.len();
        pop_in_proportion(&mut [&mut self.a1in, &mut self.am], len, &mut self.migration_turn)
    }

    fn migrate_in(&mut self, node: Node, context: PolicyContext<'_>) {
        self.restore(node, context);
    }

    fn queue_of(&mut self, entry: &Header) -> &mut Queue {
        if entry.queue() == AM { &mut self.am } else { &mut self.a1in }
    }

    fn queues(&self) -> Vec<&Queue> {
        vec![&self.am, &self.a1in]
    }
}
