//! Doubling and halving a table a few buckets at a time, while it is read and written.

use super::array::{Array, OwnedArray, Spread};
use super::bucket::{Bucket, LockedBucket, SLOTS};
use super::garbage::Retired;
use super::prefetch;
use super::table::RawTable;
use crate::sync::atomic::Ordering::*;
use std::ptr::{self, NonNull};

/// The most that a table costs per entry: when it is 3/8 full and about to halve, or when it is
/// doubling and has both arrays.
pub(crate) const TABLE_BYTES_PER_ENTRY: u64 = 35;

/// About a tenth of a millisecond's work. The model checkers stop after each bucket.
const BUCKETS_PER_STEP: usize = if cfg!(any(shuttle, cache_loom)) { 2 } else { 512 };

/// What a step did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Resize {
    /// There is nothing to do, or another thread is doing it.
    Idle,
    UnderWay,
    Grown,
    Shrunk,
}

impl RawTable {
    /// Whether a table of so many entries should be given a [`Self::resize_step`].
    #[inline]
    pub(crate) fn wants_resize(&self, entries: usize) -> bool {
        let Some(root) = NonNull::new(self.root.load(Relaxed)).map(Array) else { return false };
        next_len(root.len(), entries).is_some() || !self.next.load(Relaxed).is_null()
    }

    /// More steps than it takes to halve the table down to one bucket.
    pub(crate) fn steps_to_empty(&self) -> usize {
        let root = NonNull::new(self.root.load(Relaxed)).map(Array);
        root.map_or(0, |root| 4 * root.len() / BUCKETS_PER_STEP + u32::BITS as usize)
    }

    /// Starts a resize or carries one on, in bounded work. The caller holds no bucket's lock.
    pub(crate) fn resize_step(&self, entries: usize, retired: &mut Vec<Retired>) -> Resize {
        let Some(mut filled) = self.filled.try_lock() else { return Resize::Idle };
        let Some(old) = NonNull::new(self.root.load(Acquire)).map(Array) else {
            return Resize::Idle;
        };
        let new = match (NonNull::new(self.next.load(Relaxed)), next_len(old.len(), entries)) {
            (Some(next), _) => Array(next),
            (None, Some(len)) => Array::allocate(len),
            (None, None) => return Resize::Idle,
        };
        self.next.store(new.0.as_ptr(), Release);

        let end = new.len().min(*filled + BUCKETS_PER_STEP);
        while *filled < end {
            // SAFETY: we hold the lock that keeps both arrays, and `filled` says which buckets of
            // the new one have yet to be initialised.
            *filled += unsafe {
                match new.len() > old.len() {
                    true => self.split(old, new, *filled / 2, retired),
                    false => self.merge(old, new, *filled, retired),
                }
            };
        }
        if end < new.len() {
            return Resize::UnderWay;
        }

        *filled = 0;
        self.root.store(new.0.as_ptr(), Release);
        self.next.store(ptr::null_mut(), Release);
        // SAFETY: moved buckets have no chain to drop, and `Retired` waits for the readers.
        let owner = Box::new(unsafe { OwnedArray::new(old, 0) });
        retired.push(Retired::new(old.0.addr().get(), old.len() * size_of::<Bucket>(), owner));
        if new.len() > old.len() { Resize::Grown } else { Resize::Shrunk }
    }

    /// Moves one bucket into two, and returns 2.
    ///
    /// # Safety
    /// Both arrays stay allocated, and that bucket has not moved yet.
    unsafe fn split(
        &self,
        old: Array,
        new: Array,
        index: usize,
        retired: &mut Vec<Retired>,
    ) -> usize {
        // SAFETY: the caller's promise. Each entry goes to the bucket of its rank, with its count.
        unsafe {
            let source = self.lock_source(old, index);
            let mut targets = [2 * index, 2 * index + 1].map(|index| self.init_target(new, index));
            for entry in source.entries() {
                let hash = entry.as_ref().hash();
                targets[new.index(Spread::of(hash).rank()) % 2].put(hash, entry);
            }
            source.mark_moved(retired);
        }
        2
    }

    /// Moves two buckets into one, and returns 1.
    ///
    /// # Safety
    /// As for `split`.
    unsafe fn merge(
        &self,
        old: Array,
        new: Array,
        index: usize,
        retired: &mut Vec<Retired>,
    ) -> usize {
        // SAFETY: as in `split`.
        unsafe {
            let sources = [2 * index, 2 * index + 1].map(|index| self.lock_source(old, index));
            let mut target = self.init_target(new, index);
            for entry in sources.iter().flat_map(LockedBucket::entries) {
                target.put(entry.as_ref().hash(), entry);
            }
            for source in sources {
                source.mark_moved(retired);
            }
        }
        1
    }

    /// # Safety
    /// As for `split`.
    unsafe fn lock_source(&self, old: Array, index: usize) -> LockedBucket<'_> {
        /// Each entry is read for its hash, and is likely to be far from the processor.
        const PREFETCH_DISTANCE: usize = 4;
        // SAFETY: the caller's promise, and both indices are within the array.
        unsafe {
            let ahead = &*old.bucket_pointer((index + PREFETCH_DISTANCE) % old.len());
            for slot in &ahead.slots {
                prefetch(slot.load(Relaxed).wrapping_add(1).cast::<u32>().wrapping_sub(2));
            }
            let bucket = &*old.bucket_pointer(index);
            assert!(bucket.lock(), "a bucket moves once");
            LockedBucket::new(bucket, self.kind, None)
        }
    }

    /// A target stays locked until its source's slots are cleared. Otherwise an entry could be
    /// retired through the target while a reader still found it linked in the source.
    ///
    /// # Safety
    /// The array stays allocated, and no one can reach that bucket yet.
    unsafe fn init_target(&self, new: Array, index: usize) -> LockedBucket<'_> {
        // SAFETY: the caller's promise.
        unsafe {
            new.bucket_pointer(index).write(Bucket::new_locked());
            LockedBucket::new(&*new.bucket_pointer(index), self.kind, None)
        }
    }
}

/// The number of buckets to change to, if any.
#[inline]
fn next_len(buckets: usize, entries: usize) -> Option<usize> {
    let slots = buckets * SLOTS;
    if entries > slots && buckets.ilog2() < u32::BITS {
        Some(buckets * 2)
    } else if buckets > 1 && entries * 8 < slots * 3 {
        Some(buckets / 2)
    } else {
        None
    }
}
