//! A bucket: one cache line with six entries, a tag for each, and the lock of their keys.
//!
//! A seventh entry goes to a chain of further buckets, and moves to the first when that has room.
//! It never moves the other way, and a slot is cleared before what it held is retired. So a reader
//! that looks in the chain and then in the first bucket misses nothing.

use super::position::HashPosition;
use crate::raw::entry::header::Header;
use crate::raw::entry::layout::EntryVTable;
use crate::raw::entry::node::Node;
use crate::raw::entry::refs::{EntryRef, ErasedArc};
use crate::raw::entry::state::State;
use crate::raw::garbage::{Retired, Unlinked};
use crate::raw::hazard::fencing::HazardClass;
use crate::raw::hazard::record::Hazard;
use crate::util::sync::Backoff;
use crate::util::sync::atomic::{AtomicPtr, AtomicU64, Ordering::*};
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};

pub(in crate::raw) const SLOTS: usize = 6;

/// The lowest and the highest bit of each slot's byte.
const LOW_BITS: u64 = 0x0101_0101_0101;
const HIGH_BITS: u64 = LOW_BITS << 7;
/// A Bloom filter, of one byte, over the tags in the overflow chain.
const OVERFLOW_SHIFT: u32 = 48;
const OVERFLOW: u64 = 0xff << OVERFLOW_SHIFT;
const LOCKED: u64 = 1 << 62;
/// Its entries are in the table's next array.
const MOVED: u64 = 1 << 63;

#[repr(C)]
pub(in crate::raw) struct Bucket {
    control: AtomicU64,
    pub(in crate::raw) slots: [AtomicPtr<Header>; SLOTS],
    pub(in crate::raw) overflow: AtomicPtr<Bucket>,
}

/// Seven bits of a hash. The eighth is set, and an empty slot's byte is zero.
#[derive(Clone, Copy)]
pub(in crate::raw) struct Tag(u8);

impl Tag {
    #[inline]
    pub(in crate::raw) fn new(bits: u8) -> Self {
        Self(bits | 0x80)
    }

    #[inline]
    fn overflow_bit(self) -> u64 {
        1 << OVERFLOW_SHIFT << (self.0 % 8)
    }
}

/// A bucket's tags and flags at one moment.
#[derive(Clone, Copy)]
pub(in crate::raw) struct Control(u64);

impl Control {
    /// The slots that have this tag, and now and then a full one that has not.
    #[inline]
    pub(in crate::raw) fn matching(self, tag: Tag) -> SlotSet {
        let difference = self.0 ^ (LOW_BITS * u64::from(tag.0));
        SlotSet(difference.wrapping_sub(LOW_BITS) & !difference & HIGH_BITS)
    }

    #[inline]
    pub(in crate::raw) fn may_overflow(self, tag: Tag) -> bool {
        self.0 & tag.overflow_bit() != 0
    }

    #[inline]
    pub(in crate::raw) fn is_moved(self) -> bool {
        self.0 & MOVED != 0
    }

    #[inline]
    fn tag(self, slot: usize) -> Tag {
        Tag((self.0 >> (8 * slot)) as u8)
    }

    #[inline]
    fn full(self) -> SlotSet {
        SlotSet(self.0 & HIGH_BITS)
    }

    #[inline]
    fn empty(self) -> SlotSet {
        SlotSet(!self.0 & HIGH_BITS)
    }
}

/// Slot numbers, as the high bit of each one's byte.
pub(in crate::raw) struct SlotSet(u64);

impl SlotSet {
    /// That slot alone, if it is among these.
    #[inline]
    fn preferring(self, slot: usize) -> Self {
        let preferred = self.0 & 0x80 << (8 * slot);
        Self(std::hint::select_unpredictable(preferred != 0, preferred, self.0))
    }
}

impl Iterator for SlotSet {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        if self.0 == 0 {
            return None;
        }
        let slot = self.0.trailing_zeros() as usize / 8;
        self.0 &= self.0 - 1;
        // SAFETY: sets are masked by `HIGH_BITS`. This spares each hit a bounds check.
        unsafe { std::hint::assert_unchecked(slot < SLOTS) };
        Some(slot)
    }
}

