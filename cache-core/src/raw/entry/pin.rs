//! Pins. They share a word with the reference count, so one atomic step takes or drops both.

use super::header::Header;
use super::layout::EntryVTable;
use super::refs::{ErasedArc, Placeholder, Protected, ValueArc};
use super::state::State;
use std::marker::PhantomData;
use std::ptr::NonNull;

/// A pin and a count on a ready entry. Dropped without [`Self::unpin`], it leaves the pin behind.
pub(crate) struct PinnedEntry<V> {
    pub(crate) entry: ValueArc<V>,
    /// The state in which it was pinned.
    pub(crate) before: State,
}

/// What dropping a pin left.
pub(crate) enum Unpinned<V> {
    /// The entry has other pins, or is not resident.
    Unchanged,
    /// A resident entry has become evictable.
    Evictable,
    /// The same, but eviction had set it aside and must be given it back.
    Parked(ValueArc<V>),
}

impl<V> PinnedEntry<V> {
    /// `None` if the entry has been unlinked.
    ///
    /// # Safety
    /// Some count on `entry` outlives this call, and `vtable` is its own. Its value is a `V`, and is
    /// ready before the result is used.
    #[inline]
    unsafe fn acquire(entry: NonNull<Header>, vtable: &'static EntryVTable) -> Option<Self> {
        // SAFETY: the caller's promise.
        let before = unsafe { entry.as_ref() }.state.pin()?;
        Some(Self { entry: ValueArc(ErasedArc { entry, vtable }, PhantomData), before })
    }

    #[inline]
    pub(crate) fn unpin(self) -> Unpinned<V> {
        // The count goes with the pin unless it is the last, or the entry is needed afterwards.
        let keeps_count = |state: State| state.is_parked() || state.references() == 1;
        let before = self.entry.header().state.unpin(keeps_count);
        let became_evictable = before.pins() == 1 && before.is_resident();
        if !keeps_count(before) {
            std::mem::forget(self.entry);
        } else if became_evictable && before.is_parked() {
            return Unpinned::Parked(self.entry);
        }
        if became_evictable { Unpinned::Evictable } else { Unpinned::Unchanged }
    }
}

impl<V> ValueArc<V> {
    pub(crate) fn pin(&self) -> Option<PinnedEntry<V>> {
        // SAFETY: `self` is such a count.
        unsafe { PinnedEntry::acquire(self.0.entry, self.0.vtable) }
    }
}

impl<V> Protected<'_, V> {
    #[inline]
    pub(crate) fn pin(&self) -> Option<PinnedEntry<V>> {
        // SAFETY: the hazard holds back the table's count.
        unsafe { PinnedEntry::acquire(self.entry, self.vtable) }
    }
}

impl<S, V> Placeholder<S, V> {
    /// Like [`Self::fill`], but pins the entry before anyone else can see its value.
    pub(crate) fn fill_pinned(
        self,
        value: V,
        charge: u64,
    ) -> (ValueArc<V>, State, Option<PinnedEntry<V>>) {
        // SAFETY: `self` is such a count, and the next line makes the value ready.
        let pin = unsafe { PinnedEntry::acquire(self.0.0.entry, self.0.0.vtable) };
        let (entry, before) = self.fill(value, charge);
        (entry, before, pin)
    }
}
