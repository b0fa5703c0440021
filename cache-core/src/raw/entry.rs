//! An entry: header, value and key in one reference-counted allocation.

use crate::sync::atomic::{self, AtomicPtr, AtomicU64, Ordering::*};
use std::marker::PhantomData;
use std::ptr::{self, NonNull};
// Policy hints decide nothing about safety, so the model checker need not interleave them.
use std::sync::atomic::AtomicU32;

/// What the cache knows about an entry, whatever its types.
#[repr(C)]
pub(crate) struct Header {
    /// References in the low half, then pins, then `PARKED` and `GONE`.
    pub(super) state: AtomicU64,
    /// The next entry of the same table slot; null once unlinked.
    pub(super) next: AtomicPtr<Header>,
    /// The policy's queue position, used only under the budget's lock.
    position: AtomicU32,
    home: u32,
    /// 48 bits of charge, then a byte each for the policy's mark and its queue.
    tagged_charge: std::sync::atomic::AtomicU64,
    // Last, so that what a hit reads tends to share a cache line with the value.
    hash: u32,
    touch: AtomicU32,
}

pub(super) const REFERENCE: u64 = 1;
pub(super) const REFERENCES: u64 = u32::MAX as u64;
pub(super) const PIN: u64 = 1 << 32;
pub(super) const PINS: u64 = (PARKED - 1) & !REFERENCES;
/// Eviction met the entry pinned and set it aside; the last unpin must hand it back.
pub(super) const PARKED: u64 = 1 << 62;
/// The entry is not in a cache and takes no more pins.
pub(super) const GONE: u64 = 1 << 63;
/// Far enough below the fields' ends that racing increments cannot overflow them.
pub(super) const MOST_HOLDERS: u64 = 1 << 29;

/// The largest charge that a header can record.
pub(crate) const MAX_CHARGE: u64 = (1 << 48) - 1;

/// When an entry was last read, on its cleaner's coarse clock, and how often.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Touch {
    pub(crate) tick: u32,
    pub(crate) hits: u8,
}

/// The touch of an entry that is as hot as can be at some tick, ready to be compared.
#[derive(Clone, Copy)]
pub(crate) struct Stamp(pub(crate) u32);

impl Stamp {
    pub(crate) fn at(tick: u32) -> Self {
        Self(tick << 8 | u32::from(Touch::MOST_HITS))
    }

    pub(crate) fn tick(self) -> u32 {
        self.0 >> 8
    }
}

impl Touch {
    pub(crate) const MOST_HITS: u8 = 15;
    const TICK_MASK: u32 = (1 << 24) - 1;

    /// Ticks since the last read. Only 24 bits of a tick are stored.
    pub(crate) fn idle(self, now: u32) -> u32 {
        now.wrapping_sub(self.tick) & Self::TICK_MASK
    }
}

impl Header {
    pub(crate) fn hash(&self) -> u32 {
        self.hash
    }

    pub(crate) fn home(&self) -> u32 {
        self.home
    }

    #[inline]
    pub(crate) fn charge(&self) -> u64 {
        self.tagged_charge.load(Relaxed) >> 16
    }

    /// Notes a hit. A hot entry is written once a tick, so its line stays shared between cores.
    /// Racing hits may lose a count, which costs the policy nothing that matters.
    #[inline]
    pub(crate) fn record_hit(&self, stamp: Stamp) {
        let most = u32::from(Touch::MOST_HITS);
        let old = self.touch.load(Relaxed);
        if old != stamp.0 {
            self.touch.store(stamp.0 - most + ((old & 0xff) + 1).min(most), Relaxed);
        }
    }

    pub(crate) fn touch(&self) -> Touch {
        let bits = self.touch.load(Relaxed);
        Touch { tick: bits >> 8, hits: bits as u8 }
    }

    pub(crate) fn set_touch(&self, touch: Touch) {
        self.touch.store(touch.tick << 8 | u32::from(touch.hits), Relaxed);
    }

