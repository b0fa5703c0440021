//! Timers that arrive in the order of their deadlines, as those of one time to live or to idle do.
//! Adding and removing one takes constant work.
//!
//! It is the chunks of a list that are linked and in order. That spares each timer two links.

use super::chunk::{CHUNK_LEN, Chunk, ChunkNo};
use crate::expiry::clock::NEVER;
use crate::raw::{Position, Scheduled};
use slab::Slab;

/// So many different lifetimes are sure of a list.
const LISTS: usize = 4;
/// Neighbours with no more than this between them are merged.
const MERGED_LEN: usize = CHUNK_LEN / 2;
const MAX_CHUNKS: usize = Position::SLOTS / CHUNK_LEN;

#[derive(Default)]
pub(super) struct TimerLists {
    lists: [List; LISTS],
    links: Slab<Link>,
}

struct List {
    first: Option<ChunkNo>,
    last: Option<ChunkNo>,
    /// The first link's.
    earliest: u64,
    /// The deadline that was added last.
    latest: u64,
}

/// A chunk, and its place in a list.
struct Link {
    chunk: Chunk,
    /// No later than any deadline in this chunk or a later one.
    earliest: u64,
    previous: Option<ChunkNo>,
    next: Option<ChunkNo>,
    list: usize,
}

impl TimerLists {
    /// No later than any deadline.
    pub(super) fn earliest(&self) -> u64 {
        self.lists.iter().fold(NEVER, |earliest, list| earliest.min(list.earliest))
    }

    /// Gives the entry back if every list has a later one. If its deadline comes forward, it must be
    /// taken out again.
    pub(super) fn push(&mut self, entry: Scheduled) -> Result<(), Scheduled> {
        let deadline = entry.timer().deadline();
        // The closest fit leaves the other lists for shorter lives.
        let fitting = (0..LISTS).filter(|&list| self.lists[list].latest <= deadline);
        let Some(list) = fitting.max_by_key(|&list| self.lists[list].latest) else {
            return Err(entry);
        };
        let last = self.lists[list].last;
        let number = match last {
            Some(last) if !self.link(last).chunk.is_full() => last,
            _ if self.links.vacant_key() < MAX_CHUNKS => self.add_chunk(list, deadline),
            _ => return Err(entry),
        };
        self.lists[list].latest = deadline;
        self.link(number).chunk.push(entry);
        Ok(())
    }

    pub(super) fn remove(&mut self, slot: usize) -> Scheduled {
        let number = ChunkNo::of_slot(slot);
        let chunk = &mut self.link(number).chunk;
        let entry = chunk.remove(slot);
        if chunk.len() == 0 {
            self.remove_chunk(number);
        } else if chunk.len() < MERGED_LEN {
            self.merge_with_a_neighbour(number);
        }
        entry
    }

    /// Takes out the chunk that [`Self::earliest`] is from.
    pub(super) fn take_earliest(&mut self) -> Option<Chunk> {
        let first = self.lists.iter().min_by_key(|list| list.earliest)?.first?;
        Some(self.remove_chunk(first))
    }

    fn merge_with_a_neighbour(&mut self, number: ChunkNo) {
        let Link { previous, next, .. } = *self.link(number);
        for pair in [previous.zip(Some(number)), Some(number).zip(next)] {
            if let Some((earlier, later)) = pair
                && self.link(earlier).chunk.len() + self.link(later).chunk.len() <= MERGED_LEN
            {
                let chunk = self.remove_chunk(later);
                self.link(earlier).chunk.absorb(chunk);
                return;
            }
        }
    }

    fn add_chunk(&mut self, list: usize, earliest: u64) -> ChunkNo {
        let (number, previous) = (ChunkNo(self.links.vacant_key() as u32), self.lists[list].last);
        self.links.insert(Link { chunk: Chunk::new(number), earliest, previous, next: None, list });
        self.join(list, previous, Some(number));
        self.lists[list].last = Some(number);
        number
    }

    fn remove_chunk(&mut self, number: ChunkNo) -> Chunk {
        let Link { chunk, previous, next, list, .. } = self.links.remove(number.0 as usize);
        self.join(list, previous, next);
        if self.links.is_empty() && self.links.capacity() > LISTS {
            self.links = Slab::new();
        }
        chunk
    }

    /// Makes two chunks neighbours. `None` is an end of the list.
    fn join(&mut self, list: usize, earlier: Option<ChunkNo>, later: Option<ChunkNo>) {
        match (earlier, later) {
            (Some(earlier), _) => self.link(earlier).next = later,
            (None, Some(first)) => {
                self.lists[list].first = later;
                self.lists[list].earliest = self.link(first).earliest;
            }
            (None, None) => self.lists[list] = List::default(),
        }
        match later {
            Some(later) => self.link(later).previous = earlier,
            None => self.lists[list].last = earlier,
        }
    }

    fn link(&mut self, number: ChunkNo) -> &mut Link {
        &mut self.links[number.0 as usize]
    }
}

impl Default for List {
    fn default() -> Self {
        Self { first: None, last: None, earliest: NEVER, latest: 0 }
    }
}
