//! The ways to hold an entry.
//!
//! Types are generic over the key *space*, not the stored key. A field that named `S::Stored` would
//! keep the compiler from proving futures `Send` when the key's type has a lifetime in it.

use super::header::{Header, Loader};
use super::held;
use super::layout::{EntryVTable, allocate, key_of, value_of, value_place};
use super::state::{REFERENCE, State, ready};
use super::timer::{Prefix, Renewable, Timer};
use crate::key::sealed::Space;
use crate::raw::hazard::record::Hazard;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

/// An entry of any type, in any state, that something else keeps allocated for `'a`.
#[derive(Clone, Copy)]
pub(crate) struct EntryRef<'a> {
    entry: NonNull<Header>,
    vtable: &'static EntryVTable,
    holder: PhantomData<&'a Header>,
}

impl<'a> EntryRef<'a> {
    /// # Safety
    /// `entry` stays allocated for `'a`, and `vtable` is its own.
    #[inline]
    pub(in crate::raw) unsafe fn new(entry: NonNull<Header>, vtable: &'static EntryVTable) -> Self {
        Self { entry, vtable, holder: PhantomData }
    }

    #[inline]
    pub(crate) fn header(self) -> &'a Header {
        // SAFETY: it is allocated.
        unsafe { self.entry.as_ref() }
    }

    /// `None` if the entry's types are not these.
    pub(crate) fn key<S: Space, V: 'static>(self) -> Option<&'a S::Stored> {
        // SAFETY: it is allocated, and has these types.
        self.vtable.is::<S, V>().then(|| unsafe { key_of::<S::Stored, V>(self.entry) })
    }

    #[inline]
    pub(crate) fn timer(self) -> Option<&'a Timer> {
        // SAFETY: both kinds of prefix begin with a timer.
        (self.header().prefix() != Prefix::None).then(|| unsafe { self.start().cast().as_ref() })
    }

    #[inline]
    pub(crate) fn renewable(self) -> Option<&'a Renewable> {
        let is_renewable = self.header().prefix() == Prefix::Renewable;
        // SAFETY: the header says what the allocation begins with.
        is_renewable.then(|| unsafe { self.start().cast().as_ref() })
    }

    /// Where its allocation begins.
    #[inline]
    pub(in crate::raw) fn start(self) -> NonNull<u8> {
        let offset = self.vtable.header_offsets[self.header().prefix() as usize];
        // SAFETY: that is the header's offset in the allocation.
        unsafe { self.entry.byte_sub(offset) }.cast()
    }
}

/// One count on an entry of any type, in any state.
pub(crate) struct ErasedArc {
    pub(in crate::raw) entry: NonNull<Header>,
    pub(in crate::raw) vtable: &'static EntryVTable,
}

// SAFETY: entries are made only by `NewEntry`, from keys and values that are `Send + Sync`.
unsafe impl Send for ErasedArc {}
// SAFETY: as for `Send`.
unsafe impl Sync for ErasedArc {}

impl ErasedArc {
    /// # Safety
    /// Some count on `entry` outlives this call, and `vtable` is its own.
    #[inline]
    pub(in crate::raw) unsafe fn acquire(
        entry: NonNull<Header>,
        vtable: &'static EntryVTable,
    ) -> Self {
        // SAFETY: the caller's promise.
        unsafe { entry.as_ref() }.state.add_reference();
        Self { entry, vtable }
    }

    #[inline]
    pub(crate) fn header(&self) -> &Header {
        // SAFETY: our count keeps the entry allocated.
        unsafe { self.entry.as_ref() }
    }

    #[inline]
    pub(crate) fn borrow(&self) -> EntryRef<'_> {
        // SAFETY: our count keeps the entry allocated.
        unsafe { EntryRef::new(self.entry, self.vtable) }
    }

    /// Whether freeing it may run the user's code.
    #[inline]
    pub(crate) fn has_destructor(&self) -> bool {
        self.vtable.has_destructor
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
        let state = self.header().state();
        if state.references() == 1 {
            // SAFETY: this is the last count, and it is not dropped.
            unsafe { ManuallyDrop::new(self).free(state) }
        }
    }

    /// Whether there is another count on it.
    #[inline]
    pub(crate) fn is_shared(&self) -> bool {
        self.header().state().references() > 1
    }

    /// # Safety
    /// There is no other count, and this one is not used again.
    #[inline]
    unsafe fn free(&mut self, state: State) {
        if state.is_held() {
            held::subtract(self.header());
        }
        // SAFETY: the caller's promise, and hazards rely on a count being held for them.
        unsafe { (self.vtable.free)(self.entry) }
    }

    /// Gives the count its types back. `None` if they are not these.
    pub(crate) fn downcast<S: Space, V: 'static>(self) -> Option<EntryArc<S, V>> {
        self.vtable.is::<S, V>().then(|| EntryArc(self, PhantomData))
    }
}

impl Clone for ErasedArc {
    #[inline]
    fn clone(&self) -> Self {
        // SAFETY: `self` is such a count.
        unsafe { Self::acquire(self.entry, self.vtable) }
    }
}

impl Drop for ErasedArc {
    #[inline]
    fn drop(&mut self) {
        let before = self.header().state.drop_reference();
        if before.references() == 1 {
            // SAFETY: that was the last count.
            unsafe { self.free(before) }
        }
    }
}

