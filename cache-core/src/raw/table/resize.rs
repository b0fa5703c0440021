//! Doubling and halving a table a few buckets at a time, while it is read and written.

use super::array::{Array, OwnedArray};
use super::bucket::{Bucket, LockedBucket, SLOTS};
use super::position::HashPosition;
use super::untyped::RawTable;
use crate::raw::garbage::Retired;
use crate::raw::hazard::fencing::HazardClass;
use crate::raw::prefetch;
use crate::util::sync::atomic::Ordering::*;
use crate::util::sync::{UNDER_LOOM, UNDER_SHUTTLE};
use std::ptr::{self, NonNull};

/// What a table costs per entry, with its few chains, when it is 7/16 full and about to halve.
pub(crate) const TABLE_BYTES_PER_ENTRY: u64 = 27;
/// What each bucket costs while it is doubling: itself, two new ones, and very likely a chain.
const DOUBLING_BYTES_PER_BUCKET: u64 = size_of::<Bucket>() as u64 * 15 / 4;

/// About a tenth of a millisecond's work. The model checkers stop after each bucket.
const BUCKETS_PER_STEP: usize = if UNDER_SHUTTLE || UNDER_LOOM { 1 } else { 256 };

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
        root.map_or(0, |root| 2 * root.len() / BUCKETS_PER_STEP + u32::BITS as usize)
    }

    /// Starts a resize or carries one on, in bounded work. The caller holds no bucket's lock.
    ///
    /// A table that has just filled up takes more to double than its entries were charged. Unless
    /// `spare_bytes` cover that, it waits until there are more entries.
    pub(crate) fn resize_step(
        &self,
        entries: usize,
        spare_bytes: u64,
        retired: &mut Vec<Retired>,
    ) -> Resize {
        let Some(mut filled) = self.filled.try_lock() else { return Resize::Idle };
        let Some(old) = NonNull::new(self.root.load(Acquire)).map(Array) else {
            return Resize::Idle;
        };
        let affordable = spare_bytes.saturating_add(entries as u64 * TABLE_BYTES_PER_ENTRY);
        let can_double = old.len() as u64 * DOUBLING_BYTES_PER_BUCKET <= affordable;
        let new = match (NonNull::new(self.next.load(Relaxed)), next_len(old.len(), entries)) {
            (Some(next), _) => Array(next),
            (None, Some(len)) if len < old.len() || can_double => Array::allocate(len),
            (None, _) => return Resize::Idle,
        };
        self.next.store(new.0.as_ptr(), Release);

        let smaller_len = old.len().min(new.len());
        let end = smaller_len.min(*filled + BUCKETS_PER_STEP);
        for index in *filled..end {
            // SAFETY: we hold the lock that keeps both arrays, and `filled` says which buckets
            // have yet to move.
            unsafe {
                match new.len() > old.len() {
                    true => self.split(old, new, index, retired),
                    false => self.merge(old, new, index, retired),
                }
            }
        }
        *filled = end;
        if end < smaller_len {
            return Resize::UnderWay;
        }

        *filled = 0;
        self.root.store(new.0.as_ptr(), Release);
        self.next.store(ptr::null_mut(), Release);
        // SAFETY: moved buckets have no chain to drop, and `Retired` waits for the readers.
        let owner = Box::new(unsafe { OwnedArray::new(old) });
        let bytes = old.len() * size_of::<Bucket>();
        retired.push(Retired::new(old.0.addr().get(), HazardClass::Array, bytes, owner));
        if new.len() > old.len() { Resize::Grown } else { Resize::Shrunk }
    }

    /// Moves one bucket into two.
    ///
    /// # Safety
    /// Both arrays stay allocated, and that bucket has not moved yet.
    unsafe fn split(&self, old: Array, new: Array, index: usize, retired: &mut Vec<Retired>) {
        // SAFETY: the caller's promise. Each entry goes to its own bucket, with its count.
        unsafe {
            let source = self.lock_source(old, index);
            let mut targets = [index, index + old.len()].map(|index| self.init_target(new, index));
            for entry in source.entries() {
                let hash = entry.as_ref().hash();
                let is_upper = new.index(HashPosition::of(hash).bucket()) != index;
                targets[usize::from(is_upper)].put(hash, entry);
            }
            source.mark_moved(retired);
        }
    }

    /// Moves two buckets into one.
    ///
    /// # Safety
    /// As for `split`.
    unsafe fn merge(&self, old: Array, new: Array, index: usize, retired: &mut Vec<Retired>) {
        // SAFETY: as in `split`.
        unsafe {
            let sources = [index, index + new.len()].map(|index| self.lock_source(old, index));
            let mut target = self.init_target(new, index);
            for entry in sources.iter().flat_map(LockedBucket::entries) {
                target.put(entry.as_ref().hash(), entry);
            }
            for source in sources {
                source.mark_moved(retired);
            }
        }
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
            LockedBucket::new(bucket, self.vtable, None)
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
            LockedBucket::new(&*new.bucket_pointer(index), self.vtable, None)
        }
    }
}

/// The number of buckets to change to, if any.
#[inline]
fn next_len(buckets: usize, entries: usize) -> Option<usize> {
    let slots = buckets * SLOTS;
    if entries > slots && buckets.ilog2() < u32::BITS - 1 {
        Some(buckets * 2)
    } else if buckets > 1 && entries * 16 < slots * 7 {
        Some(buckets / 2)
    } else {
        None
    }
}
