//! A few hundred timers in no order, at little more than a pointer each.

use crate::raw::{Position, Scheduled};
use crate::util::sync::UNDER_SHUTTLE;

pub(super) const CHUNK_LEN: usize = if UNDER_SHUTTLE { 2 } else { 256 };
const MIN_GROWTH: usize = 4;
/// Filling a hole writes to a timer that is likely to be cold, so several are filled at a time.
const HOLE_DIVISOR: usize = 8;

pub(super) struct Chunk {
    slots: Vec<Option<Scheduled>>,
    /// The slots that are not holes.
    len: u32,
    number: ChunkNo,
}

#[derive(Clone, Copy)]
pub(super) struct ChunkNo(pub(super) u32);

impl Chunk {
    pub(super) fn new(number: ChunkNo) -> Self {
        Self { slots: Vec::new(), len: 0, number }
    }

    pub(super) fn len(&self) -> usize {
        self.len as usize
    }

    pub(super) fn is_full(&self) -> bool {
        self.slots.len() == CHUNK_LEN
    }

    pub(super) fn push(&mut self, entry: Scheduled) {
        let index = self.slots.len();
        if index == self.slots.capacity() {
            self.slots.reserve_exact(index.max(MIN_GROWTH).min(CHUNK_LEN - index));
        }
        self.slots.push(None);
        self.put(index, entry);
        self.len += 1;
    }

    /// Takes the entry at a [`Position::List`] of this chunk.
    pub(super) fn remove(&mut self, slot: usize) -> Scheduled {
        let entry = self.slots[slot % CHUNK_LEN].take().expect("the position has an entry");
        self.len -= 1;
        if self.slots.len() - self.len() > self.len() / HOLE_DIVISOR {
            self.compact();
        }
        entry
    }

    /// The two have no more than half of [`CHUNK_LEN`] between them.
    pub(super) fn absorb(&mut self, other: Self) {
        self.slots.reserve_exact(other.len());
        other.into_entries().for_each(|entry| self.push(entry));
    }

    pub(super) fn into_entries(self) -> impl Iterator<Item = Scheduled> {
        self.slots.into_iter().flatten()
    }

    /// Moves the last entries into the holes.
    fn compact(&mut self) {
        let mut hole = 0;
        while self.slots.len() > self.len() {
            if let Some(Some(entry)) = self.slots.pop() {
                while self.slots[hole].is_some() {
                    hole += 1;
                }
                self.put(hole, entry);
            }
        }
        self.slots.shrink_to_fit();
    }

    fn put(&mut self, index: usize, entry: Scheduled) {
        let slot = self.number.0 as usize * CHUNK_LEN + index;
        entry.timer().set_position(Some(Position::List(slot)));
        self.slots[index] = Some(entry);
    }
}

impl ChunkNo {
    /// The chunk of a [`Position::List`].
    pub(super) fn of_slot(slot: usize) -> Self {
        Self((slot / CHUNK_LEN) as u32)
    }
}