impl Bucket {
    pub(in crate::raw) fn new() -> Self {
        Self::with_control(0)
    }

    pub(in crate::raw) fn new_locked() -> Self {
        Self::with_control(LOCKED)
    }

    fn with_control(control: u64) -> Self {
        Self {
            control: AtomicU64::new(control),
            slots: std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut())),
            overflow: AtomicPtr::new(ptr::null_mut()),
        }
    }

    #[inline]
    pub(in crate::raw) fn control(&self) -> Control {
        Control(self.control.load(Acquire))
    }

    /// False if the bucket is locked, or has moved.
    #[inline]
    pub(in crate::raw) fn try_lock(&self) -> bool {
        let free = self.control.load(Relaxed) & !(LOCKED | MOVED);
        self.control.compare_exchange(free, free | LOCKED, Acquire, Relaxed).is_ok()
    }

    /// False if the bucket has moved.
    pub(in crate::raw) fn lock(&self) -> bool {
        let mut backoff = Backoff::default();
        loop {
            let control = self.control();
            if control.is_moved() {
                return false;
            }
            if control.0 & LOCKED != 0 {
                backoff.wait();
            } else if self.try_lock() {
                return true;
            }
        }
    }

    /// This bucket and those after it.
    ///
    /// # Safety
    /// The chain stays allocated while `self` is borrowed.
    #[inline]
    pub(in crate::raw) unsafe fn chain(&self) -> impl Iterator<Item = &Self> {
        // SAFETY: the caller's promise.
        std::iter::successors(Some(self), |bucket| unsafe {
            bucket.overflow.load(Acquire).as_ref()
        })
    }

    /// Only the holder of the lock changes the word, so this need not be one atomic step.
    #[inline]
    fn update(&self, change: impl FnOnce(u64) -> u64) {
        self.control.store(change(self.control.load(Relaxed)), Release);
    }

    #[inline]
    fn try_put(&self, position: HashPosition, entry: NonNull<Header>) -> bool {
        let slot = self.control().empty().preferring(position.home_slot()).next();
        slot.map(|slot| self.fill(slot, position.tag(), entry)).is_some()
    }

    #[inline]
    fn fill(&self, slot: usize, tag: Tag, entry: NonNull<Header>) {
        self.slots[slot].store(entry.as_ptr(), Release);
        self.update(|control| control | u64::from(tag.0) << (8 * slot));
    }

    #[inline]
    fn clear(&self, slot: usize) {
        // The tag goes first, so a reader that finds the slot empty sees a change when it retries.
        self.update(|control| control & !(0xff << (8 * slot)));
        self.slots[slot].store(ptr::null_mut(), Release);
    }
}

impl Drop for Bucket {
    fn drop(&mut self) {
        let mut next = self.overflow.load(Relaxed);
        while !next.is_null() {
            // SAFETY: a bucket owns its chain, whose links are boxes.
            let link = unsafe { Box::from_raw(next) };
            next = link.overflow.swap(ptr::null_mut(), Relaxed);
        }
    }
}

/// The right to change a bucket and its chain. Its entries stay linked, and so allocated.
pub(crate) struct LockedBucket<'a> {
    head: &'a Bucket,
    vtable: &'static EntryVTable,
    /// Dropped after the unlock, since the array can be retired from then on.
    _array: Option<Hazard<'a>>,
}

/// A full slot of a locked bucket.
#[derive(Clone, Copy)]
pub(in crate::raw) struct Place<'a> {
    bucket: &'a Bucket,
    slot: usize,
    pub(in crate::raw) entry: NonNull<Header>,
}

/// What became of an attempt to evict.
pub(crate) enum Eviction {
    Evicted(Unlinked),
    /// It is marked as parked.
    Pinned(Node),
    AlreadyUnlinked(Node),
}

