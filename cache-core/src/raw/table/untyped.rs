//! A cache's hash table, as those who do not know its types see it.
//!
//! Readers take no lock. Writers lock one bucket. While the table is resized it has two arrays, and
//! a key is in the second once its bucket in the first is marked as moved.

use super::array::{Array, OwnedArray};
use super::bucket::{Bucket, LockedBucket, Tag};
use super::position::{BucketNo, HashPosition};
use crate::key::sealed::Space;
use crate::raw::entry::header::Header;
use crate::raw::entry::layout::EntryVTable;
use crate::raw::hazard::fencing::HazardClass;
use crate::raw::hazard::record::{Hazard, LocalHandle};
use crate::util::sync::Mutex;
use crate::util::sync::atomic::{AtomicPtr, Ordering::*};
use std::ptr::{self, NonNull};
// The buckets' locks order these, so the model checkers need not interleave them.
use std::sync::atomic::AtomicBool;

/// Entries that are still linked when it is dropped are leaked.
pub(crate) struct RawTable {
    /// Null until the first write.
    pub(in crate::raw) root: AtomicPtr<u8>,
    /// The array that a resize is filling.
    pub(in crate::raw) next: AtomicPtr<u8>,
    /// How many buckets of the smaller array a resize has dealt with. Only the holder of this lock
    /// retires an array.
    pub(in crate::raw) filled: Mutex<usize>,
    pub(in crate::raw) vtable: &'static EntryVTable,
    /// What new entries get. All have it, except while a [`Sweep`](super::sweep::Sweep) is under way.
    pub(in crate::raw) colour: AtomicBool,
    pub(in crate::raw) is_being_swept: AtomicBool,
}

/// How far a pass over a table has got. It counts ranks, so resizes do not disturb it.
#[derive(Clone, Copy, Default)]
pub(crate) struct ScanCursor(pub(in crate::raw) u64);

impl ScanCursor {
    pub(in crate::raw) const END: Self = Self(1 << u32::BITS);

    pub(crate) fn is_done(self) -> bool {
        self.0 == Self::END.0
    }
}

/// A search met a writer's change, and must start again.
struct Changed;

/// A bucket, in whichever array has it.
struct Located<'a> {
    array: Array,
    bucket: &'a Bucket,
    hazard: Hazard<'a>,
}

