//! A shared pointer that is read often and replaced rarely.

use super::fencing::HazardClass;
use super::record::{Hazard, LocalHandle};
use crate::raw::garbage::Retired;
use crate::util::sync::atomic::{AtomicPtr, Ordering::*};
use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::{self, NonNull};
use std::sync::Arc;

/// An `Option<Arc<T>>` whose readers write to no shared cache line.
pub(crate) struct HazardCell<T>(AtomicPtr<T>, PhantomData<Arc<T>>);

/// The contents of a cell, kept alive by a hazard.
pub(crate) struct Guard<'a, T> {
    value: NonNull<T>,
    _hazard: Hazard<'a>,
}

impl<T: Send + Sync + 'static> HazardCell<T> {
    #[inline]
    pub(crate) fn load<'a>(&'a self, thread: &'a LocalHandle) -> Option<Guard<'a, T>> {
        if self.0.load(Relaxed).is_null() {
            return None;
        }
        let hazard = thread.hazard();
        let value = hazard.protect(thread.fencing(HazardClass::Array), &self.0)?;
        Some(Guard { value, _hazard: hazard })
    }

    /// Returns what it held, which readers may still be in.
    pub(crate) fn replace(&self, value: Option<Arc<T>>) -> Option<Retired> {
        let new = value.map_or(ptr::null_mut(), |value| Arc::into_raw(value).cast_mut());
        let old = NonNull::new(self.0.swap(new, AcqRel))?;
        // SAFETY: it came from `into_raw`, and the swap gave that count to us alone.
        let owner = unsafe { Arc::from_raw(old.as_ptr()) };
        Some(Retired::new(old.addr().get(), HazardClass::Array, size_of::<T>(), Box::new(owner)))
    }
}

impl<T> Default for HazardCell<T> {
    fn default() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()), PhantomData)
    }
}

impl<T> Drop for HazardCell<T> {
    fn drop(&mut self) {
        if let Some(value) = NonNull::new(self.0.load(Relaxed)) {
            // SAFETY: it came from `into_raw`, and guards borrow the cell, so there are none.
            drop(unsafe { Arc::from_raw(value.as_ptr()) });
        }
    }
}

impl<T> Guard<'_, T> {
    pub(crate) fn to_arc(&self) -> Arc<T> {
        // SAFETY: it came from `into_raw`, and the hazard holds back the cell's count.
        unsafe {
            Arc::increment_strong_count(self.value.as_ptr());
            Arc::from_raw(self.value.as_ptr())
        }
    }
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the hazard holds back the cell's count.
        unsafe { self.value.as_ref() }
    }
}