impl<'a> LockedBucket<'a> {
    /// # Safety
    /// The caller has locked `head`, and `vtable` is that of its entries.
    #[inline]
    pub(in crate::raw) unsafe fn new(
        head: &'a Bucket,
        vtable: &'static EntryVTable,
        array: Option<Hazard<'a>>,
    ) -> Self {
        Self { head, vtable, _array: array }
    }

    /// Unlinks a victim of the policy, unless it is pinned.
    #[inline]
    pub(crate) fn evict(&mut self, node: Node, retired: &mut Vec<Retired>) -> Eviction {
        let Some(place) = self.find_entry(&node) else { return Eviction::AlreadyUnlinked(node) };
        let before = node.state.evict();
        if before.is_pinned() {
            return Eviction::Pinned(node);
        }
        self.vacate(place, retired);
        Eviction::Evicted(self.unlinked(place, before))
    }

    /// Unlinks this very entry if it is here, pinned or not. With `only_unadmitted`, it leaves one
    /// that has been admitted.
    pub(crate) fn unlink(
        &mut self,
        entry: &Header,
        only_unadmitted: bool,
        retired: &mut Vec<Retired>,
    ) -> Option<Unlinked> {
        self.remove(self.find_entry(entry)?, only_unadmitted, retired)
    }

