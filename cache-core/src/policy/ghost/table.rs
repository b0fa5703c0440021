//! A lossy table of evicted keys: eight bytes each, and one cache line per look-up.
//!
//! It takes no lock. Two threads that change one set at once may lose a ghost or keep one twice,
//! which costs a policy next to nothing.

use crate::raw::prefetch;
use crate::util::FIBONACCI;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

pub(super) const WAYS: usize = 8;

/// Names a key of a cache even after its entry is gone. It is well mixed, and never zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct GhostId(u32);

impl GhostId {
    #[inline]
    pub(crate) fn new(cache_serial: u32, hash: u32) -> Self {
        let bits = u64::from(cache_serial) << 32 | u64::from(hash);
        Self(((bits.wrapping_mul(FIBONACCI) >> 32) as u32).max(1))
    }

    #[inline]
    pub(crate) fn mix(bits: u64) -> Self {
        let bits = (bits ^ bits >> 31).wrapping_mul(FIBONACCI);
        let bits = (bits ^ bits >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        Self(((bits >> 32) as u32).max(1))
    }

    #[inline]
    pub(crate) fn bits(self) -> u32 {
        self.0
    }

    /// Independent of the set that it falls in.
    #[inline]
    pub(crate) fn low_bits(self) -> usize {
        usize::from(self.0 as u16)
    }
}

/// Maps an id to a 32-bit note.
pub(super) struct GhostTable(Box<[Set]>);

/// An id and a note in each way, newest first, so the oldest falls off the end. Zero is empty.
#[derive(Default)]
#[repr(align(64))]
struct Set([AtomicU64; WAYS]);

impl GhostTable {
    pub(super) fn new(sets: usize) -> Self {
        Self((0..sets.max(1)).map(|_| Set::default()).collect())
    }

    #[inline]
    pub(super) fn sets(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub(super) fn push(&self, id: GhostId, note: u32) {
        let ways = self.set(id);
        for way in (1..WAYS).rev() {
            ways[way].store(ways[way - 1].load(Relaxed), Relaxed);
        }
        ways[0].store(u64::from(note) << 32 | u64::from(id.0), Relaxed);
    }

    #[inline]
    pub(super) fn take(&self, id: GhostId) -> Option<u32> {
        let ways = self.set(id);
        let mut note = None;
        for (way, slot) in ways.iter().enumerate() {
            if note.is_none() {
                let ghost = slot.load(Relaxed);
                note = (ghost as u32 == id.0).then_some((ghost >> 32) as u32);
            }
            if note.is_some() {
                slot.store(ways.get(way + 1).map_or(0, |older| older.load(Relaxed)), Relaxed);
            }
        }
        note
    }

    pub(super) fn get(&self, id: GhostId) -> Option<u32> {
        let mut ghosts = self.set(id).iter().map(|way| way.load(Relaxed));
        ghosts.find(|&ghost| ghost as u32 == id.0).map(|ghost| (ghost >> 32) as u32)
    }

    /// Every ghost, and roughly the oldest first.
    pub(super) fn iter(&self) -> impl Iterator<Item = (GhostId, u32)> {
        let ways = (0..WAYS).rev().flat_map(|way| self.0.iter().map(move |set| &set.0[way]));
        let ghosts = ways.map(|way| way.load(Relaxed)).filter(|&ghost| ghost != 0);
        ghosts.map(|ghost| (GhostId(ghost as u32), (ghost >> 32) as u32))
    }

    /// The set follows from the id alone, so ghosts survive a resize.
    #[inline]
    fn set(&self, id: GhostId) -> &[AtomicU64; WAYS] {
        &self.0[set_index(id, self.0.len())].0
    }
}

/// Where a table was last seen, which is enough to prefetch from it with no hazard.
#[derive(Default)]
pub(super) struct TableHint {
    address: AtomicUsize,
    sets: AtomicUsize,
}

impl TableHint {
    pub(super) fn set(&self, table: &GhostTable) {
        self.address.store(table.0.as_ptr().addr(), Relaxed);
        self.sets.store(table.sets(), Relaxed);
    }

    #[inline]
    pub(super) fn prefetch(&self, id: GhostId) {
        let start = std::ptr::without_provenance::<Set>(self.address.load(Relaxed));
        prefetch(start.wrapping_add(set_index(id, self.sets.load(Relaxed))));
    }
}

#[inline]
fn set_index(id: GhostId, sets: usize) -> usize {
    ((u64::from(id.0) * sets as u64) >> 32) as usize
}
