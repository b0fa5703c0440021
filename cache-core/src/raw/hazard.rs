//! Hazard pointers: each thread publishes the few entries that it is reading.

use super::barrier;
use super::entry::{Counted, Free, Header, Owned, Typed, value_of};
use super::pin::PinnedEntry;
use crate::sync::atomic::{self, AtomicPtr, Ordering::*};
use crate::sync::{Mutex, thread_local};
use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicUsize;

/// Slots for entries. With the scratch slot they fill one cache line.
const SLOTS: usize = 7;

/// One thread's hazards. Records are never freed; a finished thread's is reused.
#[repr(C, align(128))]
struct Record {
    slots: [AtomicPtr<Header>; SLOTS],
    /// Covers the array or entry that a look-up is stepping from. A hazard moves only from a slot
    /// to here, and scans read this last, so no scan misses one in transit.
    scratch: AtomicPtr<Header>,
    /// `Thread` values alive. Only the owning thread touches it.
    users: AtomicUsize,
    index: usize,
    must_fence: bool,
}

#[derive(Default)]
struct Registry {
    all: Vec<&'static Record>,
    unused: Vec<&'static Record>,
}

#[cfg(not(shuttle))]
static REGISTRY: Mutex<Registry> = Mutex::new(Registry { all: Vec::new(), unused: Vec::new() });
#[cfg(shuttle)]
shuttle::lazy_static! {
    static ref REGISTRY: Mutex<Registry> = Mutex::default();
}

thread_local! {
    static CURRENT: Thread = Thread::register();
}

/// The calling thread's right to its record.
pub(crate) struct Thread {
    record: &'static Record,
    index: usize,
    not_send: PhantomData<*const ()>,
}

impl Thread {
    #[inline]
    pub(crate) fn current() -> Self {
        // A thread-local destructor that uses a cache gets a record of its own.
        CURRENT.try_with(|thread| Self::share(thread.record)).unwrap_or_else(|_| Self::register())
    }

    #[cold]
    fn register() -> Self {
        let must_fence = !barrier::is_asymmetric();
        let mut registry = REGISTRY.lock();
        let record = registry.unused.pop().unwrap_or_else(|| {
            let record = Box::leak(Box::new(Record {
                slots: std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut())),
                scratch: AtomicPtr::new(ptr::null_mut()),
                users: AtomicUsize::new(0),
                index: registry.all.len(),
                must_fence,
            }));
            registry.all.push(record);
            record
        });
        if must_fence && barrier::IS_USUALLY_ASYMMETRIC {
            // Never free, which keeps this thread off the path that does not check `must_fence`.
            record.slots[0].store(ptr::dangling_mut(), Relaxed);
        }
        Self::share(record)
    }

    #[inline]
    fn share(record: &'static Record) -> Self {
        record.users.store(record.users.load(Relaxed) + 1, Relaxed);
        Self { record, index: record.index, not_send: PhantomData }
    }

    /// A small number that no other live thread has.
    #[inline]
    pub(crate) fn index(&self) -> usize {
        self.index
    }

    /// Starts a look-up, unless every slot is taken.
    #[inline]
    pub(super) fn cursor(&self) -> Option<Cursor<'_>> {
        let slot = self.record.slots.iter().find(|slot| slot.load(Relaxed).is_null())?;
        Some(self.cursor_on(slot, self.record.must_fence))
    }

    /// Like `cursor`, but tries the first slot alone, and so has nothing to decide at run time.
    #[inline]
    pub(super) fn first_cursor(&self) -> Option<Cursor<'_>> {
        let slot = &self.record.slots[0];
        slot.load(Relaxed).is_null().then(|| self.cursor_on(slot, !barrier::IS_USUALLY_ASYMMETRIC))
    }

    #[inline]
    fn cursor_on<'a>(&'a self, slot: &'a AtomicPtr<Header>, must_fence: bool) -> Cursor<'a> {
        let scratch = Slot(&self.record.scratch, PhantomData);
        Cursor { slot: Slot(slot, PhantomData), scratch, must_fence }
    }

    /// Whether holding on to `entry` would leave no slot for the next look-up.
    #[inline]
    pub(crate) fn is_last_slot<V>(&self, entry: &Protected<'_, V>) -> bool {
        ptr::eq(entry.slot.0, &self.record.slots[SLOTS - 1])
    }
}

