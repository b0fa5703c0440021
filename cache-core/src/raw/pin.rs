//! Pins. They share a word with the reference count, so one atomic step takes or drops both.

use super::entry::{
    Counted, Free, GONE, Header, MOST_HOLDERS, Owned, PARKED, PIN, PINS, REFERENCE, REFERENCES,
};
use crate::sync::atomic::Ordering::*;
use std::marker::PhantomData;
use std::ptr::NonNull;

/// A pin and a count on an entry. Dropped without [`Self::unpin`], it leaves the pin behind.
pub(crate) struct PinnedEntry<V> {
    pub(crate) entry: Owned<V>,
    pub(crate) is_first: bool,
}

/// What dropping a pin left.
pub(crate) enum Unpinned<V> {
    StillPinned,
    Free,
    /// Eviction had set the entry aside, and must be given it back.
    Parked(Owned<V>),
}

impl<V> PinnedEntry<V> {
    /// `None` if the entry has left its cache.
    ///
    /// # Safety
    /// Some count on `entry` outlives this call, its value is a `V`, and `free` is its own.
    #[inline]
    pub(super) unsafe fn acquire(entry: NonNull<Header>, free: Free) -> Option<Self> {
        let pinnable = |state: u64| state & GONE == 0 && state & REFERENCES < MOST_HOLDERS;
        // SAFETY: the caller's promise.
        let state = unsafe { &entry.as_ref().state };
        let before = state
            .fetch_update(AcqRel, Acquire, |s| pinnable(s).then_some(s + PIN + REFERENCE))
            .ok()?;
        Some(Self {
            entry: Owned(Counted { entry, free }, PhantomData),
            is_first: before & PINS == 0,
        })
    }

    #[inline]
    pub(crate) fn unpin(self) -> Unpinned<V> {
        // The count goes with the pin unless it is the last, or the entry is needed afterwards.
        let needs_count = |state: u64| state & PARKED != 0 || state & REFERENCES == REFERENCE;
        let step = |state: u64| Some(state - PIN - if needs_count(state) { 0 } else { REFERENCE });
        let (Ok(before) | Err(before)) =
            self.entry.header().state.fetch_update(AcqRel, Acquire, step);
        let is_last = before & PINS == PIN;
        if !needs_count(before) {
            std::mem::forget(self.entry);
        } else if is_last && before & PARKED != 0 {
            return Unpinned::Parked(self.entry);
        }
        if is_last { Unpinned::Free } else { Unpinned::StillPinned }
    }
}

impl<V> Owned<V> {
    pub(crate) fn pin(&self) -> Option<PinnedEntry<V>> {
        // SAFETY: `self` is such a count.
        unsafe { PinnedEntry::acquire(self.0.entry, self.0.free) }
    }
}

impl Header {
    /// Claims the entry for eviction, or marks it parked and returns false if it is pinned.
    pub(crate) fn condemn(&self) -> bool {
        let flag = |state: u64| if state & PINS == 0 { GONE } else { PARKED };
        let (Ok(before) | Err(before)) =
            self.state.fetch_update(AcqRel, Acquire, |state| Some(state | flag(state)));
        before & PINS == 0
    }

    /// Clears the parked mark of a cached entry that has no pins, and says whether it did.
    pub(crate) fn unpark(&self) -> bool {
        let parked_and_free = |state: u64| state & !REFERENCES == PARKED;
        self.state
            .fetch_update(AcqRel, Acquire, |s| parked_and_free(s).then_some(s & !PARKED))
            .is_ok()
    }

    /// Marks the entry as out of the cache, pinned or not.
    pub(crate) fn mark_gone(&self) {
        self.state.fetch_or(GONE, AcqRel);
    }
}
