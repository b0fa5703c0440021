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

    pub(crate) fn of_value(entry: &ValueArc<V>) -> Option<Self> {
        // SAFETY: `entry` is such a count.
        unsafe { Self::acquire(entry.0.entry, entry.0.vtable) }
    }

    #[inline]
    pub(crate) fn of_protected(entry: Protected<'_, V>) -> Option<Self> {
        // SAFETY: the hazard holds back the table's count.
        unsafe { Self::acquire(entry.entry, entry.vtable) }
    }

    /// Like [`Placeholder::fill`], but pins the entry before anyone else can see its value.
    pub(crate) fn fill<S>(
        placeholder: Placeholder<S, V>,
        value: V,
        charge: u64,
    ) -> (ValueArc<V>, State, Option<Self>) {
        // SAFETY: the placeholder is such a count, and the next line makes the value ready.
        let pin = unsafe { Self::acquire(placeholder.0.0.entry, placeholder.0.0.vtable) };
        let (entry, before) = placeholder.fill(value, charge);
        (entry, before, pin)
    }
}
