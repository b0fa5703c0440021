//! One shard's timers in the order of their deadlines. Each knows its place, so any can be taken out.

use super::heap::{self, TimerHeap};
use super::lists::TimerLists;
use crate::raw::{Position, Scheduled};

/// The lists take half of this, but any timer may come to be in the heap.
pub(in crate::budget) const SCHEDULE_BYTES_PER_ENTRY: u64 = heap::BYTES_PER_ENTRY as u64;

#[derive(Default)]
pub(super) struct Schedule {
    lists: TimerLists,
    /// Those that came out of order, and the chunks that have come due.
    heap: TimerHeap,
}

impl Schedule {
    /// No later than any deadline.
    pub(super) fn earliest(&self) -> u64 {
        self.lists.earliest().min(self.heap.earliest())
    }

    /// One step of bounded work towards an [earliest](Self::earliest) that is after `now`. If it
    /// finds nothing expired, it says how many timers it has moved.
    pub(super) fn take_expired(&mut self, now: u64) -> Result<Scheduled, usize> {
        let (in_lists, mut moved) = (self.lists.earliest(), 0);
        if in_lists <= now
            && in_lists < self.heap.earliest()
            && let Some(chunk) = self.lists.take_earliest()
        {
            moved = chunk.len();
            chunk.into_entries().for_each(|entry| self.heap.push(entry));
        }
        let timer = self.heap.first().filter(|_| self.heap.earliest() <= now).ok_or(moved)?;
        let position = timer.position().ok_or(moved)?;
        if timer.fire_if_due(now) {
            return Ok(self.remove(position));
        }
        self.update(position);
        Err(moved + 1)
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
