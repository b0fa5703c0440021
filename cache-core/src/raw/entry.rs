//! An entry, which is a key, a header and a value in one allocation, and the ways to hold one.
//!
//! Types are generic over the key *space*, not the stored key. A field that named `S::Stored` would
//! keep the compiler from proving futures `Send` when the key's type has a lifetime in it.

use super::hazard::Hazard;
use super::header::{Header, Loader};
use super::state::{READY, REFERENCE, State};
use crate::callbacks::CriticalSection;
use crate::key::sealed::Space;
use std::any::TypeId;
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit, needs_drop, offset_of};
use std::ptr::NonNull;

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

impl<K, V> Entry<K, V> {
    /// # Safety
    /// `header` is that of an `Entry<K, V>`.
    #[inline]
    unsafe fn around(header: NonNull<Header>) -> *mut Self {
        // SAFETY: the caller's promise, and a header is the first field of a body.
        unsafe { header.byte_sub(offset_of!(Self, body)) }.cast().as_ptr()
    }
}

impl<V> Drop for Body<V> {
    fn drop(&mut self) {
        if needs_drop::<V>() && self.header.state().is_ready() {
            // SAFETY: a ready entry has a value.
            unsafe { self.value.get_mut().assume_init_drop() }
        }
    }
}

/// The size of the allocation of an entry.
pub(crate) const fn entry_size<K, V>() -> u64 {
    size_of::<Entry<K, V>>() as u64
}

/// The types of an entry, for code that does not know them.
pub(super) struct Kind {
    free: unsafe fn(NonNull<Header>),
    types: TypeId,
    has_destructor: bool,
}

impl Kind {
    #[inline]
    pub(super) fn of<S: Space, V: Send + 'static>() -> &'static Self {
        const {
            &Self {
                free: free::<S::Stored, V>,
                types: TypeId::of::<(S, V)>(),
                has_destructor: needs_drop::<(S::Stored, V)>(),
            }
        }
    }
}

/// Every destructor of a key or a value starts here, so none runs in a critical section.
///
/// # Safety
/// `entry` is a boxed `Entry<K, V>` that nothing refers to.
unsafe fn free<K: Send + 'static, V: Send + 'static>(entry: NonNull<Header>) {
    // SAFETY: the caller's promise.
    let entry = unsafe { Box::from_raw(Entry::<K, V>::around(entry)) };
    if (needs_drop::<K>() || needs_drop::<V>()) && CriticalSection::is_active() {
        CriticalSection::defer(entry.body.header.charge(), move || drop(entry));
    }
}

/// # Safety
/// `entry` is a ready `Entry<_, V>` that stays allocated for `'a`.
#[inline]
unsafe fn value_of<'a, V>(entry: NonNull<Header>) -> &'a V {
    // SAFETY: the caller's promise.
    unsafe { (*(*entry.cast::<Body<V>>().as_ptr()).value.get()).assume_init_ref() }
}

/// # Safety
/// `entry` is an `Entry<K, V>` that stays allocated for `'a`.
#[inline]
pub(super) unsafe fn key_of<'a, K, V>(entry: NonNull<Header>) -> &'a K {
    // SAFETY: the caller's promise.
    unsafe { &(*Entry::<K, V>::around(entry)).key }
}

/// One count on an entry of any type, in any state.
pub(crate) struct Counted {
    pub(super) entry: NonNull<Header>,
    pub(super) kind: &'static Kind,
}

// SAFETY: entries are made only by `Fresh`, from keys and values that are `Send + Sync`.
unsafe impl Send for Counted {}
// SAFETY: as for `Send`.
unsafe impl Sync for Counted {}

impl Counted {
    /// # Safety
    /// Some count on `entry` outlives this call, and `kind` is its own.
    #[inline]
    pub(super) unsafe fn acquire(entry: NonNull<Header>, kind: &'static Kind) -> Self {
        // SAFETY: the caller's promise.
        unsafe { entry.as_ref() }.state.add_reference();
        Self { entry, kind }
    }

