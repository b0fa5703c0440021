//! A power of two of buckets, and where a hash belongs among them.

use super::bucket::{Bucket, Tag};
use std::alloc::{self, Layout};
use std::ptr::NonNull;

const CACHE_LINE: usize = 64;

/// A hash with its bits spread. Fibonacci hashing gives dense block numbers an even fill.
#[derive(Clone, Copy)]
pub(super) struct Spread(u64);

impl Spread {
    #[inline]
    pub(super) fn of(hash: u32) -> Self {
        Self(u64::from(hash).wrapping_mul(0x9e37_79b9_7f4a_7c15))
    }

    /// Buckets hold consecutive ranges of this, so one splits into two neighbours.
    #[inline]
    pub(super) fn rank(self) -> u32 {
        (self.0 >> 32) as u32
    }

    #[inline]
    pub(super) fn tag(self) -> Tag {
        Tag::new((self.0 >> 24) as u8)
    }
}

/// A pointer to an array. Its low bits hold the shift that turns a rank into an index, so that a
/// look-up reads nothing but its bucket.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Array(pub(super) NonNull<u8>);

impl Array {
    /// Leaves the buckets uninitialised, so that a large array is paid for as it is filled.
    pub(super) fn allocate(len: usize) -> Self {
        assert!(len.is_power_of_two() && len.ilog2() <= u32::BITS);
        let layout = Self::layout(len);
        // SAFETY: the layout is not empty.
        let start = NonNull::new(unsafe { alloc::alloc(layout) });
        let start = start.unwrap_or_else(|| alloc::handle_alloc_error(layout));
        Self(start.map_addr(|address| address | (u32::BITS - len.ilog2()) as usize))
    }

    #[inline]
    pub(super) fn len(self) -> usize {
        (1u64 << u32::BITS >> self.shift()) as usize
    }

    #[inline]
    pub(super) fn index(self, rank: u32) -> usize {
        (u64::from(rank) >> self.shift()) as usize
    }

    /// The first rank after those of the bucket of `rank`.
    pub(super) fn end_of_bucket(self, rank: u32) -> u64 {
        (self.index(rank) as u64 + 1) << self.shift()
    }

    #[inline]
    pub(super) fn bucket_pointer(self, index: usize) -> *mut Bucket {
        self.0.as_ptr().map_addr(|at| at & !(CACHE_LINE - 1)).cast::<Bucket>().wrapping_add(index)
    }

    /// # Safety
    /// The array stays allocated for `'a`, and that bucket is initialised.
    #[inline]
    pub(super) unsafe fn bucket<'a>(self, rank: u32) -> &'a Bucket {
        // SAFETY: the caller's promise; the shift keeps the index within the array.
        unsafe { &*self.bucket_pointer(self.index(rank)) }
    }

    #[inline]
    fn shift(self) -> u32 {
        (self.0.addr().get() % CACHE_LINE) as u32
    }

    fn layout(len: usize) -> Layout {
        Layout::from_size_align(len * size_of::<Bucket>(), CACHE_LINE)
            .expect("an array is smaller than its entries")
    }
}

/// Frees an array on drop.
pub(super) struct OwnedArray {
    array: Array,
    initialised: usize,
}

// SAFETY: buckets hold nothing but atomics.
unsafe impl Send for OwnedArray {}

impl OwnedArray {
    /// # Safety
    /// That many buckets are initialised, and nothing uses the array once this is dropped.
    pub(super) unsafe fn new(array: Array, initialised: usize) -> Self {
        Self { array, initialised }
    }
}

impl Drop for OwnedArray {
    fn drop(&mut self) {
        let start = self.array.bucket_pointer(0);
        // SAFETY: what `new` was promised; the layout is the one it was allocated with.
        unsafe {
            std::ptr::slice_from_raw_parts_mut(start, self.initialised).drop_in_place();
            alloc::dealloc(start.cast(), Array::layout(self.array.len()));
        }
    }
}
