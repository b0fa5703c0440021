//! One shard's timers in the order of their deadlines. Each knows its place, so any can be taken out.

use super::heap::{self, TimerHeap};
use super::lists::{self, TimerLists};
use crate::raw::{Position, Scheduled, Timer};

pub(in crate::budget) const SCHEDULE_BYTES_PER_ENTRY: u64 = heap::BYTES_PER_ENTRY as u64;
const _: () = assert!(lists::BYTES_PER_ENTRY <= heap::BYTES_PER_ENTRY);

#[derive(Default)]
pub(super) struct Schedule {
    lists: TimerLists,
    /// Those that came out of order, or that reads can move.
    heap: TimerHeap,
}

impl Schedule {
    /// No later than any deadline.
    pub(super) fn earliest(&self) -> u64 {
        self.lists.earliest().min(self.heap.earliest())
    }

    /// The timer that [`Self::earliest`] is from.
    pub(super) fn first(&self) -> Option<&Timer> {
        match self.lists.earliest() < self.heap.earliest() {
            true => self.lists.first(),
            false => self.heap.first(),
        }
    }

    pub(super) fn push(&mut self, entry: Scheduled) {
        if entry.timer().is_movable() {
            self.heap.push(entry);
        } else if let Err(entry) = self.lists.push(entry) {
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
        if let Position::Heap(slot) = position {
            self.heap.update(slot);
        }
    }
}

#[cfg(all(test, not(any(shuttle, cache_loom))))]
mod tests {
    use super::*;
    use crate::Numbered;
    use crate::raw::{Counted, Fresh, Prefix};

    /// Adds a timer each nanosecond, removes some at random and the rest when they are due, and
    /// returns how many of them went to the heap.
    fn check(lives: &[u64]) -> usize {
        let (mut schedule, mut rng) = (Schedule::default(), fastrand::Rng::with_seed(1));
        let (mut entries, mut in_heap) = (Vec::<Counted>::new(), 0);
        let timer_of = |entry: &Counted| -> (u64, Position) {
            let timer = entry.borrow().timer().unwrap();
            (timer.deadline(), timer.position().unwrap())
        };
        for now in 0..3000 {
            if now < 2000 {
                let fresh = Fresh::<Numbered, ()>::ready(0, Prefix::Timer, 0, (), (), 0);
                let entry = fresh.into_typed().into_counted();
                let life = lives[rng.usize(..lives.len())];
                entry.borrow().timer().unwrap().start(now + life, false);
                schedule.push(entry.schedule().unwrap());
                in_heap += usize::from(matches!(timer_of(&entry).1, Position::Heap(_)));
                entries.push(entry);
            }
            if !entries.is_empty() && rng.u8(..3) == 0 {
                let entry = entries.swap_remove(rng.usize(..entries.len()));
                schedule.remove(timer_of(&entry).1).release();
            }
            while schedule.earliest() <= now {
                let due = schedule.remove(schedule.first().unwrap().position().unwrap());
                assert_eq!(due.timer().deadline(), now);
                let address = due.header().address();
                due.release();
                entries.retain(|entry| entry.header().address() != address);
            }
            let earliest = entries.iter().map(|entry| timer_of(entry).0).min();
            assert_eq!(schedule.earliest(), earliest.unwrap_or(u64::MAX));
        }
        assert!(entries.is_empty());
        in_heap
    }

    #[test]
    fn a_few_times_to_live_need_no_heap() {
        assert_eq!(check(&[300]), 0);
        assert_eq!(check(&[1, 40, 300, 900]), 0);
    }

    #[test]
    fn deadlines_in_any_order_come_due_in_order() {
        assert!(check(&Vec::from_iter(1..900)) > 1000);
    }
}
