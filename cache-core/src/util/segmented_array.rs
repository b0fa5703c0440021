//! An array that grows without moving, so that it is read with no lock.

use std::sync::OnceLock;

const FIRST_LEN: usize = 8;
/// Enough for every `u32` index.
const SEGMENTS: usize = 30;

/// Each segment is twice as long as the one before, and is allocated when it is first used.
pub(crate) struct SegmentedArray<T>([OnceLock<Box<[T]>>; SEGMENTS]);

impl<T: Default> SegmentedArray<T> {
    #[inline]
    pub(crate) fn get_or_default(&self, index: usize) -> &T {
        let (segment, offset) = locate(index);
        let allocate = || (0..FIRST_LEN << segment).map(|_| T::default()).collect();
        &self.0[segment].get_or_init(allocate)[offset]
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter().filter_map(OnceLock::get).flatten()
    }
}

impl<T> Default for SegmentedArray<T> {
    fn default() -> Self {
        Self(std::array::from_fn(|_| OnceLock::new()))
    }
}

#[inline]
fn locate(index: usize) -> (usize, usize) {
    let segment = (index / FIRST_LEN + 1).ilog2() as usize;
    (segment, index + FIRST_LEN - (FIRST_LEN << segment))
}
