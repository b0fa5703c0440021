//! Describing a blocking cache.

use super::{Cache, SegmentedCache};
use crate::listener::Listener;
use crate::notification::{ListenerFuture, RemovalCause};
use crate::policy::{EvictionPolicy, Expiry};
use crate::settings::Settings;
use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

crate::builder::cache_builder! {
    /// Describes a [`Cache`] or a [`SegmentedCache`].
    ///
    /// ```
    /// # use moka_compat as moka;
    /// use moka::sync::Cache;
    /// use std::time::Duration;
    ///
    /// let pages = Cache::builder()
    ///     .max_capacity(64 << 20)
    ///     .weigher(|path: &String, page: &String| (path.len() + page.len()) as u32)
    ///     .time_to_live(Duration::from_secs(60))
    ///     .eviction_listener(|path, _, cause| println!("{path} left: {cause:?}"))
    ///     .build();
    /// pages.insert("/".to_owned(), "<p>".to_owned());
    /// assert_eq!(pages.weighted_size(), 4);
    /// ```
}

impl<K, V, C> CacheBuilder<K, V, C> {
    /// Calls `listener` for each value that leaves, or that there was no room for, with one key's
    /// notifications in order. It may use the cache. After a panic it is not called again.
    ///
    /// ```
    /// # use moka_compat as moka;
    /// let (sender, closed) = std::sync::mpsc::channel();
    /// let sockets = moka::sync::Cache::builder()
    ///     .eviction_listener(move |_host, descriptor, _cause| sender.send(descriptor).unwrap())
    ///     .build();
    /// sockets.insert("db-1", 17);
    /// sockets.invalidate("db-1");
    /// assert_eq!(closed.try_recv(), Ok(17));
    /// ```
    pub fn eviction_listener(
        mut self,
        listener: impl Fn(Arc<K>, V, RemovalCause) + Send + Sync + 'static,
    ) -> Self {
        let call = move |key, value, cause| -> ListenerFuture {
            listener(key, value, cause);
            Box::pin(std::future::ready(()))
        };
        self.settings.listener = Some(Listener { call: Arc::new(call), is_blocking: true });
        self
    }
}

impl<K, V> CacheBuilder<K, V, Cache<K, V, RandomState>>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// Has the builder make a [`SegmentedCache`].
    ///
    /// # Panics
    /// If `num_segments` is zero.
    pub fn segments(
        mut self,
        num_segments: usize,
    ) -> CacheBuilder<K, V, SegmentedCache<K, V, RandomState>> {
        assert!(num_segments > 0, "a cache needs at least one segment");
        self.settings.policy.num_segments = num_segments.next_power_of_two();
        CacheBuilder { settings: self.settings, cache: PhantomData }
    }
}

impl<K, V> CacheBuilder<K, V, SegmentedCache<K, V, RandomState>>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// Makes the cache.
    ///
    /// # Panics
    /// If the time to live or the time to idle is over 1,000 years.
    pub fn build(self) -> SegmentedCache<K, V, RandomState> {
        self.build_with_hasher(RandomState::new())
    }

    /// Like `build`, with a hasher other than the standard library's.
    ///
    /// # Panics
    /// If the time to live or the time to idle is over 1,000 years.
    pub fn build_with_hasher<S>(self, hasher: S) -> SegmentedCache<K, V, S>
    where
        S: BuildHasher + Clone + Send + Sync + 'static,
    {
        SegmentedCache(Cache::from_settings(self.settings, hasher))
    }
}
