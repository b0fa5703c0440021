//! Hazard pointers (Michael, 2004): each thread publishes the few addresses that it is reading.
//!
//! A reader stores an address, fences, and checks that it is still linked. A reclaimer unlinks,
//! fences, and reads every thread's slots. One of the two must see the other's store. A reader
//! that no reclaimer has disturbed leaves its fence out: see [`fencing`].

use super::fencing::{self, FencePath, Fencing, HazardClass};
use super::roster;
use crate::util::sync::UNDER_LOOM;
use crate::util::sync::atomic::{self, AtomicPtr, Ordering::*};
use crate::util::sync::thread_local;
use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};

/// Slots for entries that a caller borrows. Each one multiplies the orders that loom has to try.
const BORROW_SLOTS: usize = if UNDER_LOOM { 1 } else { 6 };
/// Slots for the length of one operation.
const SCRATCH_SLOTS: usize = if UNDER_LOOM { 2 } else { 5 };

type Slot = AtomicPtr<()>;

/// One thread's hazards. Records are never freed; a finished thread's is reused.
#[repr(C, align(128))]
pub(super) struct Record {
    /// Covers the array on the short hit path, which runs no one else's code meanwhile.
    array: Slot,
    borrow_slots: [Slot; BORROW_SLOTS],
    /// By [`HazardClass`].
    fencing: [Fencing; 2],
    scratch_slots: [Slot; SCRATCH_SLOTS],
    index: u32,
    /// More slots, taken if a key's `Eq` uses a cache while these are full.
    spare: Cell<Option<&'static Record>>,
    /// `LocalHandle` values alive.
    users: Cell<u32>,
    group: &'static roster::Group,
}

// SAFETY: only the thread that has taken a record touches its cells.
unsafe impl Sync for Record {}
// Guards put the cells right as they unwind.
impl std::panic::RefUnwindSafe for Record {}

thread_local! {
    static REGISTRATION: Registration = Registration::new();
}
thread_local! {
    /// The registration's record while that lives. This has no destructor, so it is quick to read.
    static CURRENT: Cell<Option<&'static Record>> = const { Cell::new(None) };
}

/// Keeps a record taken until its thread ends.
struct Registration(LocalHandle);

impl Registration {
    fn new() -> Self {
        let record = roster::take();
        CURRENT.with(|current| current.set(Some(record)));
        Self(LocalHandle::share(record))
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        let _ = CURRENT.try_with(|current| current.set(None));
    }
}

impl Record {
    pub(super) fn new(group: &'static roster::Group, index: usize) -> Self {
        Self {
            array: Slot::new(ptr::null_mut()),
            borrow_slots: std::array::from_fn(|_| Slot::new(ptr::null_mut())),
            fencing: [Fencing::new(), Fencing::new()],
            scratch_slots: std::array::from_fn(|_| Slot::new(ptr::null_mut())),
            index: index as u32,
            spare: Cell::new(None),
            users: Cell::new(0),
            group,
        }
    }

    #[cold]
    pub(super) fn give_back(&self) {
        if let Some(spare) = self.spare.take() {
            spare.give_back();
        }
        // Only a forgotten guard leaves a hazard behind.
        for slot in &self.borrow_slots {
            slot.store(ptr::null_mut(), Release);
        }
        self.fencing.iter().for_each(Fencing::reset);
        self.group.give_back(self.index as usize);
    }

    #[inline]
    fn scratch_slot(&'static self) -> &'static Slot {
        first_free(&self.scratch_slots).unwrap_or_else(|| self.spare_slot())
    }

    #[cold]
    fn spare_slot(&self) -> &'static Slot {
        let spare = self.spare.get().unwrap_or_else(roster::take);
        self.spare.set(Some(spare));
        spare.scratch_slot()
    }
}

#[inline]
fn first_free(slots: &[Slot]) -> Option<&Slot> {
    slots.iter().find(|slot| slot.load(Relaxed).is_null())
}

/// The calling thread's right to its record.
pub(crate) struct LocalHandle {
    record: &'static Record,
    /// The record's, copied so that a loop of hits need not load it again.
    index: u32,
    not_send: PhantomData<*const ()>,
}

impl LocalHandle {
    #[inline]
    pub(crate) fn current() -> Self {
        Self::share(Self::registered().unwrap_or_else(Self::register))
    }

    /// Like [`Self::current`], but counts no user. `None` if the thread has not been registered.
    #[inline(always)]
    pub(crate) fn with_registered<R>(work: impl FnOnce(&Self) -> R) -> Option<R> {
        // The registration cannot be dropped during a call on its own thread.
        let thread = ManuallyDrop::new(Self::of(Self::registered()?));
        Some(work(&thread))
    }

