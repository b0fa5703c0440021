//! A hash table of sixteen bytes an entry, which stays at least three quarters full.
//!
//! It probes linearly, and keeps its entries in the order of their hashes. So a look-up ends at the first
//! larger hash, and the table can have any size, where one of a power of two would be half empty at times.

use super::format::{MAX_BLOCK_BYTES, Position};

pub(super) const HASH_BITS: u32 = 48;
pub(super) const MAX_HITS: u8 = 3;

/// In percent: the bounds on how full it is, and how full it is made.
const MIN_LOAD: usize = 76;
const MAX_LOAD: usize = 90;
const NEW_LOAD: usize = 80;
/// Room for the entries that are pushed past the last home, and the step in which it grows.
const SPARE_SLOTS: usize = 8;

/// Where a block is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Location {
    /// The number that its segment has while it is open.
    pub(super) slot: u8,
    pub(super) position: Position,
    pub(super) len: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Entry {
    pub(super) location: Location,
    pub(super) hits: u8,
}

/// A hash is below 2 to the power of [`HASH_BITS`], and is not zero.
#[derive(Default)]
pub(super) struct Table {
    /// Zero is an empty slot. No slot is empty between an entry's home and the entry.
    slots: Vec<u128>,
    homes: usize,
    len: usize,
}

/// Entries in any order. Sorting them once is quicker than inserting each, which misses the processor's cache.
pub(super) struct TableBuilder(Vec<u128>);

impl TableBuilder {
    pub(super) fn with_capacity(len: usize) -> Self {
        // As large as its table, so that the next table can take its memory.
        Self(Vec::with_capacity(len * 100 / NEW_LOAD + SPARE_SLOTS))
    }

    #[inline]
    pub(super) fn push(&mut self, hash: u64, entry: Entry) {
        self.0.push(pack(hash, entry));
    }

    /// Of the entries with one hash, it keeps that of the lowest slot and adds the others to `left_out`.
    pub(super) fn build(mut self, left_out: &mut Vec<Location>) -> Table {
        self.0.sort_unstable();
        self.0.dedup_by(|later, first| {
            let is_same = hash_of(*later) == hash_of(*first);
            if is_same {
                left_out.push(unpack(*later).location);
            }
            is_same
        });
        Table::from_sorted(self.0.len(), self.0.into_iter())
    }
}

impl Table {
    fn with_capacity(len: usize) -> Self {
        let homes = len * 100 / NEW_LOAD;
        Self { slots: vec![0; if len == 0 { 0 } else { homes + SPARE_SLOTS }], homes, len: 0 }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.slots.capacity() * size_of::<u128>()
    }

    #[inline]
    pub(super) fn get(&self, hash: u64) -> Option<Entry> {
        self.search(hash).ok().map(|index| unpack(self.slots[index]))
    }

    /// Returns the entry that it replaces.
    #[inline]
    pub(super) fn insert(&mut self, hash: u64, entry: Entry) -> Option<Entry> {
        let slot = pack(hash, entry);
        let index = match self.search(hash) {
            Ok(index) => return Some(unpack(std::mem::replace(&mut self.slots[index], slot))),
            Err(index) => index,
        };
        let end = self.slots[index..].iter().position(|&slot| slot == 0);
        let end = end.map_or(self.slots.len(), |distance| index + distance);
        self.extend_to(end);
        self.slots.copy_within(index..end, index + 1);
        self.slots[index] = slot;
        self.len += 1;
        if self.len * 100 > self.homes * MAX_LOAD + SPARE_SLOTS * 50 {
            self.rebuild(|_| true);
        }
        None
    }