impl RawTable {
    pub(in crate::raw) fn new<S: Space, V: Send + 'static>() -> Self {
        Self {
            root: AtomicPtr::new(ptr::null_mut()),
            next: AtomicPtr::new(ptr::null_mut()),
            filled: Mutex::new(0),
            vtable: EntryVTable::of::<S, V>(),
            colour: false.into(),
            is_being_swept: false.into(),
        }
    }

    /// Locks the bucket of a hash.
    #[inline(always)]
    pub(crate) fn lock<'a>(&'a self, thread: &'a LocalHandle, hash: u32) -> LockedBucket<'a> {
        let number = HashPosition::of(hash).bucket();
        let hazard = thread.hazard();
        if let Some(array) =
            hazard.try_protect(thread.fencing(HazardClass::Array), &self.root).map(Array)
        {
            // SAFETY: the hazard protects the array, and all of a root is initialised.
            let bucket = unsafe { array.bucket(number) };
            if bucket.try_lock() {
                // SAFETY: it is locked, and it is ours.
                return unsafe { LockedBucket::new(bucket, self.vtable, Some(hazard)) };
            }
        }
        drop(hazard);
        self.lock_anywhere(thread, number).0
    }

    /// If so, every later writer sees what the caller has stored.
    pub(in crate::raw) fn is_unwritten(&self) -> bool {
        let null = ptr::null_mut();
        // A load would not order the caller's stores before the first writer's exchange.
        self.root.load(Acquire).is_null()
            && self.root.compare_exchange(null, null, AcqRel, Acquire).is_ok()
    }

    /// Starts fetching the bucket of a hash.
    #[inline]
    pub(crate) fn prefetch(&self, hash: u32) {
        if let Some(array) = NonNull::new(self.root.load(Relaxed)).map(Array) {
            crate::raw::prefetch(
                array.bucket_pointer(array.index(HashPosition::of(hash).bucket())),
            );
        }
    }

    /// Starts fetching the likeliest entry of each hash. It reads their buckets, so prefetch those first.
    #[inline]
    pub(crate) fn prefetch_entries(&self, thread: &LocalHandle, hashes: impl Iterator<Item = u32>) {
        let hazard = thread.hazard();
        let root = hazard.try_protect(thread.fencing(HazardClass::Array), &self.root);
        let Some(array) = root.map(Array) else { return };
        for position in hashes.map(HashPosition::of) {
            // SAFETY: the hazard protects the array, and all of a root is initialised.
            let bucket = unsafe { array.bucket(position.bucket()) };
            if let Some(slot) = bucket.control().matching(position.tag()).next() {
                // An entry is not aligned to a cache line, so its value may begin in the next.
                let header = bucket.slots[slot].load(Relaxed);
                crate::raw::prefetch(header);
                crate::raw::prefetch(header.wrapping_add(2));
            }
        }
    }

    /// [Watches](Header::watch) an entry with that hash, if there is one. It takes no lock.
    pub(crate) fn watch(&self, thread: &LocalHandle, hash: u32) {
        let hazard = thread.hazard();
        // SAFETY: `search` protects each entry that it asks about, and the one that it returns.
        unsafe {
            let has_hash = |entry: NonNull<Header>| entry.as_ref().hash() == hash;
            if let Some(entry) = self.search(thread, &hazard, hash, has_hash) {
                entry.as_ref().watch();
            }
        }
    }

    /// Waits for the lock, and follows the bucket if it moves.
    #[cold]
    pub(in crate::raw) fn lock_anywhere<'a>(
        &'a self,
        thread: &'a LocalHandle,
        number: BucketNo,
    ) -> (LockedBucket<'a>, Array) {
        loop {
            match self.locate(thread, number) {
                Some(Located { array, bucket, hazard }) if bucket.lock() => {
                    // SAFETY: it is locked, and it is ours.
                    return (
                        unsafe { LockedBucket::new(bucket, self.vtable, Some(hazard)) },
                        array,
                    );
                }
                Some(_) => {}
                None => self.allocate_root(),
            }
        }
    }

    /// Finds an entry without a lock, and leaves `hazard` protecting it. `is_wanted` is given
    /// entries that are protected.
    #[inline]
    pub(in crate::raw) fn search(
        &self,
        thread: &LocalHandle,
        hazard: &Hazard<'_>,
        hash: u32,
        is_wanted: impl Fn(NonNull<Header>) -> bool,
    ) -> Option<NonNull<Header>> {
        let position = HashPosition::of(hash);
        loop {
            let located = self.locate(thread, position.bucket())?;
            if let Ok(found) =
                search_chain(thread, hazard, located.bucket, position.tag(), &is_wanted)
            {
                return found;
            }
        }
    }

    /// `None` if the table has no array. The bucket may have moved by the time it is used.
    #[inline(always)]
    fn locate<'a>(&'a self, thread: &'a LocalHandle, number: BucketNo) -> Option<Located<'a>> {
        let hazard = thread.hazard();
        loop {
            let array = Array(hazard.protect(thread.fencing(HazardClass::Array), &self.root)?);
            // SAFETY: the hazard protects the array, and all of a root is initialised.
            let bucket = unsafe { array.bucket(number) };
            if !bucket.control().is_moved() {
                return Some(Located { array, bucket, hazard });
            }
            if let Some(located) = self.locate_after(thread, array, number) {
                return Some(located);
            }
        }
    }

    /// Follows a moved bucket of `old`, which the caller protects. `None` if that resize has ended.
    #[cold]
    fn locate_after<'a>(
        &'a self,
        thread: &'a LocalHandle,
        old: Array,
        number: BucketNo,
    ) -> Option<Located<'a>> {
        let hazard = thread.hazard();
        let array = Array(hazard.try_protect(thread.fencing(HazardClass::Array), &self.next)?);
        if self.root.load(Acquire) != old.0.as_ptr() {
            return None;
        }
        // SAFETY: `old` is still the root, so this array is the one that its bucket moved to, and
        // the new bucket was initialised before that.
        Some(Located { array, bucket: unsafe { array.bucket(number) }, hazard })
    }

    #[cold]
    fn allocate_root(&self) {
        let array = Array::allocate(1);
        // SAFETY: the array is ours alone, and has room for one bucket.
        unsafe { array.bucket_pointer(0).write(Bucket::new()) };
        if self.root.compare_exchange(ptr::null_mut(), array.0.as_ptr(), AcqRel, Acquire).is_err() {
            // SAFETY: it was never published.
            drop(unsafe { OwnedArray::new(array) });
        }
    }
}

#[inline]
fn search_chain(
    thread: &LocalHandle,
    hazard: &Hazard<'_>,
    head: &Bucket,
    tag: Tag,
    is_wanted: &impl Fn(NonNull<Header>) -> bool,
) -> Result<Option<NonNull<Header>>, Changed> {
    let search_slots = |bucket: &Bucket, slots| {
        for slot in slots {
            let link: &AtomicPtr<Header> = &bucket.slots[slot];
            let entry =
                hazard.try_protect(thread.fencing(HazardClass::Entry), link).ok_or(Changed)?;
            if is_wanted(entry) {
                return Ok(Some(entry));
            }
        }
        Ok(None)
    };
    if head.control().may_overflow(tag) {
        let chain_hazard = thread.hazard();
        let first = chain_hazard
            .try_protect(thread.fencing(HazardClass::Entry), &head.overflow)
            .ok_or(Changed)?;
        // SAFETY: a hazard on its first bucket protects a whole chain.
        for bucket in unsafe { first.as_ref().chain() } {
            if let Some(entry) = search_slots(bucket, bucket.control().matching(tag))? {
                return Ok(Some(entry));
            }
        }
    }
    // Last, since an entry can move here from the chain.
    let control = head.control();
    if control.is_moved() {
        return Err(Changed);
    }
    search_slots(head, control.matching(tag))
}

impl Drop for RawTable {
    fn drop(&mut self) {
        let Some(root) = NonNull::new(self.root.load(Relaxed)).map(Array) else { return };
        // SAFETY: whoever uses an array borrows the table, and these buckets are initialised.
        unsafe {
            if let Some(next) = NonNull::new(self.next.load(Relaxed)).map(Array) {
                let filled = *self.filled.lock();
                for start in (0..next.len()).step_by(root.len()) {
                    next.drop_buckets(start..start + filled);
                }
                drop(OwnedArray::new(next));
            }
            root.drop_buckets(0..root.len());
            drop(OwnedArray::new(root));
        }
    }
}