    #[inline]
    pub(crate) fn header(&self) -> &Header {
        // SAFETY: our count keeps the entry allocated.
        unsafe { self.entry.as_ref() }
    }

    /// Whether freeing it may run the user's code.
    #[inline]
    pub(crate) fn has_destructor(&self) -> bool {
        self.kind.has_destructor
    }

    /// Gives the count back if dropping it would free the entry.
    pub(crate) fn drop_unless_last(self) -> Option<Self> {
        if self.header().state.drop_shared_reference().is_none() {
            return Some(self);
        }
        std::mem::forget(self);
        None
    }

    /// Gives the count its types back. `None` if they are not these.
    pub(crate) fn downcast<S: Space, V: 'static>(self) -> Option<Typed<S, V>> {
        (self.kind.types == TypeId::of::<(S, V)>()).then(|| Typed(self, PhantomData))
    }
}

impl Clone for Counted {
    #[inline]
    fn clone(&self) -> Self {
        // SAFETY: `self` is such a count.
        unsafe { Self::acquire(self.entry, self.kind) }
    }
}

impl Drop for Counted {
    #[inline]
    fn drop(&mut self) {
        if self.header().state.drop_reference().references() == 1 {
            // SAFETY: that was the last count, and hazards rely on a count being held for them.
            unsafe { (self.kind.free)(self.entry) }
        }
    }
}

/// A count on a ready entry whose value is a `V`.
pub(crate) struct Owned<V>(pub(super) Counted, pub(super) PhantomData<fn() -> V>);

impl<V> Owned<V> {
    #[inline]
    pub(crate) fn header(&self) -> &Header {
        self.0.header()
    }

    #[inline]
    pub(crate) fn value(&self) -> &V {
        // SAFETY: the type says so, and our count keeps the entry allocated.
        unsafe { value_of(self.0.entry) }
    }

