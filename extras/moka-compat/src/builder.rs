//! The part of `CacheBuilder` that both caches have.

/// Defines `CacheBuilder` for the `Cache` that is in scope, which has a `from_settings`.
macro_rules! cache_builder {
    ($(#[$doc:meta])*) => {
        $(#[$doc])*
        #[must_use]
        pub struct CacheBuilder<K, V, C> {
            settings: Settings<K, V>,
            cache: PhantomData<C>,
        }

        impl<K, V> Default for CacheBuilder<K, V, Cache<K, V, RandomState>>
        where
            K: Hash + Eq + Send + Sync + 'static,
            V: Clone + Send + Sync + 'static,
        {
            fn default() -> Self {
                Self { settings: Settings::default(), cache: PhantomData }
            }
        }

        impl<K, V> CacheBuilder<K, V, Cache<K, V, RandomState>>
        where
            K: Hash + Eq + Send + Sync + 'static,
            V: Clone + Send + Sync + 'static,
        {
            /// A builder with its [`max_capacity`](Self::max_capacity) set.
            pub fn new(max_capacity: u64) -> Self {
                Self::default().max_capacity(max_capacity)
            }

            /// Makes the cache.
            ///
            /// # Panics
            /// If the time to live or the time to idle is over 1,000 years.
            pub fn build(self) -> Cache<K, V, RandomState> {
                self.build_with_hasher(RandomState::new())
            }

            /// Like [`Self::build`], with a hasher other than the standard library's.
            ///
            /// # Panics
            /// If the time to live or the time to idle is over 1,000 years.
            pub fn build_with_hasher<S>(self, hasher: S) -> Cache<K, V, S>
            where
                S: BuildHasher + Clone + Send + Sync + 'static,
            {
                Cache::from_settings(self.settings, hasher)
            }
        }

        impl<K, V, C> CacheBuilder<K, V, C> {
            /// Names the cache, for the log.
            pub fn name(mut self, name: &str) -> Self {
                self.settings.name = Some(name.to_owned());
                self
            }

            /// Limits the number of entries, or the sum of their weights. By default there is no limit.
            pub fn max_capacity(mut self, max_capacity: u64) -> Self {
                self.settings.policy.max_capacity = Some(max_capacity);
                self
            }

            /// Puts the cache in a layer of a budget that others may share. moka has no such method.
            ///
            /// The budget's limit and policy then take the place of [`Self::max_capacity`] and
            /// [`Self::eviction_policy`], and the cache reports to the layer's metrics. Have the
            /// [weigher](Self::weigher) give the heap bytes that the key and the value own: the
            /// cache adds its own.
            pub fn layer(mut self, layer: &cache_core::Layer) -> Self {
                self.settings.layer = Some(layer.clone());
                self
            }

            /// Does nothing, since the table grows a little at a time and holds no one up.
            pub fn initial_capacity(self, _number_of_entries: usize) -> Self {
                self
            }

            /// Chooses how a full cache evicts.
            pub fn eviction_policy(mut self, policy: EvictionPolicy) -> Self {
                self.settings.eviction = policy;
                self
            }

            /// Has each entry count for its weight, and not for one.
            pub fn weigher(
                mut self,
                weigher: impl Fn(&K, &V) -> u32 + Send + Sync + 'static,
            ) -> Self {
                self.settings.weigher = Some(std::sync::Arc::new(weigher));
                self
            }

            /// Has each entry expire this long after it was written.
            pub fn time_to_live(mut self, duration: Duration) -> Self {
                self.settings.policy.time_to_live = Some(duration);
                self
            }

            /// Has each entry expire this long after it was last read or written.
            pub fn time_to_idle(mut self, duration: Duration) -> Self {
                self.settings.policy.time_to_idle = Some(duration);
                self
            }

            /// Has each entry expire when `expiry` says.
            pub fn expire_after(
                mut self,
                expiry: impl Expiry<K, V> + Send + Sync + 'static,
            ) -> Self {
                self.settings.expiry = Some(Box::new(expiry));
                self
            }

            /// Allows [`Cache::invalidate_entries_if`].
            pub fn support_invalidation_closures(mut self) -> Self {
                self.settings.allows_predicates = true;
                self
            }
        }

        impl<K, V, C> fmt::Debug for CacheBuilder<K, V, C> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let Settings { name, policy, .. } = &self.settings;
                f.debug_struct("CacheBuilder")
                    .field("name", name)
                    .field("policy", policy)
                    .finish_non_exhaustive()
            }
        }
    };
}

pub(crate) use cache_builder;
