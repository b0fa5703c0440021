//! The two kinds of key: block numbers, and anything hashable.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;

/// What a [`Cache`](crate::Cache) is keyed by: [`Numbered`] or [`Hashed`].
pub trait KeySpace: sealed::Space {
    /// The key as inserts take it and listeners see it.
    type Key;

    #[doc(hidden)]
    fn split(&self, key: Self::Key) -> (u32, Self::Stored);

    #[doc(hidden)]
    fn with_key<R>(hash: u32, stored: &Self::Stored, visit: impl FnOnce(&Self::Key) -> R) -> R;
}

/// A key as look-ups take it: a `u32` for [`Numbered`], and for [`Hashed<K>`] a reference to
/// anything that `K` borrows as, such as `&str` for `String`.
pub trait Lookup<S: KeySpace>: sealed::Probe<S> + Copy {}

/// `u32` keys. They need no hasher, and consecutive ones lie side by side in the table.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Numbered;

/// Keys of any `Hash + Eq` type.
pub struct Hashed<K> {
    hasher: foldhash::quality::RandomState,
    key: PhantomData<fn(K) -> K>,
}

pub(crate) mod sealed {
    pub trait Space: Default + Send + Sync + 'static {
        /// What an entry keeps beside its 32-bit hash.
        type Stored: Eq + Send + Sync + 'static;
        /// Whether hashes tend to be consecutive, which puts entries in their home slots.
        const IS_DENSE: bool;
    }

    pub trait Probe<S: Space> {
        fn hash_in(&self, space: &S) -> u32;
        fn is(&self, stored: &S::Stored) -> bool;
        fn to_stored(&self) -> S::Stored;
    }
}

impl sealed::Space for Numbered {
    type Stored = ();
    const IS_DENSE: bool = true;
}

impl KeySpace for Numbered {
    type Key = u32;

    fn split(&self, key: u32) -> (u32, ()) {
        (key, ())
    }

    fn with_key<R>(hash: u32, (): &(), visit: impl FnOnce(&u32) -> R) -> R {
        visit(&hash)
    }
}

impl Lookup<Numbered> for u32 {}

impl sealed::Probe<Numbered> for u32 {
    #[inline]
    fn hash_in(&self, _: &Numbered) -> u32 {
        *self
    }

    #[inline]
    fn is(&self, (): &()) -> bool {
        true
    }

    #[inline]
    fn to_stored(&self) {}
}

impl<K: Hash + Eq + Send + Sync + 'static> sealed::Space for Hashed<K> {
    type Stored = K;
    const IS_DENSE: bool = false;
}

impl<K: Hash + Eq + Send + Sync + 'static> KeySpace for Hashed<K> {
    type Key = K;

    fn split(&self, key: K) -> (u32, K) {
        (self.hasher.hash_one(&key) as u32, key)
    }

    fn with_key<R>(_: u32, stored: &K, visit: impl FnOnce(&K) -> R) -> R {
        visit(stored)
    }
}

impl<K, Q> Lookup<Hashed<K>> for &Q
where
    K: Borrow<Q> + Hash + Eq + Send + Sync + 'static,
    Q: ToOwned<Owned: Into<K>> + Hash + Eq + ?Sized,
{
}

impl<K, Q> sealed::Probe<Hashed<K>> for &Q
where
    K: Borrow<Q> + Hash + Eq + Send + Sync + 'static,
    Q: ToOwned<Owned: Into<K>> + Hash + Eq + ?Sized,
{
    #[inline]
    fn hash_in(&self, space: &Hashed<K>) -> u32 {
        space.hasher.hash_one(*self) as u32
    }

    #[inline]
    fn is(&self, stored: &K) -> bool {
        stored.borrow() == *self
    }

    fn to_stored(&self) -> K {
        Q::to_owned(self).into()
    }
}

impl<K> Default for Hashed<K> {
    fn default() -> Self {
        Self { hasher: foldhash::quality::RandomState::default(), key: PhantomData }
    }
}

impl<K> fmt::Debug for Hashed<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Hashed")
    }
}
