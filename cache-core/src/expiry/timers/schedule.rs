//! One shard's timers in the order of their deadlines. Each knows its place, so any can be taken out.

use super::heap::{self, TimerHeap};
use super::lists::TimerLists;
use crate::raw::{Position, Scheduled};

/// The lists take half of this, but any timer may come to be in the heap.
pub(crate) const SCHEDULE_BYTES_PER_ENTRY: u64 = heap::BYTES_PER_ENTRY as u64;

#[derive(Default)]
pub(super) struct Schedule {
    lists: TimerLists,
    /// Those that came out of order, and the chunks that have come due.
    heap: TimerHeap,
}

pub(super) enum ExpiryStep {
    Expired(Scheduled),
    /// The caller adds up `timers_moved`, to bound the work of one write.
    NothingExpired {
        timers_moved: usize,
    },
}

impl Schedule {
    /// No later than any deadline.
    pub(super) fn earliest(&self) -> u64 {
        self.lists.earliest().min(self.heap.earliest())
    }

    /// One step of bounded work towards an [earliest](Self::earliest) that is after `now`.
    pub(super) fn expire_one(&mut self, now: u64) -> ExpiryStep {
        let timers_moved = self.move_due_chunk_to_heap(now);
        let Some(timer) = self.heap.first_due(now) else {
            return ExpiryStep::NothingExpired { timers_moved };
        };
        let has_fired = timer.fire_if_due(now);
        if has_fired {
            return ExpiryStep::Expired(self.remove(Position::Heap(0)));
        }
        // A read has put the deadline off since the timer was scheduled.
        self.update(Position::Heap(0));
        ExpiryStep::NothingExpired { timers_moved: timers_moved + 1 }
    }

    /// Returns how many timers it has moved.
    fn move_due_chunk_to_heap(&mut self, now: u64) -> usize {
        if self.lists.earliest() > now || self.lists.earliest() >= self.heap.earliest() {
            return 0;
        }
        let Some(chunk) = self.lists.take_earliest() else { return 0 };
        let len = chunk.len();
        chunk.into_entries().for_each(|entry| self.heap.push(entry));
        len
    }

    pub(super) fn push(&mut self, entry: Scheduled) {
        if let Err(entry) = self.lists.push(entry) {
            self.heap.push(entry);
        }
    }

    pub(super) fn remove(&mut self, position: Position) -> Scheduled {
        let entry = match position {
            Position::List(slot) => self.lists.remove(slot),
            Position::Heap(slot) => self.heap.remove(slot),
        };
        entry.timer().set_position(None);
        entry
    }

    /// Moves a timer to the place for its present deadline.
    pub(super) fn update(&mut self, position: Position) {
        let entry = self.remove(position);
        self.push(entry);
    }
}