impl Drop for Thread {
    #[inline]
    fn drop(&mut self) {
        #[cold]
        fn retire(record: &'static Record) {
            // Only a forgotten guard leaves a hazard behind.
            record.slots.iter().for_each(|slot| slot.store(ptr::null_mut(), Release));
            REGISTRY.lock().unused.push(record);
        }
        let users = self.record.users.load(Relaxed) - 1;
        self.record.users.store(users, Relaxed);
        if users == 0 {
            retire(self.record);
        }
    }
}

/// A hazard slot of this thread, cleared on drop.
struct Slot<'a>(&'a AtomicPtr<Header>, PhantomData<*const ()>);

impl Drop for Slot<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.store(ptr::null_mut(), Release);
    }
}

/// The two hazards of a walk along links.
pub(super) struct Cursor<'a> {
    slot: Slot<'a>,
    scratch: Slot<'a>,
    must_fence: bool,
}

impl<'a> Cursor<'a> {
    /// Protects the array that `link` points at. `None` if it is null or has just changed.
    #[inline]
    pub(super) fn enter<T>(&self, link: &AtomicPtr<T>) -> Option<NonNull<T>> {
        self.protect(&self.scratch, link)
    }

    /// Protects the entry that `link` points at, in place of the one before.
    #[inline]
    pub(super) fn follow(&self, link: &AtomicPtr<Header>) -> Option<NonNull<Header>> {
        self.protect(&self.slot, link)
    }

    /// Keeps the current entry protected while its link is followed.
    #[inline]
    pub(super) fn stand_on(&self, entry: NonNull<Header>) {
        self.scratch.0.store(entry.as_ptr(), Release);
    }

    #[inline]
    fn protect<T>(&self, slot: &Slot<'_>, link: &AtomicPtr<T>) -> Option<NonNull<T>> {
        let seen = NonNull::new(link.load(Relaxed))?;
        slot.0.store(seen.as_ptr().cast(), Release);
        barrier::light(self.must_fence);
        NonNull::new(link.load(Acquire)).filter(|&again| again == seen)
    }

    /// # Safety
    /// `entry` is what `follow` last returned, it is an `Entry<_, V>`, and its table outlives `'a`.
    #[inline]
    pub(super) unsafe fn finish<V>(self, entry: NonNull<Header>, free: Free) -> Protected<'a, V> {
        Protected { entry, free, slot: self.slot, value: PhantomData }
    }
}

/// An entry kept allocated by a hazard.
pub(crate) struct Protected<'a, V> {
    entry: NonNull<Header>,
    free: Free,
    slot: Slot<'a>,
    value: PhantomData<&'a V>,
}

impl<V> Protected<'_, V> {
    #[inline]
    pub(crate) fn header(&self) -> &Header {
        // SAFETY: the hazard holds back the cache's count.
        unsafe { self.entry.as_ref() }
    }

    #[inline]
    pub(crate) fn value(&self) -> &V {
        // SAFETY: as in `header`; `finish` was promised the type.
        unsafe { value_of(self.entry) }
    }

    #[inline]
    pub(crate) fn pin(&self) -> Option<PinnedEntry<V>> {
        // SAFETY: as in `value`.
        unsafe { PinnedEntry::acquire(self.entry, self.free) }
    }

    #[inline]
    pub(crate) fn to_owned(&self) -> Owned<V> {
        // SAFETY: the hazard holds back the cache's count.
        let counted = unsafe { Counted::acquire(self.entry, self.free) };
        Typed::<(), V>(counted, PhantomData).into_owned()
    }
}

/// Makes every hazard published so far visible to [`published`]. False if that failed.
pub(super) fn synchronise() -> bool {
    let me = Thread::current();
    atomic::fence(SeqCst);
    let alone = {
        let registry = REGISTRY.lock();
        registry.all.len() - registry.unused.len() == 1
    };
    drop(me);
    // A thread that registers later takes the same lock, so it sees what was unlinked before.
    alone || barrier::heavy()
}

/// Collects the addresses that some thread protects.
pub(super) fn published(addresses: &mut Vec<usize>) {
    addresses.clear();
    for record in &REGISTRY.lock().all {
        let hazards = record.slots.iter().chain([&record.scratch]);
        addresses.extend(hazards.map(|slot| slot.load(Acquire).addr()).filter(|&at| at != 0));
    }
    addresses.sort_unstable();
}