    #[inline]
    pub(crate) fn as_counted(&self) -> &Counted {
        &self.0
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

/// A count on an `Entry<S::Stored, V>`, in any state.
pub(crate) struct Typed<S, V>(pub(super) Counted, pub(super) Invariant<(S, V)>);

impl<S, V> Typed<S, V> {
    #[inline]
    pub(crate) fn header(&self) -> &Header {
        self.0.header()
    }

    pub(crate) fn key(&self) -> &S::Stored
    where
        S: Space,
    {
        // SAFETY: the type says what the entry is, and our count keeps it allocated.
        unsafe { key_of::<S::Stored, V>(self.0.entry) }
    }

    pub(crate) fn value(&self) -> Option<&V> {
        // SAFETY: as in `key`, and it is ready.
        self.header().state().is_ready().then(|| unsafe { value_of(self.0.entry) })
    }

    pub(crate) fn into_counted(self) -> Counted {
        self.0
    }

    /// Gives the count back if the entry has no value.
    #[inline]
    pub(crate) fn into_owned(self) -> Result<Owned<V>, Self> {
        if self.header().state().is_ready() { Ok(Owned(self.0, PhantomData)) } else { Err(self) }
    }
}

/// A new entry that nothing else refers to. It has two counts: its maker's, and its table's.
pub(crate) struct Fresh<S, V>(Typed<S, V>);

impl<S: Space, V: Send + Sync + 'static> Fresh<S, V> {
    /// An entry with no value yet.
    #[inline]
    pub(crate) fn loading(cache: u32, hash: u32, key: S::Stored, loader: Loader) -> Self {
        let header = Header::new(cache, hash, 2 * REFERENCE);
        header.set_loader(loader);
        let mut entry = Box::<Entry<S::Stored, V>>::new_uninit();
        // SAFETY: every field is written but the value, which may be uninitialised. Writing the
        // whole would copy that too.
        unsafe {
            (&raw mut (*entry.as_mut_ptr()).body.header).write(header);
            (&raw mut (*entry.as_mut_ptr()).key).write(key);
            Self::new(entry.assume_init())
        }
    }

    /// `charge` is capped at [`MAX_CHARGE`](super::MAX_CHARGE).
    #[inline]
    pub(crate) fn ready(cache: u32, hash: u32, key: S::Stored, value: V, charge: u64) -> Self {
        let header = Header::new(cache, hash, 2 * REFERENCE + READY);
        header.set_charge(charge);
        Self::new(Box::new(Entry {
            key,
            body: Body { header, value: MaybeUninit::new(value).into() },
        }))
    }

    #[inline]
    fn new(entry: Box<Entry<S::Stored, V>>) -> Self {
        let whole = NonNull::from(Box::leak(entry));
        // SAFETY: it stays within the allocation.
        let entry = unsafe { whole.byte_add(offset_of!(Entry<S::Stored, V>, body)) }.cast();
        Self(Typed(Counted { entry, kind: Kind::of::<S, V>() }, PhantomData))
    }

    #[inline]
    pub(crate) fn key(&self) -> &S::Stored {
        self.0.key()
    }

    #[inline]
    pub(super) fn hash(&self) -> u32 {
        self.0.header().hash()
    }

    #[inline]
    pub(super) fn is_ready(&self) -> bool {
        self.0.header().state().is_ready()
    }

    /// The table's count, and the maker's.
    #[inline]
    pub(super) fn into_counts(self) -> (NonNull<Header>, Typed<S, V>) {
        let this = ManuallyDrop::new(self);
        let Counted { entry, kind } = this.0.0;
        (entry, Typed(Counted { entry, kind }, PhantomData))
    }
}

impl<S, V> Drop for Fresh<S, V> {
    fn drop(&mut self) {
        // No table took its count.
        self.0.header().state.drop_reference();
    }
}

/// A count on a loading entry, and the only right to give it a value.
pub(crate) struct Placeholder<S, V>(pub(super) Typed<S, V>);

impl<S, V> Placeholder<S, V> {
    #[inline]
    pub(crate) fn header(&self) -> &Header {
        self.0.header()
    }

    /// Publishes the value, and returns the state before that.
    #[inline]
    pub(crate) fn fill(self, value: V, charge: u64) -> (Owned<V>, State) {
        let counted = self.0.0;
        // SAFETY: no one reads the value until it is ready, and no one else may write it.
        unsafe { (*(*counted.entry.cast::<Body<V>>().as_ptr()).value.get()).write(value) };
        counted.header().set_charge(charge);
        let before = counted.header().state.mark_ready();
        (Owned(counted, PhantomData), before)
    }
}

/// A ready entry that a hazard keeps allocated.
pub(crate) struct Protected<'a, V> {
    pub(super) entry: NonNull<Header>,
    pub(super) kind: &'static Kind,
    pub(super) hazard: Hazard<'a>,
    pub(super) value: PhantomData<&'a V>,
}

impl<V> Protected<'_, V> {
    #[inline]
    pub(crate) fn header(&self) -> &Header {
        // SAFETY: the hazard holds back the table's count.
        unsafe { self.entry.as_ref() }
    }

    #[inline]
    pub(crate) fn value(&self) -> &V {
        // SAFETY: as in `header`; the table that made this checked the type and the state.
        unsafe { value_of(self.entry) }
    }

    #[inline]
    pub(crate) fn to_owned(&self) -> Owned<V> {
        // SAFETY: the hazard holds back the table's count.
        Owned(unsafe { Counted::acquire(self.entry, self.kind) }, PhantomData)
    }

    /// Whether its hazard is one of the few that a thread may keep for as long as it likes.
    #[inline]
    pub(crate) fn may_be_kept(&self, thread: &super::Thread) -> bool {
        thread.is_lasting(&self.hazard)
    }
}
