//! Timers in any order, at a cost that grows with the logarithm of their number.

use super::slots::Slots;
use crate::clock::NEVER;
use crate::raw::{Position, Scheduled, Timer};
use std::hint::select_unpredictable;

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
        let last = self.0.push(Slot { deadline: entry.timer().deadline(), entry });
        let position = self.sift_up(last);
        self.tell(position);
    }

    pub(super) fn remove(&mut self, position: usize) -> Scheduled {
        let removed = self.0.swap_remove(position).entry;
        if position < self.0.len() {
            let position = self.sift_up(position);
            let position = self.sift_down(position);
            self.tell(position);
        }
        removed
    }

    /// Returns where the slot has got to.
    fn sift_up(&mut self, mut position: usize) -> usize {
        while let Some(parent) = self.later_parent(position) {
            self.0.swap(position, parent);
            self.tell(position);
            position = parent;
        }
        position
    }

    fn sift_down(&mut self, mut position: usize) -> usize {
        while let Some(child) = self.earlier_child(position) {
            self.0.swap(position, child);
            self.tell(position);
            position = child;
        }
        position
    }

    /// Tells a slot's timer where it is.
    fn tell(&self, position: usize) {
        self.0[position].entry.timer().set_position(Some(Position::Heap(position)));
    }

    fn later_parent(&self, position: usize) -> Option<usize> {
        let parent = position.checked_sub(1)? / ARITY;
        (self.0[parent].deadline > self.0[position].deadline).then_some(parent)
    }

    fn earlier_child(&self, position: usize) -> Option<usize> {
        let first = position * ARITY + 1;
        let (mut earliest, mut deadline) = (position, self.0[position].deadline);
        for (child, slot) in (first..).zip(self.0.get(first..)?.iter().take(ARITY)) {
            earliest = select_unpredictable(slot.deadline < deadline, child, earliest);
            deadline = deadline.min(slot.deadline);
        }
        (earliest != position).then_some(earliest)
    }
}
