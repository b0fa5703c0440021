//! An array that stays close to its length, since each entry is charged for its part.

use std::ops::{Deref, DerefMut};

/// It grows by this part of itself, and shrinks once twice as much is unused.
const LEN_PER_GROWTH: usize = 8;
const LEAST_GROWTH: usize = 8;

pub(super) struct Slots<T>(Vec<T>);

impl<T> Slots<T> {
    pub(super) const MOST_BYTES_PER_SLOT: usize =
        size_of::<T>() + 2 * size_of::<T>() / LEN_PER_GROWTH;

    /// Returns the slot's index.
    pub(super) fn push(&mut self, slot: T) -> usize {
        if self.0.len() == self.0.capacity() {
            self.0.reserve_exact(self.growth());
        }
        self.0.push(slot);
        self.0.len() - 1
    }

    /// The last slot takes its place.
    pub(super) fn swap_remove(&mut self, index: usize) -> T {
        let slot = self.0.swap_remove(index);
        if self.0.capacity() - self.0.len() > 2 * self.growth() {
            self.0.shrink_to(self.0.len() + self.growth());
        }
        slot
    }

    fn growth(&self) -> usize {
        (self.0.len() / LEN_PER_GROWTH).max(LEAST_GROWTH)
    }
}

impl<T> Default for Slots<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Deref for Slots<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T> DerefMut for Slots<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}