    /// The queue that holds the entry, and its position there.
    pub(crate) fn place(&self) -> (u8, u32) {
        (self.tagged_charge.load(Relaxed) as u8, self.position.load(Relaxed))
    }

    pub(crate) fn set_place(&self, queue: u8, position: u32) {
        self.set_tag(0, queue);
        self.position.store(position, Relaxed);
    }

    /// A byte for the policy's own use.
    pub(crate) fn mark(&self) -> u8 {
        (self.tagged_charge.load(Relaxed) >> 8) as u8
    }

    pub(crate) fn set_mark(&self, mark: u8) {
        self.set_tag(8, mark);
    }

    /// Tags change only under the budget's lock, so this need not be one atomic step.
    #[inline]
    fn set_tag(&self, shift: u32, tag: u8) {
        let others = self.tagged_charge.load(Relaxed) & !(0xff << shift);
        self.tagged_charge.store(others | u64::from(tag) << shift, Relaxed);
    }

    #[inline]
    fn add_reference(&self) {
        // As in `Arc`: only leaked handles get here, and wrapping round would free a live entry.
        if self.state.fetch_add(REFERENCE, Relaxed) & REFERENCES >= MOST_HOLDERS << 2 {
            std::process::abort();
        }
    }
}

/// The value comes before the key so that a handle finds it without knowing the key's type.
#[repr(C)]
pub(super) struct Entry<K, V> {
    pub(super) header: Header,
    pub(super) value: V,
    pub(super) key: K,
}

/// The size of the allocation of an entry.
pub(crate) const fn entry_size<K, V>() -> u64 {
    size_of::<Entry<K, V>>() as u64
}

/// Frees an entry of the types that it was instantiated for.
pub(super) type Free = unsafe fn(NonNull<Header>);

/// # Safety
/// `entry` is a boxed `Entry<K, V>` that nothing refers to.
pub(super) unsafe fn free<K, V>(entry: NonNull<Header>) {
    // SAFETY: the caller's promise.
    drop(unsafe { Box::from_raw(entry.cast::<Entry<K, V>>().as_ptr()) });
}

/// # Safety
/// `entry` is an `Entry<_, V>` that stays allocated for `'a`.
#[inline]
pub(super) unsafe fn value_of<'a, V>(entry: NonNull<Header>) -> &'a V {
    // SAFETY: `repr(C)` puts the value at the same offset whatever key follows it.
    unsafe { &(*entry.cast::<Entry<(), V>>().as_ptr()).value }
}

/// One count on an entry of any type.
pub(crate) struct Counted {
    pub(super) entry: NonNull<Header>,
    pub(super) free: Free,
}

// SAFETY: entries are made only by `Typed::new`, from keys and values that are `Send + Sync`.
unsafe impl Send for Counted {}
// SAFETY: as for `Send`.
unsafe impl Sync for Counted {}

impl Counted {
    /// # Safety
    /// Some count on `entry` outlives this call, and `free` is the function for its types.
    #[inline]
    pub(super) unsafe fn acquire(entry: NonNull<Header>, free: Free) -> Self {
        // SAFETY: the caller's promise.
        unsafe { entry.as_ref() }.add_reference();
        Self { entry, free }
    }

    #[inline]
    pub(crate) fn header(&self) -> &Header {
        // SAFETY: our count keeps the entry allocated.
        unsafe { self.entry.as_ref() }
    }
}

impl Clone for Counted {
    #[inline]
    fn clone(&self) -> Self {
        // SAFETY: `self` is such a count.
        unsafe { Self::acquire(self.entry, self.free) }
    }
}

impl Drop for Counted {
    #[inline]
    fn drop(&mut self) {
        let state = &self.header().state;
        // A sole holder cannot be raced: new counts come only from existing ones.
        let sole = state.load(Acquire) & REFERENCES == REFERENCE;
        if sole || state.fetch_sub(REFERENCE, Release) & REFERENCES == REFERENCE {
            atomic::fence(Acquire);
            // SAFETY: that was the last count, and hazards rely on a count being held for them.
            unsafe { (self.free)(self.entry) }
        }
    }
}

