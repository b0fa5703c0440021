//! moka's cache for many writers. Here it is the ordinary one, which needs no segments.

use super::{Cache, CacheBuilder, Iter, OwnedKeyEntrySelector, RefKeyEntrySelector};
use crate::{Equivalent, Policy, PredicateError};
use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;

/// A [`Cache`] by another name. The limit is on the whole.
///
/// ```
/// # use moka_compat as moka;
/// let cubes = moka::sync::SegmentedCache::new(100, 8);
/// (0..1000u64).for_each(|n| cubes.insert(n, n.pow(3)));
/// assert_eq!(cubes.entry_count(), 100);
/// ```
pub struct SegmentedCache<K, V, S = RandomState>(pub(super) Cache<K, V, S>);

/// Defines methods that call those of [`Cache`]. Generics and bounds go in brackets.
macro_rules! forward {
    ($(fn $name:ident [$($generics:tt)*] ($($arg:ident: $type:ty),*) -> $output:ty;)*) => {$(
        #[doc = concat!("See [`Cache::", stringify!($name), "`].")]
        pub fn $name<$($generics)*>(&self, $($arg: $type),*) -> $output {
            self.0.$name($($arg),*)
        }
    )*};
}

impl<K, V, S> SegmentedCache<K, V, S> {
    forward! {
        fn name[]() -> Option<&str>;
        fn policy[]() -> Policy;
        fn entry_count[]() -> u64;
        fn weighted_size[]() -> u64;
    }
}

impl<K, V> SegmentedCache<K, V, RandomState>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// A cache of at most so many entries.
    ///
    /// # Panics
    /// If `num_segments` is zero.
    pub fn new(max_capacity: u64, num_segments: usize) -> Self {
        Self::builder(num_segments).max_capacity(max_capacity).build()
    }

    /// Starts describing a cache.
    ///
    /// # Panics
    /// If `num_segments` is zero.
    pub fn builder(num_segments: usize) -> CacheBuilder<K, V, Self> {
        CacheBuilder::default().segments(num_segments)
    }
}

impl<K, V, S> SegmentedCache<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Clone + Send + Sync + 'static,
{
    forward! {
        fn contains_key[Q: Equivalent<K> + Hash + ?Sized](key: &Q) -> bool;
        fn get[Q: Equivalent<K> + Hash + ?Sized](key: &Q) -> Option<V>;
        fn entry[](key: K) -> OwnedKeyEntrySelector<'_, K, V, S>;
        fn get_with[](key: K, init: impl FnOnce() -> V) -> V;
        fn get_with_by_ref[Q: Equivalent<K> + ToOwned<Owned = K> + Hash + ?Sized](
            key: &Q, init: impl FnOnce() -> V
        ) -> V;
        fn optionally_get_with[F: FnOnce() -> Option<V>](key: K, init: F) -> Option<V>;
        fn optionally_get_with_by_ref[
            F: FnOnce() -> Option<V>,
            Q: Equivalent<K> + ToOwned<Owned = K> + Hash + ?Sized
        ](key: &Q, init: F) -> Option<V>;
        fn try_get_with[F: FnOnce() -> Result<V, E>, E: Send + Sync + 'static](
            key: K, init: F
        ) -> Result<V, Arc<E>>;
        fn try_get_with_by_ref[
            F: FnOnce() -> Result<V, E>,
            E: Send + Sync + 'static,
            Q: Equivalent<K> + ToOwned<Owned = K> + Hash + ?Sized
        ](key: &Q, init: F) -> Result<V, Arc<E>>;
        fn insert[](key: K, value: V) -> ();
        fn invalidate[Q: Equivalent<K> + Hash + ?Sized](key: &Q) -> ();
        fn remove[Q: Equivalent<K> + Hash + ?Sized](key: &Q) -> Option<V>;
        fn invalidate_all[]() -> ();
        fn iter[]() -> Iter<'_, K, V>;
        fn run_pending_tasks[]() -> ();
    }

    /// See [`Cache::entry_by_ref`].
    pub fn entry_by_ref<'a, Q>(&'a self, key: &'a Q) -> RefKeyEntrySelector<'a, K, Q, V, S>
    where
        Q: Equivalent<K> + ToOwned<Owned = K> + Hash + ?Sized,
    {
        self.0.entry_by_ref(key)
    }

    /// See [`Cache::invalidate_entries_if`].
    ///
    /// # Errors
    /// If the cache was built without [`CacheBuilder::support_invalidation_closures`].
    pub fn invalidate_entries_if<F>(&self, predicate: F) -> Result<(), PredicateError>
    where
        F: Fn(&K, &V) -> bool + Send + Sync + 'static,
    {
        self.0.invalidate_entries_if(predicate).map(drop)
    }

    /// See [`Cache::get_with`].
    #[deprecated(note = "use `get_with`")]
    pub fn get_or_insert_with(&self, key: K, init: impl FnOnce() -> V) -> V {
        self.0.get_with(key, init)
    }

    /// See [`Cache::try_get_with`].
    ///
    /// # Errors
    /// That of this call's `init`, or of the one that it waited for.
    #[deprecated(note = "use `try_get_with`")]
    pub fn get_or_try_insert_with<F, E>(&self, key: K, init: F) -> Result<V, Arc<E>>
    where
        F: FnOnce() -> Result<V, E>,
        E: Send + Sync + 'static,
    {
        self.0.try_get_with(key, init)
    }

    /// See [`OwnedKeyEntrySelector::or_insert_with_if`](super::OwnedKeyEntrySelector::or_insert_with_if).
    pub fn get_with_if(
        &self,
        key: K,
        init: impl FnOnce() -> V,
        replace_if: impl FnMut(&V) -> bool,
    ) -> V {
        self.0.entry(key).or_insert_with_if(init, replace_if).into_value()
    }
}

impl<K, V, S> Clone for SegmentedCache<K, V, S> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<'a, K, V, S> IntoIterator for &'a SegmentedCache<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Clone + Send + Sync + 'static,
{
    type Item = (Arc<K>, V);
    type IntoIter = Iter<'a, K, V>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.iter()
    }
}

impl<K, V, S> fmt::Debug for SegmentedCache<K, V, S>
where
    Cache<K, V, S>: fmt::Debug,
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
