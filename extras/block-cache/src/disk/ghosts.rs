//! What is remembered of the keys that left the small queue unread.

use super::index::KeyHash;

/// One fingerprint a slot, which a later key overwrites. Zero is an empty slot.
#[derive(Default)]
pub(super) struct Ghosts(Vec<u16>);

impl Ghosts {
    /// Keeps about as many slots as there are entries. A change of size forgets them all.
    pub(super) fn fit(&mut self, entries: usize) {
        if !(entries * 3 / 4..=entries * 5 / 4).contains(&self.0.len()) {
            self.0 = vec![0; entries];
        }
    }

    pub(super) fn insert(&mut self, hash: KeyHash) {
        if let Some((slot, fingerprint)) = self.slot(hash) {
            *slot = fingerprint;
        }
    }

    /// Whether it was there.
    pub(super) fn remove(&mut self, hash: KeyHash) -> bool {
        match self.slot(hash) {
            Some((slot, fingerprint)) if *slot == fingerprint => {
                *slot = 0;
                true
            }
            _ => false,
        }
    }

    pub(super) fn memory_bytes(&self) -> u64 {
        size_of_val(self.0.as_slice()) as u64
    }

    fn slot(&mut self, hash: KeyHash) -> Option<(&mut u16, u16)> {
        let index = (hash.bits() >> u16::BITS).checked_rem(self.0.len() as u64)?;
        Some((&mut self.0[index as usize], (hash.bits() as u16).max(1)))
    }
}