/// A count on an entry whose value is a `V`.
pub(crate) struct Owned<V>(pub(super) Counted, pub(super) PhantomData<fn() -> V>);

impl<V> Owned<V> {
    #[inline]
    pub(crate) fn header(&self) -> &Header {
        self.0.header()
    }

    #[inline]
    pub(crate) fn value(&self) -> &V {
        // SAFETY: made from a `Typed<_, V>`, whose count we hold.
        unsafe { value_of(self.0.entry) }
    }
}

impl<V> Clone for Owned<V> {
    #[inline]
    fn clone(&self) -> Self {
        Self(self.0.clone(), PhantomData)
    }
}

/// Entries are freed as the exact types that they were made with.
pub(super) type Invariant<T> = PhantomData<fn(T) -> T>;

/// A count on an `Entry<K, V>`.
pub(crate) struct Typed<K, V>(pub(super) Counted, pub(super) Invariant<(K, V)>);

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Typed<K, V> {
    /// Allocates an entry that is in no table. `charge` is capped at [`MAX_CHARGE`].
    pub(crate) fn new(home: u32, hash: u32, charge: u64, key: K, value: V) -> Self {
        let charge = charge.min(MAX_CHARGE);
        let header = Header {
            state: AtomicU64::new(REFERENCE | GONE),
            next: AtomicPtr::new(ptr::null_mut()),
            position: AtomicU32::new(0),
            tagged_charge: (charge << 16).into(),
            home,
            hash,
            touch: AtomicU32::new(0),
        };
        let entry = NonNull::from(Box::leak(Box::new(Entry { header, value, key }))).cast();
        Self(Counted { entry, free: free::<K, V> }, PhantomData)
    }
}

impl<K, V> Typed<K, V> {
    pub(crate) fn header(&self) -> &Header {
        self.0.header()
    }

    pub(crate) fn key(&self) -> &K {
        // SAFETY: the type says what the entry is, and our count keeps it allocated.
        unsafe { &(*self.0.entry.cast::<Entry<K, V>>().as_ptr()).key }
    }

    pub(crate) fn value(&self) -> &V {
        // SAFETY: as in `key`.
        unsafe { value_of(self.0.entry) }
    }

    pub(crate) fn to_owned(&self) -> Owned<V> {
        Owned(self.0.clone(), PhantomData)
    }

    #[inline]
    pub(crate) fn into_owned(self) -> Owned<V> {
        Owned(self.0, PhantomData)
    }

    /// Takes the count that a table needs.
    ///
    /// # Panics
    /// If the entry is shared. That keeps an entry from ever being linked twice.
    pub(super) fn first_link(&mut self) -> Node {
        let state = &self.header().state;
        assert_eq!(state.load(Acquire), REFERENCE | GONE, "only a fresh entry can be linked");
        state.store(2 * REFERENCE, Relaxed);
        Node(self.0.entry)
    }
}

/// The cache's own count on a linked entry; the policy's queues hold these. It has no destructor:
/// only the table that linked the entry can give the count up.
#[must_use]
pub(crate) struct Node(pub(super) NonNull<Header>);

// SAFETY: a count, like `Counted`.
unsafe impl Send for Node {}

/// Starts fetching a cache line that will be wanted soon.
#[inline]
pub(crate) fn prefetch<T>(at: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 has SSE, and a prefetch has no effect that a program can see.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(ptr::from_ref(at).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = at;
}

impl Node {
    #[inline]
    pub(crate) fn prefetch(&self) {
        prefetch(&self.state);
        prefetch(&self.touch);
    }
}

impl std::ops::Deref for Node {
    type Target = Header;

    fn deref(&self) -> &Header {
        // SAFETY: the node's count keeps the entry allocated.
        unsafe { self.0.as_ref() }
    }
}
