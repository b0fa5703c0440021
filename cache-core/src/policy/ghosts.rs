//! A lossy table of evicted keys: eight bytes each, and one cache line per look-up.
//!
//! It takes no lock. Two threads that change one set at once may lose a ghost or keep one twice,
//! which costs a policy next to nothing.

use crate::raw::prefetch;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub(super) const WAYS: usize = 8;

/// Names a key of a cache even after its entry is gone. It is well mixed, and never zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct GhostId(u32);

impl GhostId {
    #[inline]
    pub(crate) fn new(cache_serial: u32, hash: u32) -> Self {
        Self::mix(u64::from(cache_serial) << 32 | u64::from(hash))
    }

    #[inline]
    pub(crate) fn mix(bits: u64) -> Self {
        let bits = (bits ^ bits >> 31).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let bits = (bits ^ bits >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        Self(((bits >> 32) as u32).max(1))
    }

    /// Independent of the set that it falls in.
    #[inline]
    pub(super) fn low_byte(self) -> u8 {
        self.0 as u8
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
    pub(super) fn prefetch(&self, id: GhostId) {
        prefetch(self.set(id));
    }

    #[inline]
    pub(super) fn push(&self, id: GhostId, note: u32) {
        let ways = self.set(id);
        for way in (1..WAYS).rev() {
            ways[way].store(ways[way - 1].load(Relaxed), Relaxed);
        }
        ways[0].store(u64::from(id.0) << 32 | u64::from(note), Relaxed);
    }

    #[inline]
    pub(super) fn take(&self, id: GhostId) -> Option<u32> {
        let ways = self.set(id);
        let ghosts: [u64; WAYS] = std::array::from_fn(|way| ways[way].load(Relaxed));
        let found = ghosts.iter().position(|ghost| ghost >> 32 == u64::from(id.0))?;
        for way in found..WAYS - 1 {
            ways[way].store(ghosts[way + 1], Relaxed);
        }
        ways[WAYS - 1].store(0, Relaxed);
        Some(ghosts[found] as u32)
    }

    /// Every ghost, and roughly the oldest first.
    pub(super) fn iter(&self) -> impl Iterator<Item = (GhostId, u32)> {
        let ways = (0..WAYS).rev().flat_map(|way| self.0.iter().map(move |set| &set.0[way]));
        let ghosts = ways.map(|way| way.load(Relaxed)).filter(|&ghost| ghost != 0);
        ghosts.map(|ghost| (GhostId((ghost >> 32) as u32), ghost as u32))
    }

    /// The set follows from the id alone, so ghosts survive a resize.
    #[inline]
    fn set(&self, id: GhostId) -> &[AtomicU64; WAYS] {
        &self.0[((u64::from(id.0) * self.0.len() as u64) >> 32) as usize].0
    }
}
