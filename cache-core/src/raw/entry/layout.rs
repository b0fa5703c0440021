//! An entry's allocation: a timer if it can expire, then its key, its header and its value.

use super::header::Header;
use super::spares;
use super::timer::{MAX_HEADER_OFFSET, Prefix, Renewable, Timer};
use crate::callback::CriticalSection;
use crate::key::sealed::Space;
use std::any::TypeId;
use std::cell::UnsafeCell;
use std::mem::{MaybeUninit, needs_drop, offset_of};
use std::ptr::NonNull;

#[repr(C)]
struct Allocation<P, K, V> {
    prefix: P,
    entry: Entry<K, V>,
}

/// Entries are known by the address of their header. The key and the start of the value lie on either
/// side of it, so a hit reads few cache lines, and a handle finds the value whatever the key's type.
#[repr(C)]
struct Entry<K, V> {
    key: K,
    body: Body<V>,
}

#[repr(C)]
struct Body<V> {
    header: Header,
    /// Written once, before the entry is marked ready.
    value: UnsafeCell<MaybeUninit<V>>,
}

impl<V> Drop for Body<V> {
    fn drop(&mut self) {
        if needs_drop::<V>() && self.header.state().is_ready() {
            // SAFETY: a ready entry has a value.
            unsafe { self.value.get_mut().assume_init_drop() }
        }
    }
}

impl<P: Send + 'static, K: Send + 'static, V: Send + 'static> Allocation<P, K, V> {
    const HEADER_OFFSET: usize = offset_of!(Self, entry) + offset_of!(Entry<K, V>, body);

    /// `prefix` is given the header's offset.
    #[inline]
    fn allocate(prefix: fn(usize) -> P, key: K, header: Header) -> NonNull<Header> {
        let prefix = prefix(Self::HEADER_OFFSET);
        let whole = spares::take::<Self>();
        // SAFETY: every field is written but the value, which may be uninitialised. Writing the
        // whole would copy that too.
        unsafe {
            (&raw mut (*whole.as_ptr()).prefix).write(prefix);
            (&raw mut (*whole.as_ptr()).entry.body.header).write(header);
            (&raw mut (*whole.as_ptr()).entry.key).write(key);
            whole.byte_add(Self::HEADER_OFFSET).cast()
        }
    }

    /// Every destructor of a key or a value starts here, so none runs in a critical section.
    ///
    /// # Safety
    /// `header` is from `allocate` of these types, and nothing refers to the entry.
    #[inline]
    unsafe fn free(header: NonNull<Header>) {
        // SAFETY: the caller's promise.
        let (whole, charge) = unsafe {
            (header.byte_sub(Self::HEADER_OFFSET).cast::<Self>(), header.as_ref().charge())
        };
        if needs_drop::<(K, V)>() && CriticalSection::is_active() {
            // SAFETY: likewise, and the memory is the global allocator's.
            let whole = unsafe { Box::from_raw(whole.as_ptr()) };
            return CriticalSection::defer(charge, move || drop(whole));
        }
        // SAFETY: likewise. The memory is given back after its contents are dropped, even if that panics.
        unsafe {
            let _memory = GiveBackOnDrop(whole);
            whole.drop_in_place();
        }
    }
}

struct GiveBackOnDrop<T>(NonNull<T>);

impl<T> Drop for GiveBackOnDrop<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: `free` makes this, and has dropped the contents.
        unsafe { spares::give_back(self.0) }
    }
}

/// The size of the allocation of an entry.
pub(crate) const fn entry_size<K, V>(prefix: Prefix) -> u64 {
    let size = match prefix {
        Prefix::None => size_of::<Entry<K, V>>(),
        Prefix::Timer => size_of::<Allocation<Timer, K, V>>(),
        Prefix::Renewable => size_of::<Allocation<Renewable, K, V>>(),
    };
    size as u64
}

/// Whether a timer can reach the header past a key of this type.
pub(crate) const fn can_have_timer<K: Send + 'static, V: Send + 'static>() -> bool {
    Allocation::<Renewable, K, V>::HEADER_OFFSET <= MAX_HEADER_OFFSET
}

/// An entry with the prefix that its header names. Its value is not written.
#[inline]
pub(in crate::raw) fn allocate<K: Send + 'static, V: Send + 'static>(
    key: K,
    header: Header,
) -> NonNull<Header> {
    match header.prefix() {
        Prefix::None => Allocation::<(), K, V>::allocate(|_| (), key, header),
        Prefix::Timer => Allocation::<_, K, V>::allocate(Timer::new, key, header),
        Prefix::Renewable => Allocation::<_, K, V>::allocate(Renewable::new, key, header),
    }
}

/// # Safety
/// `header` is from [`allocate`] of these types, and nothing refers to the entry.
unsafe fn free<K: Send + 'static, V: Send + 'static>(header: NonNull<Header>) {
    // SAFETY: the caller's promise, and a header's prefix never changes.
    unsafe {
        match header.as_ref().prefix() {
            Prefix::None => Allocation::<(), K, V>::free(header),
            Prefix::Timer => Allocation::<Timer, K, V>::free(header),
            Prefix::Renewable => Allocation::<Renewable, K, V>::free(header),
        }
    }
}

/// The types of an entry, for code that does not know them.
pub(in crate::raw) struct EntryVTable {
    pub(in crate::raw) free: unsafe fn(NonNull<Header>),
    /// A function, since `TypeId::of` is not constant in the oldest Rust that we support.
    types: fn() -> TypeId,
    /// By [`Prefix`].
    pub(in crate::raw) header_offsets: [usize; 3],
    pub(in crate::raw) has_destructor: bool,
}

impl EntryVTable {
    #[inline]
    pub(in crate::raw) fn of<S: Space, V: Send + 'static>() -> &'static Self {
        const {
            &Self {
                free: free::<S::Stored, V>,
                types: TypeId::of::<(S, V)>,
                header_offsets: [
                    Allocation::<(), S::Stored, V>::HEADER_OFFSET,
                    Allocation::<Timer, S::Stored, V>::HEADER_OFFSET,
                    Allocation::<Renewable, S::Stored, V>::HEADER_OFFSET,
                ],
                has_destructor: needs_drop::<(S::Stored, V)>(),
            }
        }
    }

    #[inline]
    pub(in crate::raw) fn is<S: Space, V: 'static>(&self) -> bool {
        (self.types)() == TypeId::of::<(S, V)>()
    }
}

/// # Safety
/// `entry` is an `Entry<_, V>` that is allocated.
#[inline]
pub(in crate::raw) unsafe fn value_place<V>(entry: NonNull<Header>) -> *mut V {
    // SAFETY: the caller's promise, and a header is the first field of a body.
    UnsafeCell::raw_get(unsafe { &raw const (*entry.cast::<Body<V>>().as_ptr()).value }).cast()
}

/// # Safety
/// `entry` is a ready `Entry<_, V>` that stays allocated for `'a`.
#[inline]
pub(in crate::raw) unsafe fn value_of<'a, V>(entry: NonNull<Header>) -> &'a V {
    // SAFETY: the caller's promise.
    unsafe { &*value_place(entry) }
}

/// # Safety
/// `entry` is an `Entry<K, V>` that stays allocated for `'a`.
#[inline]
pub(in crate::raw) unsafe fn key_of<'a, K, V>(entry: NonNull<Header>) -> &'a K {
    // SAFETY: the caller's promise, and the key is the first field of an entry.
    unsafe { entry.byte_sub(offset_of!(Entry<K, V>, body)).cast().as_ref() }
}
