//! Timers in any order, at a cost that grows with the logarithm of their number.

use super::paged_vec::{PAGE_LEN, PagedVec};
use crate::expiry::clock::NEVER;
use crate::raw::{Position, Scheduled, Timer};
use std::hint::select_unpredictable;

/// Eight children are two cache lines, and make a heap of millions seven levels deep.
const ARITY: usize = 8;
const _: () = assert!(PAGE_LEN.is_multiple_of(ARITY));
pub(super) const BYTES_PER_ENTRY: usize = PagedVec::<Slot>::MAX_BYTES_PER_SLOT;

/// The children of slot `n` begin at `n * ARITY`, so they are in one page. The root is its own first.
#[derive(Default)]
pub(super) struct TimerHeap(PagedVec<Slot>);

struct Slot {
    /// The timer's own may be later, if a read has moved it.
    deadline: u64,
    entry: Scheduled,
}

impl TimerHeap {
    pub(super) fn earliest(&self) -> u64 {
        self.0.page_from(0).first().map_or(NEVER, |slot| slot.deadline)
    }

    pub(super) fn first_due(&self, now: u64) -> Option<&Timer> {
        let first = self.0.page_from(0).first()?;
        (first.deadline <= now).then(|| first.entry.timer())
    }

    pub(super) fn push(&mut self, entry: Scheduled) {
        self.0.push(Slot { deadline: entry.timer().deadline(), entry });
        let position = self.sift_up(self.0.len() - 1);
        self.tell(position);
    }

    pub(super) fn remove(&mut self, position: usize) -> Scheduled {
        let last = self.0.pop().expect("the position has an entry");
        if position == self.0.len() {
            return last.entry;
        }
        let removed = std::mem::replace(&mut self.0[position], last);
        let position = self.sift_up(position);
        let position = self.sift_down(position);
        self.tell(position);
        removed.entry
    }

    /// Returns where the slot has got to.
    fn sift_up(&mut self, mut position: usize) -> usize {
        let deadline = self.0[position].deadline;
        while self.0[position / ARITY].deadline > deadline {
            self.0.swap(position, position / ARITY);
            self.tell(position);
            position /= ARITY;
        }
        position
    }

    fn sift_down(&mut self, mut position: usize) -> usize {
        let deadline = self.0[position].deadline;
        while let Some(child) = self.child_before(position, deadline) {
            self.0.swap(position, child);
            self.tell(position);
            position = child;
        }
        position
    }

    /// The earliest child, if that is before `deadline`.
    fn child_before(&self, position: usize, mut deadline: u64) -> Option<usize> {
        let (first, mut earliest) = (position * ARITY, position);
        for (child, slot) in (first..first + ARITY).zip(self.0.page_from(first)) {
            earliest = select_unpredictable(slot.deadline < deadline, child, earliest);
            deadline = deadline.min(slot.deadline);
        }
        (earliest != position).then_some(earliest)
    }

    /// Tells a slot's timer where it is.
    fn tell(&self, position: usize) {
        self.0[position].entry.timer().set_position(Some(Position::Heap(position)));
    }
}
