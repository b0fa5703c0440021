//! The methods that are not async in either cache.

/// Implements them for the `Cache` that is in scope, which has a field `store`.
macro_rules! common_methods {
    () => {
        impl<K, V, S> Cache<K, V, S> {
            /// The name that it was built with.
            pub fn name(&self) -> Option<&str> {
                self.store.summary().name()
            }

            /// Its limits.
            pub fn policy(&self) -> crate::Policy {
                self.store.summary().policy()
            }

            /// The number of entries, with those that have expired and are yet to be removed.
            pub fn entry_count(&self) -> u64 {
                self.store.summary().entry_count()
            }

            /// The sum of the entries' weights. In a shared layer, this weighs each of them again.
            pub fn weighted_size(&self) -> u64 {
                self.store.summary().weighted_size()
            }
        }

        impl<K, V> Cache<K, V, RandomState>
        where
            K: Hash + Eq + Send + Sync + 'static,
            V: Clone + Send + Sync + 'static,
        {
            /// A cache of at most so many entries.
            pub fn new(max_capacity: u64) -> Self {
                CacheBuilder::new(max_capacity).build()
            }

            /// Starts describing a cache.
            pub fn builder() -> CacheBuilder<K, V, Self> {
                CacheBuilder::default()
            }
        }

        impl<K, V, S> Cache<K, V, S>
        where
            K: Hash + Eq + Send + Sync + 'static,
            V: Clone + Send + Sync + 'static,
            S: BuildHasher + Clone + Send + Sync + 'static,
        {
            /// Whether the key has a value. This does not count as a read of it.
            pub fn contains_key<Q>(&self, key: &Q) -> bool
            where
                Q: Equivalent<K> + Hash + ?Sized,
            {
                self.store.get().core.contains_key(ByEquivalent(&crate::key::Sought(key)))
            }

            /// Selects a key, to read and write it in one step.
            pub fn entry(&self, key: K) -> OwnedKeyEntrySelector<'_, K, V, S> {
                OwnedKeyEntrySelector { cache: self, key: Arc::new(key) }
            }

            /// Like [`Self::entry`], with a key that is copied only if it has to be.
            pub fn entry_by_ref<'a, Q>(&'a self, key: &'a Q) -> RefKeyEntrySelector<'a, K, Q, V, S>
            where
                Q: Equivalent<K> + ToOwned<Owned = K> + Hash + ?Sized,
            {
                RefKeyEntrySelector { cache: self, key }
            }

            /// Removes every entry. No load that is under way is stored.
            pub fn invalidate_all(&self) {
                self.store.get().invalidate_all();
            }

            /// Removes the entries for which `predicate` is true.
            ///
            /// # Errors
            /// If the cache was built without [`CacheBuilder::support_invalidation_closures`].
            ///
            /// # Panics
            /// If `predicate` does. The entries that it had not come to stay.
            pub fn invalidate_entries_if<F>(
                &self,
                predicate: F,
            ) -> Result<PredicateId, PredicateError>
            where
                F: Fn(&K, &V) -> bool + Send + Sync + 'static,
            {
                self.store.get().remove_if(predicate)
            }

            /// The entries, in no particular order and each at most once. This holds no one up, and
            /// does not count as a read of them.
            pub fn iter(&self) -> Iter<'_, K, V> {
                let entries = self.store.get().core.iter();
                Iter(Box::new(
                    entries.map(|entry| (Arc::clone(&entry.key().0), entry.value().clone())),
                ))
            }
        }

        impl<'a, K, V, S> IntoIterator for &'a Cache<K, V, S>
        where
            K: Hash + Eq + Send + Sync + 'static,
            V: Clone + Send + Sync + 'static,
            S: BuildHasher + Clone + Send + Sync + 'static,
        {
            type Item = (Arc<K>, V);
            type IntoIter = Iter<'a, K, V>;

            fn into_iter(self) -> Self::IntoIter {
                self.iter()
            }
        }

        impl<K, V, S> fmt::Debug for Cache<K, V, S>
        where
            K: fmt::Debug + Hash + Eq + Send + Sync + 'static,
            V: fmt::Debug + Clone + Send + Sync + 'static,
            S: BuildHasher + Clone + Send + Sync + 'static,
        {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_map().entries(self).finish()
            }
        }
    };
}

/// Defines both selectors for the `Cache` that is in scope, each with the methods of `$methods!`.
macro_rules! entry_selectors {
    ($methods:ident) => {
        /// A key of a cache, from [`Cache::entry`].
        pub struct OwnedKeyEntrySelector<'a, K, V, S> {
            pub(super) cache: &'a Cache<K, V, S>,
            pub(super) key: Arc<K>,
        }

        /// A key of a cache, from [`Cache::entry_by_ref`].
        pub struct RefKeyEntrySelector<'a, K, Q: ?Sized, V, S> {
            pub(super) cache: &'a Cache<K, V, S>,
            pub(super) key: &'a Q,
        }

        impl<K, V, S> OwnedKeyEntrySelector<'_, K, V, S>
        where
            K: Hash + Eq + Send + Sync + 'static,
            V: Clone + Send + Sync + 'static,
            S: BuildHasher + Clone + Send + Sync + 'static,
        {
            $methods!();

            fn wanted(&self) -> Wanted<'_, K, K> {
                Wanted::owned(&self.key)
            }
        }

        impl<K, Q, V, S> RefKeyEntrySelector<'_, K, Q, V, S>
        where
            K: Hash + Eq + Send + Sync + 'static,
            Q: Equivalent<K> + ToOwned<Owned = K> + Hash + ?Sized,
            V: Clone + Send + Sync + 'static,
            S: BuildHasher + Clone + Send + Sync + 'static,
        {
            $methods!();

            fn wanted(&self) -> Wanted<'_, K, Q> {
                Wanted::borrowed(self.key)
            }
        }

        impl<K, V, S> fmt::Debug for OwnedKeyEntrySelector<'_, K, V, S> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct("OwnedKeyEntrySelector").finish_non_exhaustive()
            }
        }

        impl<K, Q: ?Sized, V, S> fmt::Debug for RefKeyEntrySelector<'_, K, Q, V, S> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct("RefKeyEntrySelector").finish_non_exhaustive()
            }
        }
    };
}

pub(crate) use {common_methods, entry_selectors};