/// A count on a ready entry whose value is a `V`.
pub(crate) struct ValueArc<V>(
    pub(in crate::raw) ErasedArc,
    pub(in crate::raw) PhantomData<fn() -> V>,
);

impl<V> ValueArc<V> {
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
    pub(crate) fn as_erased(&self) -> &ErasedArc {
        &self.0
    }

    pub(crate) fn into_erased(self) -> ErasedArc {
        self.0
    }

    #[inline]
    pub(crate) fn borrow(&self) -> EntryRef<'_> {
        self.0.borrow()
    }
}

impl<V> Clone for ValueArc<V> {
    #[inline]
    fn clone(&self) -> Self {
        Self(self.0.clone(), PhantomData)
    }
}

/// Entries are freed as the exact types that they were made with.
pub(in crate::raw) type Invariant<T> = PhantomData<fn(T) -> T>;

/// A count on an `Entry<S::Stored, V>`, in any state.
pub(crate) struct EntryArc<S, V>(
    pub(in crate::raw) ErasedArc,
    pub(in crate::raw) Invariant<(S, V)>,
);

impl<S, V> EntryArc<S, V> {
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

    pub(crate) fn into_erased(self) -> ErasedArc {
        self.0
    }

    pub(crate) fn as_erased(&self) -> &ErasedArc {
        &self.0
    }

    /// Another count on it, if it has a value.
    pub(crate) fn to_owned(&self) -> Option<ValueArc<V>> {
        self.header().state().is_ready().then(|| ValueArc(self.0.clone(), PhantomData))
    }

    /// Gives the count back if the entry has no value.
    #[inline]
    pub(crate) fn into_owned(self) -> Result<ValueArc<V>, Self> {
        if self.header().state().is_ready() { Ok(ValueArc(self.0, PhantomData)) } else { Err(self) }
    }
}

/// A new entry that nothing else refers to. It has two counts: its maker's, and its table's.
pub(crate) struct NewEntry<S, V>(EntryArc<S, V>);

impl<S: Space, V: Send + Sync + 'static> NewEntry<S, V> {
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

    /// `charge` is capped at [`MAX_CHARGE`](crate::raw::MAX_CHARGE).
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
        Self(EntryArc(ErasedArc { entry, vtable: EntryVTable::of::<S, V>() }, PhantomData))
    }

    #[inline]
    pub(crate) fn as_typed(&self) -> &EntryArc<S, V> {
        &self.0
    }

    /// For an entry that no table is to have.
    pub(crate) fn into_typed(self) -> EntryArc<S, V> {
        EntryArc(self.0.0.clone(), PhantomData)
    }

    /// For a load whose value no table is to have.
    ///
    /// # Panics
    /// If the entry has a value.
    pub(crate) fn into_unlinked_placeholder(self) -> Placeholder<S, V> {
        assert!(!self.is_ready());
        self.0.header().state.unlink();
        Placeholder(self.into_typed())
    }

    #[inline]
    pub(crate) fn key(&self) -> &S::Stored {
        self.0.key()
    }

    #[inline]
    pub(in crate::raw) fn hash(&self) -> u32 {
        self.0.header().hash()
    }

    #[inline]
    pub(in crate::raw) fn is_ready(&self) -> bool {
        self.0.header().state().is_ready()
    }

    /// The table's count, and the maker's.
    #[inline]
    pub(in crate::raw) fn into_counts(self) -> (NonNull<Header>, EntryArc<S, V>) {
        let this = ManuallyDrop::new(self);
        let ErasedArc { entry, vtable } = this.0.0;
        (entry, EntryArc(ErasedArc { entry, vtable }, PhantomData))
    }
}

impl<S, V> Drop for NewEntry<S, V> {
    fn drop(&mut self) {
        // No table took its count.
        self.0.header().state.drop_reference();
    }
}

/// A count on a loading entry, and the only right to give it a value.
pub(crate) struct Placeholder<S, V>(pub(in crate::raw) EntryArc<S, V>);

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
    pub(crate) fn fill(self, value: V, charge: u64) -> (ValueArc<V>, State) {
        let erased = self.0.0;
        // SAFETY: no one reads the value until it is ready, and no one else may write it.
        unsafe { value_place::<V>(erased.entry).write(value) };
        erased.header().set_charge(charge);
        let before = erased.header().state.mark_ready(erased.header().prefix());
        (ValueArc(erased, PhantomData), before)
    }
}

/// A ready entry that a hazard keeps allocated.
pub(crate) struct Protected<'a, V> {
    pub(in crate::raw) entry: NonNull<Header>,
    pub(in crate::raw) vtable: &'static EntryVTable,
    pub(in crate::raw) hazard: Hazard<'a>,
    pub(in crate::raw) value: PhantomData<&'a V>,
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
    pub(crate) fn to_owned(&self) -> ValueArc<V> {
        // SAFETY: the hazard holds back the table's count.
        ValueArc(unsafe { ErasedArc::acquire(self.entry, self.vtable) }, PhantomData)
    }

    #[inline]
    pub(crate) fn borrow(&self) -> EntryRef<'_> {
        // SAFETY: the hazard holds back the table's count.
        unsafe { EntryRef::new(self.entry, self.vtable) }
    }

    /// Whether its hazard is one of the few that a thread may keep for as long as it likes.
    #[inline]
    pub(crate) fn may_be_kept(&self, thread: &crate::raw::LocalHandle) -> bool {
        thread.is_borrow_slot(&self.hazard)
    }
}
