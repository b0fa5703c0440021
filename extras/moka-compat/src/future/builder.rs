//! Describing an async cache.

use super::Cache;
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
    /// Describes a [`Cache`].
    ///
    /// ```
    /// # use moka_compat as moka;
    /// # tokio::runtime::Runtime::new().unwrap().block_on(async {
    /// use moka::future::{Cache, FutureExt};
    ///
    /// let (sender, mut closed) = tokio::sync::mpsc::channel(16);
    /// let sessions = Cache::builder()
    ///     .max_capacity(1000)
    ///     .async_eviction_listener(move |_id, user, _cause| {
    ///         let sender = sender.clone();
    ///         async move { sender.send(user).await.unwrap() }.boxed()
    ///     })
    ///     .build();
    /// sessions.insert(1, "root").await;
    /// sessions.invalidate(&1).await;
    /// assert_eq!(closed.recv().await, Some("root"));
    /// # });
    /// ```
}

impl<K, V, C> CacheBuilder<K, V, C> {
    /// Calls `listener` for each value that leaves, or that there was no room for, with one key's
    /// notifications in order. It runs within the cache's async methods, so it should not block. After a
    /// panic it is not called again.
    ///
    /// ```
    /// # use moka_compat as moka;
    /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
    /// let (sender, gone) = std::sync::mpsc::channel();
    /// let jobs = moka::future::Cache::builder()
    ///     .eviction_listener(move |id, _, cause| sender.send((*id, cause.was_evicted())).unwrap())
    ///     .build();
    /// jobs.insert(7, "running").await;
    /// jobs.invalidate(&7).await;
    /// assert_eq!(gone.try_recv(), Ok((7, false)));
    /// # });
    /// ```
    pub fn eviction_listener<F>(self, listener: F) -> Self
    where
        F: Fn(Arc<K>, V, RemovalCause) + Send + Sync + 'static,
    {
        self.async_eviction_listener(move |key, value, cause| {
            listener(key, value, cause);
            Box::pin(std::future::ready(()))
        })
    }

    /// Like [`Self::eviction_listener`], with a future that those methods await. If one of them is
    /// cancelled meanwhile, a later one takes the future up.
    pub fn async_eviction_listener<F>(mut self, listener: F) -> Self
    where
        F: Fn(Arc<K>, V, RemovalCause) -> ListenerFuture + Send + Sync + 'static,
    {
        self.settings.listener = Some(Listener { call: Arc::new(listener), is_blocking: false });
        self
    }
}