    #[inline]
    fn registered() -> Option<&'static Record> {
        CURRENT.try_with(Cell::get).unwrap_or(None)
    }

    /// A thread-local destructor that uses a cache gets a record of its own.
    #[cold]
    fn register() -> &'static Record {
        REGISTRATION.try_with(|it| it.0.record).unwrap_or_else(|_| roster::take())
    }

    #[inline]
    fn share(record: &'static Record) -> Self {
        record.users.set(record.users.get() + 1);
        Self::of(record)
    }

    #[inline]
    fn of(record: &'static Record) -> Self {
        Self { record, index: record.index, not_send: PhantomData }
    }

    /// A small number that no other live thread has.
    #[inline]
    pub(crate) fn index(&self) -> usize {
        self.index as usize
    }

    /// The threads that have used a cache, and have not ended.
    pub(crate) fn live_threads() -> usize {
        roster::count_taken()
    }

    /// What goes with a hazard on something of this class.
    #[inline(always)]
    pub(in crate::raw) fn fencing(&self, class: HazardClass) -> &Fencing {
        &self.record.fencing[class as usize]
    }

    /// A hazard for the length of one operation.
    #[inline]
    pub(in crate::raw) fn hazard(&self) -> Hazard<'_> {
        Hazard::reserve(self.record.scratch_slot())
    }

    /// A hazard that its holder may keep, or a scratch one if all of those are taken.
    #[inline]
    pub(in crate::raw) fn borrow_hazard(&self) -> Hazard<'_> {
        first_free(&self.record.borrow_slots).map_or_else(|| self.hazard(), Hazard::reserve)
    }

    pub(in crate::raw) fn is_borrow_slot(&self, hazard: &Hazard<'_>) -> bool {
        self.record.borrow_slots.as_ptr_range().contains(&ptr::from_ref(hazard.0))
    }

    /// The hazards for an array and an entry on the short hit path, unless the second is taken.
    ///
    /// # Safety
    /// The slots are not reserved. The caller drops the first, and drops the second or protects
    /// something with it, before it runs any code that might use a cache.
    #[inline]
    pub(in crate::raw) unsafe fn quick_hazards(&self) -> Option<(Hazard<'_>, Hazard<'_>)> {
        let Record { array, borrow_slots: [entry, ..], .. } = self.record;
        let is_free = entry.load(Relaxed).is_null();
        is_free.then(|| (Hazard(array, PhantomData), Hazard(entry, PhantomData)))
    }
}

impl Drop for LocalHandle {
    #[inline]
    fn drop(&mut self) {
        let users = self.record.users.get() - 1;
        self.record.users.set(users);
        if users == 0 {
            self.record.give_back();
        }
    }
}

/// A slot of this thread, cleared on drop.
pub(in crate::raw) struct Hazard<'a>(&'a Slot, PhantomData<*const ()>);

impl<'a> Hazard<'a> {
    /// What a slot holds while it is taken and protects nothing.
    const RESERVED: *mut () = ptr::without_provenance_mut(1);

    #[inline]
    fn reserve(slot: &'a Slot) -> Self {
        slot.store(Self::RESERVED, Release);
        Self(slot, PhantomData)
    }

    /// Protects what `link` points at, in place of what was protected before. `None` if it is null
    /// or has just changed.
    #[inline]
    pub(in crate::raw) fn try_protect<T>(
        &self,
        fencing: &Fencing,
        link: &AtomicPtr<T>,
    ) -> Option<NonNull<T>> {
        let seen = self.publish(link)?;
        fencing.fence();
        still_linked(seen, link)
    }

    /// Like `try_protect`, but it gives up after a detour, so that a hit saves no registers for one.
    #[inline(always)]
    pub(in crate::raw) fn try_protect_quickly<T>(
        &self,
        fencing: &Fencing,
        link: &AtomicPtr<T>,
    ) -> Option<NonNull<T>> {
        let seen = self.publish(link)?;
        match fencing.fence() {
            FencePath::Fast => still_linked(seen, link),
            FencePath::Slow => None,
        }
    }

    /// Like `try_protect`, but `None` only if the link is null.
    #[inline]
    pub(in crate::raw) fn protect<T>(
        &self,
        fencing: &Fencing,
        link: &AtomicPtr<T>,
    ) -> Option<NonNull<T>> {
        loop {
            match self.try_protect(fencing, link) {
                None if !link.load(Acquire).is_null() => {}
                protected => return protected,
            }
        }
    }

    #[inline(always)]
    fn publish<T>(&self, link: &AtomicPtr<T>) -> Option<NonNull<T>> {
        let seen = NonNull::new(link.load(Acquire))?;
        self.0.store(seen.as_ptr().cast(), Release);
        Some(seen)
    }
}

#[inline(always)]
fn still_linked<T>(seen: NonNull<T>, link: &AtomicPtr<T>) -> Option<NonNull<T>> {
    NonNull::new(link.load(Acquire)).filter(|&again| again == seen)
}

impl Drop for Hazard<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.store(ptr::null_mut(), Release);
    }
}

/// The addresses that some thread protected at one moment.
#[derive(Default)]
pub(in crate::raw) struct HazardSet {
    sorted: Vec<usize>,
    /// A Bloom filter, which spares most addresses the search.
    filter: u64,
}

impl HazardSet {
    /// Whatever was unlinked before this call and is not in the set after it cannot be reached,
    /// unless it is an array and `widest` is not.
    pub(in crate::raw) fn collect(&mut self, widest: HazardClass) {
        self.sorted.clear();
        self.filter = 0;
        atomic::fence(SeqCst);
        // A thread sees its own hazards, fenced or not.
        let own = LocalHandle::registered().map_or(ptr::null(), ptr::from_ref);
        let others = roster::taken().filter(|&record| !ptr::eq(record, own));
        fencing::request_fences(others.flat_map(|record| &record.fencing[..=widest as usize]));
        // Whoever takes a record after this look also finds the links cleared.
        for record in roster::taken() {
            self.add(&record.array);
            record.borrow_slots.iter().for_each(|slot| self.add(slot));
            record.scratch_slots.iter().for_each(|slot| self.add(slot));
        }
        self.sorted.sort_unstable();
    }

    #[inline]
    pub(in crate::raw) fn contains(&self, address: usize) -> bool {
        self.filter & Self::filter_bit(address) != 0 && self.sorted.binary_search(&address).is_ok()
    }

    #[inline]
    fn add(&mut self, slot: &Slot) {
        let address = slot.load(Acquire).addr();
        if address > Hazard::RESERVED.addr() {
            self.sorted.push(address);
            self.filter |= Self::filter_bit(address);
        }
    }

    #[inline]
    fn filter_bit(address: usize) -> u64 {
        1 << (address / 16 % 64)
    }
}
