//! The three ways to hold a cached value: owned, borrowed and pinned.

use crate::budget::{Layer, remove};
use crate::raw::{LocalHandle, PinnedEntry, Protected, Unpinned, ValueArc};
use std::fmt;
use std::ops::Deref;

/// A shared, owned value. It stays valid after eviction, and after its cache is gone.
///
/// It dereferences to the value, and a clone shares that value, as with an `Arc`.
///
/// ```
/// let words = cache_core::Cache::<String>::with_limit(1 << 20);
/// let word = words.get(1, || ("kept".to_owned(), 4));
/// drop(words);
/// assert_eq!(std::thread::spawn(move || word.len()).join().unwrap(), 4);
/// ```
pub struct Handle<V>(pub(crate) ValueArc<V>);

/// A value borrowed through a [`Reader`](crate::Reader). It stays valid after eviction, and holds
/// back the memory of this value alone.
///
/// ```
/// use cache_core::{Cache, Handle, Reader, Ref};
///
/// fn header(blocks: &Cache<[u8; 4]>) -> Handle<[u8; 4]> {
///     let reader = Reader::new();
///     let block = reader.get(blocks, 0, || (*b"FRAC", 0));
///     Ref::to_handle(&block) // a `Ref` cannot outlive its reader
/// }
/// assert_eq!(*header(&Cache::with_limit(1 << 20)), *b"FRAC");
/// ```
pub struct Ref<'a, V>(pub(crate) Borrow<'a, V>);

pub(crate) enum Borrow<'a, V> {
    Protected(Protected<'a, V>),
    Owned(ValueArc<V>),
}

/// A value that eviction passes over until this guard is dropped. `remove` and `clear` still apply.
///
/// [`Cache::pin`](crate::Cache::pin) makes one, and has an example.
pub struct Pinned<'a, V> {
    /// `None` only while it is being dropped.
    pin: Option<PinnedEntry<V>>,
    layer: &'a Layer,
}

impl<V> Ref<'_, V> {
    /// An owned handle to the same value.
    #[inline]
    pub fn to_handle(this: &Self) -> Handle<V> {
        Handle(match &this.0 {
            Borrow::Protected(entry) => entry.to_owned(),
            Borrow::Owned(entry) => entry.clone(),
        })
    }
}

impl<V> From<Handle<V>> for Ref<'_, V> {
    #[inline]
    fn from(handle: Handle<V>) -> Self {
        Self(Borrow::Owned(handle.0))
    }
}

impl<'a, V> Pinned<'a, V> {
    #[inline]
    pub(crate) fn new(pin: PinnedEntry<V>, layer: &'a Layer, thread: &LocalHandle) -> Self {
        if pin.before.is_resident() && !pin.before.is_pinned() {
            let charge = pin.entry.header().charge();
            layer.cleaner().add_pinned(thread, &layer.state, charge.cast_signed());
        }
        Self { pin: Some(pin), layer }
    }

    /// Not a method, which would hide one of the value's.
    #[inline]
    pub(crate) fn entry(this: &Self) -> &ValueArc<V> {
        &this.pin.as_ref().expect("not yet dropped").entry
    }
}

impl<V> Drop for Pinned<'_, V> {
    #[inline]
    fn drop(&mut self) {
        let Some(pin) = self.pin.take() else { return };
        let (charge, unpinned) = (pin.entry.header().charge(), pin.unpin());
        if matches!(unpinned, Unpinned::Unchanged) {
            return;
        }
        let (thread, layer) = (LocalHandle::current(), &self.layer.state);
        self.layer.cleaner().add_pinned(&thread, layer, -charge.cast_signed());
        if let Unpinned::Parked(entry) = unpinned {
            remove::unpark(&self.layer.budget.state, &thread, layer, entry.header());
        }
    }
}

impl<V> Clone for Handle<V> {
    #[inline]
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<V> Deref for Handle<V> {
    type Target = V;

    #[inline]
    fn deref(&self) -> &V {
        self.0.value()
    }
}

impl<V> Deref for Ref<'_, V> {
    type Target = V;

    #[inline]
    fn deref(&self) -> &V {
        match &self.0 {
            Borrow::Protected(entry) => entry.value(),
            Borrow::Owned(entry) => entry.value(),
        }
    }
}

impl<V> Deref for Pinned<'_, V> {
    type Target = V;

    #[inline]
    fn deref(&self) -> &V {
        Self::entry(self).value()
    }
}

/// Has each holder format, compare and convert as its value does.
macro_rules! act_as_value {
    ($($holder:ty),*) => {$(
        impl<V: fmt::Debug> fmt::Debug for $holder {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                V::fmt(self, f)
            }
        }

        impl<V: fmt::Display> fmt::Display for $holder {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                V::fmt(self, f)
            }
        }

        impl<V: AsRef<T>, T: ?Sized> AsRef<T> for $holder {
            fn as_ref(&self) -> &T {
                V::as_ref(self)
            }
        }

        impl<V: PartialEq> PartialEq for $holder {
            fn eq(&self, other: &Self) -> bool {
                V::eq(self, other)
            }
        }

        impl<V: PartialEq> PartialEq<V> for $holder {
            fn eq(&self, other: &V) -> bool {
                V::eq(self, other)
            }
        }

        impl<V: Eq> Eq for $holder {}
    )*};
}
act_as_value!(Handle<V>, Ref<'_, V>, Pinned<'_, V>);

/// A value that [`Cache::try_insert`](crate::Cache::try_insert) could not keep.
#[non_exhaustive]
pub struct Refused<V> {
    /// The value, for the caller to use or to store elsewhere.
    pub value: Handle<V>,
    /// It is larger than the layer can ever hold. If not, there was no room to be had just now.
    pub is_oversized: bool,
}

impl<V> fmt::Debug for Refused<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Refused").field("is_oversized", &self.is_oversized).finish_non_exhaustive()
    }
}

impl<V> fmt::Display for Refused<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.is_oversized {
            true => "the value is larger than its cache can hold",
            false => "the cache has no room for the value",
        })
    }
}

impl<V> std::error::Error for Refused<V> {}