    pub(super) fn remove(&mut self, hash: u64) -> Option<Entry> {
        let mut index = self.search(hash).ok()?;
        let entry = unpack(self.slots[index]);
        while let Some(&next) = self.slots.get(index + 1)
            && next != 0
            && self.home(hash_of(next)) <= index
        {
            self.slots[index] = next;
            index += 1;
        }
        self.slots[index] = 0;
        self.len -= 1;
        self.shrink_if_sparse();
        Some(entry)
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = Entry> {
        self.slots.iter().filter(|&&slot| slot != 0).map(|&slot| unpack(slot))
    }

    pub(super) fn retain(&mut self, is_kept: impl FnMut(Entry) -> bool) {
        self.rebuild(is_kept);
        self.shrink_if_sparse();
    }

    fn shrink_if_sparse(&mut self) {
        if self.len * 100 + SPARE_SLOTS * 50 < self.homes * MIN_LOAD {
            self.rebuild(|_| true);
        }
    }

    /// The slot that has the hash, or else the one where it belongs.
    #[inline]
    fn search(&self, hash: u64) -> Result<usize, usize> {
        let mut index = self.home(hash);
        while let Some(&slot) = self.slots.get(index)
            && slot != 0
            && hash_of(slot) <= hash
        {
            if hash_of(slot) == hash {
                return Ok(index);
            }
            index += 1;
        }
        Err(index)
    }

    #[inline]
    fn home(&self, hash: u64) -> usize {
        ((u128::from(hash) * self.homes as u128) >> HASH_BITS) as usize
    }

    fn extend_to(&mut self, index: usize) {
        if index == self.slots.len() {
            self.slots.reserve_exact(SPARE_SLOTS);
            self.slots.resize(index + SPARE_SLOTS, 0);
        }
    }

    fn rebuild(&mut self, mut is_kept: impl FnMut(Entry) -> bool) {
        let old = std::mem::take(&mut self.slots).into_iter();
        *self = Self::from_sorted(self.len, old.filter(|&slot| slot != 0 && is_kept(unpack(slot))));
    }

    fn from_sorted(capacity: usize, slots: impl Iterator<Item = u128>) -> Self {
        let (mut table, mut next) = (Self::with_capacity(capacity), 0);
        for slot in slots {
            let index = table.home(hash_of(slot)).max(next);
            table.extend_to(index);
            table.slots[index] = slot;
            table.len += 1;
            next = index + 1;
        }
        table
    }
}

/// From the top: 48 bits of hash, 8 of slot, 32 of position, 2 of hits and 38 of length.
#[inline]
fn pack(hash: u64, Entry { location, hits }: Entry) -> u128 {
    debug_assert!(hash != 0 && hash >> HASH_BITS == 0);
    debug_assert!(hits <= MAX_HITS && location.len <= MAX_BLOCK_BYTES);
    u128::from(hash) << 80
        | u128::from(location.slot) << 72
        | u128::from(location.position.0) << 40
        | u128::from(hits) << 38
        | u128::from(location.len)
}

#[inline]
fn unpack(slot: u128) -> Entry {
    let (position, len) = (Position((slot >> 40) as u32), slot as u64 & MAX_BLOCK_BYTES);
    let location = Location { slot: (slot >> 72) as u8, position, len };
    Entry { location, hits: (slot >> 38) as u8 & MAX_HITS }
}

#[inline]
fn hash_of(slot: u128) -> u64 {
    (slot >> 80) as u64
}

#[test]
fn it_agrees_with_a_map_and_stays_dense() {
    let (mut table, mut map) = (Table::default(), std::collections::HashMap::new());
    let mut rng = fastrand::Rng::with_seed(1);
    // Some crowd at the very end, to run past the last home.
    let hashes: Vec<u64> = (0..5000)
        .map(|n| if n < 40 { (1 << HASH_BITS) - 1 - n } else { rng.u64(1..1 << HASH_BITS) })
        .collect();
    for step in 0..120_000 {
        let hash = hashes[rng.usize(..hashes.len())];
        assert_eq!(table.get(hash), map.get(&hash).copied());
        if rng.u32(..10) < [9, 1, 5][step / 20_000 % 3] {
            let (position, len) = (Position(rng.u32(..)), rng.u64(..=MAX_BLOCK_BYTES));
            let location = Location { slot: rng.u8(..), position, len };
            let entry = Entry { location, hits: rng.u8(..=MAX_HITS) };
            assert_eq!(table.insert(hash, entry), map.insert(hash, entry));
        } else {
            assert_eq!(table.remove(hash), map.remove(&hash));
        }
        if step % 7000 == 0 {
            table.retain(|entry| entry.hits > 0);
            map.retain(|_, entry| entry.hits > 0);
        }
        assert_eq!(table.len(), map.len());
        assert!(table.memory_bytes() <= 22 * table.len() + 1500);
    }
}

#[test]
fn a_builder_keeps_one_entry_for_each_hash() {
    let entry =
        |slot| Entry { location: Location { slot, position: Position(1), len: 2 }, hits: 1 };
    let (mut builder, mut left_out) = (TableBuilder::with_capacity(0), Vec::new());
    for (hash, slot) in [(1 << 47, 3), (5, 2), (1 << 47, 1)] {
        builder.push(hash, entry(slot));
    }
    let table = builder.build(&mut left_out);
    assert_eq!([5, 6, 1 << 47].map(|hash| table.get(hash)), [Some(entry(2)), None, Some(entry(1))]);
    assert_eq!((table.len(), left_out), (2, vec![entry(3).location]));
}
