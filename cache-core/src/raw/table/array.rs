//! A power of two of buckets.

use super::bucket::Bucket;
use super::position::BucketNo;
use std::alloc::{self, Layout};
use std::ops::Range;
use std::ptr::NonNull;

const CACHE_LINE: usize = 64;

/// A pointer to an array. Its low bits hold its size, so that a look-up
/// reads nothing but its bucket.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::raw) struct Array(pub(in crate::raw) NonNull<u8>);

impl Array {
    /// Leaves the buckets uninitialised, so that a large array is paid for as it is filled.
    pub(in crate::raw) fn allocate(len: usize) -> Self {
        assert!(len.is_power_of_two() && len.ilog2() < u32::BITS);
        let layout = Self::layout(len);
        // SAFETY: the layout is not empty.
        let start = NonNull::new(unsafe { alloc::alloc(layout) });
        let start = start.unwrap_or_else(|| alloc::handle_alloc_error(layout));
        Self(start.map_addr(|address| address | (u32::BITS - len.ilog2()) as usize))
    }

    #[inline]
    pub(in crate::raw) fn len(self) -> usize {
        (1u64 << u32::BITS >> self.shift()) as usize
    }

    #[inline]
    pub(in crate::raw) fn index(self, bucket: BucketNo) -> usize {
        (u64::from(bucket.0) & u64::from(u32::MAX) >> self.shift()) as usize
    }

    /// The first rank after those of the bucket of `rank`.
    pub(in crate::raw) fn end_of_bucket(self, rank: u32) -> u64 {
        ((u64::from(rank) >> self.shift()) + 1) << self.shift()
    }

    #[inline]
    pub(in crate::raw) fn bucket_pointer(self, index: usize) -> *mut Bucket {
        self.0.as_ptr().map_addr(|at| at & !(CACHE_LINE - 1)).cast::<Bucket>().wrapping_add(index)
    }

    /// # Safety
    /// The array stays allocated for `'a`, and that bucket is initialised.
    #[inline]
    pub(in crate::raw) unsafe fn bucket<'a>(self, bucket: BucketNo) -> &'a Bucket {
        // SAFETY: the caller's promise; the index is masked to the array's size.
        unsafe { &*self.bucket_pointer(self.index(bucket)) }
    }

    /// Frees those buckets' chains.
    ///
    /// # Safety
    /// They are initialised, and nothing uses them again.
    pub(in crate::raw) unsafe fn drop_buckets(self, indices: Range<usize>) {
        let first = self.bucket_pointer(indices.start);
        // SAFETY: the caller's promise.
        unsafe { std::ptr::slice_from_raw_parts_mut(first, indices.len()).drop_in_place() }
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

/// Frees an array on drop, without dropping its buckets.
pub(in crate::raw) struct OwnedArray(Array);

// SAFETY: buckets hold nothing but atomics.
unsafe impl Send for OwnedArray {}

impl OwnedArray {
    /// # Safety
    /// Nothing uses the array once this is dropped.
    pub(in crate::raw) unsafe fn new(array: Array) -> Self {
        Self(array)
    }
}

impl Drop for OwnedArray {
    fn drop(&mut self) {
        // SAFETY: what `new` was promised; the layout is the one it was allocated with.
        unsafe { alloc::dealloc(self.0.bucket_pointer(0).cast(), Array::layout(self.0.len())) }
    }
}