    /// Unlinks an entry with this hash for which `is_wanted` is true.
    pub(crate) fn unlink_where(
        &mut self,
        hash: u32,
        is_wanted: impl Fn(EntryRef<'_>) -> bool,
        retired: &mut Vec<Retired>,
    ) -> Option<Unlinked> {
        // SAFETY: a linked entry is allocated, and has its table's kind.
        let place =
            self.find(hash, |entry| is_wanted(unsafe { EntryRef::new(entry, self.vtable) }))?;
        self.remove(place, false, retired)
    }

    pub(crate) fn contains(&self, entry: &Header) -> bool {
        self.find_entry(entry).is_some()
    }

    #[inline]
    pub(in crate::raw) fn find(
        &self,
        hash: u32,
        is_wanted: impl Fn(NonNull<Header>) -> bool,
    ) -> Option<Place<'a>> {
        let tag = HashPosition::of(hash).tag();
        let find_in = |bucket: &'a Bucket| {
            let mut places = Self::places(bucket, bucket.control().matching(tag));
            places.find(|place| is_wanted(place.entry))
        };
        match find_in(self.head) {
            None if self.head.control().may_overflow(tag) => self.chain().skip(1).find_map(find_in),
            found => found,
        }
    }

    pub(in crate::raw) fn entries(&self) -> impl Iterator<Item = NonNull<Header>> {
        let places = self.chain().flat_map(|bucket| Self::places(bucket, bucket.control().full()));
        places.map(|place| place.entry)
    }

    /// # Safety
    /// `entry` has this table's types, belongs in this bucket, and comes with a count for the table.
    #[inline]
    pub(in crate::raw) unsafe fn put(&mut self, hash: u32, entry: NonNull<Header>) {
        let position = HashPosition::of(hash);
        if !self.head.try_put(position, entry) {
            self.put_in_overflow(position, entry);
        }
    }

    /// # Safety
    /// As for `put`, and `place` was found in this bucket since it last changed.
    #[inline]
    pub(in crate::raw) unsafe fn replace(
        &mut self,
        place: Place<'a>,
        entry: NonNull<Header>,
    ) -> Unlinked {
        // SAFETY: a linked entry is allocated.
        let before = unsafe { place.entry.as_ref() }.state.unlink();
        place.bucket.slots[place.slot].store(entry.as_ptr(), Release);
        self.unlinked(place, before)
    }

    /// `place` must have been found in this bucket since it last changed.
    #[inline]
    pub(in crate::raw) fn remove(
        &mut self,
        place: Place<'a>,
        only_unadmitted: bool,
        retired: &mut Vec<Retired>,
    ) -> Option<Unlinked> {
        // SAFETY: a linked entry is allocated.
        let state = &unsafe { place.entry.as_ref() }.state;
        let before = if only_unadmitted { state.unlink_unadmitted()? } else { state.unlink() };
        self.vacate(place, retired);
        Some(self.unlinked(place, before))
    }

    /// Sends readers and writers on to the next array, which has taken over the entries' counts.
    pub(in crate::raw) fn mark_moved(self, retired: &mut Vec<Retired>) {
        self.head.control.store(MOVED, Release);
        for slot in self.chain().flat_map(|bucket| &bucket.slots) {
            slot.store(ptr::null_mut(), Release);
        }
        self.retire_chain(retired);
    }

    #[inline]
    fn find_entry(&self, entry: &Header) -> Option<Place<'a>> {
        self.find(entry.hash(), |linked| ptr::eq(linked.as_ptr(), entry))
    }

    #[inline]
    fn places(bucket: &'a Bucket, slots: SlotSet) -> impl Iterator<Item = Place<'a>> {
        slots.filter_map(move |slot| {
            Some(Place { bucket, slot, entry: NonNull::new(bucket.slots[slot].load(Relaxed))? })
        })
    }

    #[inline]
    fn chain(&self) -> impl Iterator<Item = &'a Bucket> + use<'a> {
        // SAFETY: only the holder of the lock retires the chain, and it then stops walking.
        unsafe { self.head.chain() }
    }

    #[inline]
    fn unlinked(&self, place: Place<'a>, before: State) -> Unlinked {
        let erased = ManuallyDrop::new(ErasedArc { entry: place.entry, vtable: self.vtable });
        Unlinked { erased, before }
    }

    #[inline]
    fn vacate(&mut self, place: Place<'a>, retired: &mut Vec<Retired>) {
        place.bucket.clear(place.slot);
        if !self.head.overflow.load(Relaxed).is_null() {
            self.tidy_chain(retired);
        }
    }

    #[cold]
    fn put_in_overflow(&mut self, position: HashPosition, entry: NonNull<Header>) {
        if !self.chain().skip(1).any(|bucket| bucket.try_put(position, entry)) {
            // Filled before it is boxed: zeroes would come from `calloc`, which is slower in glibc.
            let link = Bucket::new();
            link.try_put(position, entry);
            let link = Box::new(link);
            self.chain().last().unwrap_or(self.head).overflow.store(Box::into_raw(link), Release);
        }
        self.head.update(|control| control | position.tag().overflow_bit());
    }

    /// Fills the first bucket from the chain, and retires the chain if that empties it.
    #[inline(never)]
    fn tidy_chain(&mut self, retired: &mut Vec<Retired>) {
        let first_of = |bucket: &'a Bucket| Self::places(bucket, bucket.control().full()).next();
        if let Some(free) = self.head.control().empty().next()
            && let Some(Place { bucket, slot, entry }) = self.chain().skip(1).find_map(first_of)
        {
            self.head.fill(free, bucket.control().tag(slot), entry);
            bucket.clear(slot);
        }
        let mut filter = 0;
        for control in self.chain().skip(1).map(Bucket::control) {
            filter |= control.full().fold(0, |bits, slot| bits | control.tag(slot).overflow_bit());
        }
        self.head.update(|control| control & !OVERFLOW | filter);
        if filter == 0 {
            self.retire_chain(retired);
        }
    }

    fn retire_chain(&self, retired: &mut Vec<Retired>) {
        let Some(first) = NonNull::new(self.head.overflow.load(Relaxed)) else { return };
        self.head.overflow.store(ptr::null_mut(), Release);
        let chain = Box::new(Chain(first));
        retired.push(Retired::new(
            first.addr().get(),
            HazardClass::Entry,
            size_of::<Bucket>(),
            chain,
        ));
    }
}

impl Drop for LockedBucket<'_> {
    #[inline]
    fn drop(&mut self) {
        self.head.update(|control| control & !LOCKED);
    }
}

/// Owns a retired chain. It is no `Box` until it is dropped, since readers may still be in it.
struct Chain(NonNull<Bucket>);

// SAFETY: buckets hold nothing but atomics.
unsafe impl Send for Chain {}

impl Drop for Chain {
    fn drop(&mut self) {
        // SAFETY: it came from a box, and `Retired` is dropped only when no hazard names it.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}
