//! The ways to hold an entry.
//!
//! Types are generic over the key *space*, not the stored key. A field that named `S::Stored` would
//! keep the compiler from proving futures `Send` when the key's type has a lifetime in it.

use super::hazard::Hazard;
use super::header::{Header, Loader};
use super::layout::{Kind, allocate, key_of, value_of, value_place};
use super::state::{REFERENCE, State, ready};
use super::timer::Prefix;
use crate::key::sealed::Space;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

/// An entry of any type, in any state, that something else keeps allocated for `'a`.
#[derive(Clone, Copy)]
pub(crate) struct EntryRef<'a> {
    entry: NonNull<Header>,
    kind: &'static Kind,
    holder: PhantomData<&'a Header>,
}

impl<'a> EntryRef<'a> {
    /// # Safety
    /// `entry` stays allocated for `'a`, and `kind` is its own.
    #[inline]
    pub(super) unsafe fn new(entry: NonNull<Header>, kind: &'static Kind) -> Self {
        Self { entry, kind, holder: PhantomData }
    }

    #[inline]
    pub(crate) fn header(self) -> &'a Header {
        // SAFETY: it is allocated.
        unsafe { self.entry.as_ref() }
    }

    /// `None` if the entry's types are not these.
    pub(crate) fn key<S: Space, V: 'static>(self) -> Option<&'a S::Stored> {
        // SAFETY: it is allocated, and has these types.
        self.kind.is::<S, V>().then(|| unsafe { key_of::<S::Stored, V>(self.entry) })
    }

    /// Where its allocation begins.
    #[inline]
    pub(super) fn start(self) -> NonNull<u8> {
        let offset = self.kind.header_offsets[self.header().prefix() as usize];
        // SAFETY: that is the header's offset in the allocation.
        unsafe { self.entry.byte_sub(offset) }.cast()
    }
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

    #[inline]
    pub(crate) fn borrow(&self) -> EntryRef<'_> {
        // SAFETY: our count keeps the entry allocated.
        unsafe { EntryRef::new(self.entry, self.kind) }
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

    /// Like dropping it, and quicker if this is the last count.
    #[inline]
    pub(crate) fn drop_likely_last(self) {
        // With no other count, no table links it and no hazard relies on it, so none can be added.
        if self.header().state().references() == 1 {
            let this = ManuallyDrop::new(self);
            // SAFETY: as in `drop`.
            unsafe { (this.kind.free)(this.entry) }
        }
    }

    /// Gives the count its types back. `None` if they are not these.
    pub(crate) fn downcast<S: Space, V: 'static>(self) -> Option<Typed<S, V>> {
        self.kind.is::<S, V>().then(|| Typed(self, PhantomData))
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

    pub(crate) fn into_counted(self) -> Counted {
        self.0
    }

    #[inline]
    pub(crate) fn borrow(&self) -> EntryRef<'_> {
        self.0.borrow()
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

    pub(crate) fn as_counted(&self) -> &Counted {
        &self.0
    }

    /// Another count on it, if it has a value.
    pub(crate) fn to_owned(&self) -> Option<Owned<V>> {
        self.header().state().is_ready().then(|| Owned(self.0.clone(), PhantomData))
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
    #[inline(always)]
    pub(crate) fn loading(
        cache: u32,
        prefix: Prefix,
        hash: u32,
        key: S::Stored,
        loader: Loader,
    ) -> Self {
        let header = Header::new(cache, prefix, hash, 2 * REFERENCE);
        header.set_loader(loader);
        Self::new(allocate::<S::Stored, V>(key, header))
    }

    /// `charge` is capped at [`MAX_CHARGE`](super::MAX_CHARGE).
    #[inline]
    pub(crate) fn ready(
        cache: u32,
        prefix: Prefix,
        hash: u32,
        key: S::Stored,
        value: V,
        charge: u64,
    ) -> Self {
        let header = Header::new(cache, prefix, hash, 2 * REFERENCE + ready(prefix));
        header.set_charge(charge);
        let entry = allocate::<S::Stored, V>(key, header);
        // SAFETY: the entry is ours alone.
        unsafe { value_place::<V>(entry).write(value) };
        Self::new(entry)
    }

    #[inline]
    fn new(entry: NonNull<Header>) -> Self {
        Self(Typed(Counted { entry, kind: Kind::of::<S, V>() }, PhantomData))
    }

    #[inline]
    pub(crate) fn as_typed(&self) -> &Typed<S, V> {
        &self.0
    }

    /// For an entry that no table is to have.
    pub(crate) fn into_typed(self) -> Typed<S, V> {
        Typed(self.0.0.clone(), PhantomData)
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

    pub(crate) fn borrow(&self) -> EntryRef<'_> {
        self.0.0.borrow()
    }

    /// Publishes the value, and returns the state before that.
    #[inline]
    pub(crate) fn fill(self, value: V, charge: u64) -> (Owned<V>, State) {
        let counted = self.0.0;
        // SAFETY: no one reads the value until it is ready, and no one else may write it.
        unsafe { value_place::<V>(counted.entry).write(value) };
        counted.header().set_charge(charge);
        let before = counted.header().state.mark_ready(counted.header().prefix());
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

    #[inline]
    pub(crate) fn borrow(&self) -> EntryRef<'_> {
        // SAFETY: the hazard holds back the table's count.
        unsafe { EntryRef::new(self.entry, self.kind) }
    }

    /// Whether its hazard is one of the few that a thread may keep for as long as it likes.
    #[inline]
    pub(crate) fn may_be_kept(&self, thread: &super::Thread) -> bool {
        thread.is_lasting(&self.hazard)
    }
}
