//! A lossy memory of evicted keys: eight bytes each, and one cache line per look-up.

use super::GhostId;
use crate::raw::prefetch;

const WAYS: usize = 8;
/// Small caches of large values still need to remember some keys.
const FEWEST_SETS: usize = 16;

/// Newest first, so the oldest falls off the end. A fingerprint of zero is an empty way.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Set {
    fingerprints: [u32; WAYS],
    notes: [u32; WAYS],
}

impl Set {
    #[inline]
    fn push(&mut self, fingerprint: u32, note: u32) {
        self.fingerprints.copy_within(..WAYS - 1, 1);
        self.notes.copy_within(..WAYS - 1, 1);
        (self.fingerprints[0], self.notes[0]) = (fingerprint, note);
    }
}

/// Maps a key's fingerprint to a 32-bit note. Allocates nothing before the first eviction.
#[derive(Default)]
pub(crate) struct History {
    sets: Vec<Set>,
}

impl History {
    pub(crate) const BYTES_PER_KEY: u64 = 8;

    /// Remembers a key, in a table of at most `most_keys` or the minimum size.
    #[inline]
    pub(crate) fn remember(&mut self, id: GhostId, note: u32, most_keys: usize) {
        let most_sets = (most_keys / WAYS).max(FEWEST_SETS);
        if !(most_sets * 2 / 3..=most_sets).contains(&self.sets.len()) {
            self.resize(most_sets * 7 / 8);
        }
        let fingerprint = Self::fingerprint(id);
        let index = self.index(fingerprint);
        self.sets[index].push(fingerprint, note);
    }

    #[inline]
    pub(crate) fn prefetch(&self, id: GhostId) {
        self.sets.get(self.index(Self::fingerprint(id))).inspect(|set| prefetch(*set));
    }

    #[inline]
    pub(crate) fn take(&mut self, id: GhostId) -> Option<u32> {
        let fingerprint = Self::fingerprint(id);
        let index = self.index(fingerprint);
        let set = self.sets.get_mut(index)?;
        if !set.fingerprints.iter().fold(false, |any, &known| any | (known == fingerprint)) {
            return None;
        }
        let way = set.fingerprints.iter().position(|&known| known == fingerprint)?;
        let note = set.notes[way];
        for way in way..WAYS - 1 {
            (set.fingerprints[way], set.notes[way]) =
                (set.fingerprints[way + 1], set.notes[way + 1]);
        }
        set.fingerprints[WAYS - 1] = 0;
        Some(note)
    }

    pub(crate) fn shrink_to(&mut self, most_keys: usize) {
        let most_sets = (most_keys / WAYS).max(FEWEST_SETS);
        if self.sets.len() > most_sets {
            self.resize(most_sets * 7 / 8);
        }
    }

    #[cold]
    fn resize(&mut self, sets: usize) {
        let old = std::mem::replace(&mut self.sets, vec![Set::default(); sets]);
        for way in (0..WAYS).rev() {
            for set in old.iter().filter(|set| set.fingerprints[way] != 0) {
                let index = self.index(set.fingerprints[way]);
                self.sets[index].push(set.fingerprints[way], set.notes[way]);
            }
        }
    }

    fn fingerprint(id: GhostId) -> u32 {
        ((id.0 >> 32) as u32).max(1)
    }

    /// The set follows from the fingerprint alone, so keys survive a resize.
    fn index(&self, fingerprint: u32) -> usize {
        ((u64::from(fingerprint) * self.sets.len() as u64) >> 32) as usize
    }
}
