//! Timers in any order, at a cost that grows with the logarithm of their number.

use super::slots::Slots;
use crate::clock::NEVER;
use crate::raw::{Position, Scheduled, Timer};

/// Eight children are two cache lines, and make a heap of millions seven levels deep.
const ARITY: usize = 8;
pub(super) const BYTES_PER_ENTRY: usize = Slots::<Slot>::MOST_BYTES_PER_SLOT;

#[derive(Default)]
pub(super) struct TimerHeap(Slots<Slot>);

struct Slot {
    /// The timer's own may be later, if a read has moved it.
    deadline: u64,
    entry: Scheduled,
}

impl TimerHeap {
    pub(super) fn earliest(&self) -> u64 {
        self.0.first().map_or(NEVER, |slot| slot.deadline)
    }

    pub(super) fn first(&self) -> Option<&Timer> {
        self.0.first().map(|slot| slot.entry.timer())
    }

    pub(super) fn push(&mut self, entry: Scheduled) {
        let position = self.0.push(Slot { deadline: entry.timer().deadline(), entry });
        self.settle(position);
    }

    pub(super) fn remove(&mut self, position: usize) -> Scheduled {
        let removed = self.0.swap_remove(position).entry;
        if position < self.0.len() {
            self.settle(position);
        }
        removed
    }

    /// Moves a timer to the place for its present deadline.
    pub(super) fn update(&mut self, position: usize) {
        let slot = &mut self.0[position];
        slot.deadline = slot.entry.timer().deadline();
        self.settle(position);
    }

    fn settle(&mut self, mut position: usize) {
        while let Some(other) = self.later_parent(position).or_else(|| self.earlier_child(position))
        {
            self.0.swap(position, other);
            self.0[position].entry.timer().set_position(Some(Position::Heap(position)));
            position = other;
        }
        self.0[position].entry.timer().set_position(Some(Position::Heap(position)));
    }

    fn later_parent(&self, position: usize) -> Option<usize> {
        let parent = position.checked_sub(1)? / ARITY;
        (self.0[parent].deadline > self.0[position].deadline).then_some(parent)
    }

    fn earlier_child(&self, position: usize) -> Option<usize> {
        let first = position * ARITY + 1;
        let children = first..(first + ARITY).min(self.0.len());
        let child = children.min_by_key(|&child| self.0[child].deadline)?;
        (self.0[child].deadline < self.0[position].deadline).then_some(child)
    }
}
