//! The async cache's entry API.

use super::Cache;
use crate::key::Wanted;
use crate::ops::compute::{CompResult, Op};
use crate::{Entry, Equivalent};
use cache_core::ByEquivalent;
use std::convert::Infallible;
use std::fmt;
use std::future::{poll_fn, ready};
use std::hash::{BuildHasher, Hash};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::Poll;

macro_rules! methods {
    () => {
        /// Keeps, replaces or removes the entry, as the future from `f` says. Computes of one key
        /// run one at a time, in the order of their calls unless one is slow to be polled.
        ///
        /// ```
        /// # use moka_compat as moka;
        /// # tokio::runtime::Runtime::new().unwrap().block_on(async {
        /// use moka::ops::compute::Op;
        ///
        /// let visits = moka::future::Cache::new(1000);
        /// let count = |seen: Option<moka::Entry<_, u64>>| async move {
        ///     Op::Put(seen.map_or(1, |seen| seen.value() + 1))
        /// };
        /// visits.entry("/").and_compute_with(count).await;
        /// assert_eq!(visits.entry("/").and_compute_with(count).await.unwrap().into_value(), 2);
        /// # });
        /// ```
        ///
        /// # Panics
        /// If `f` panics, or loads or computes the same key.
        pub async fn and_compute_with<F, Fut>(self, f: F) -> CompResult<K, V>
        where
            F: FnOnce(Option<Entry<K, V>>) -> Fut,
            Fut: Future<Output = Op<V>>,
        {
            let decide = move |entry| async move { Ok::<_, Infallible>(f(entry).await) };
            self.cache.keep_pace(&self.wanted()).await;
            let Ok(result) = self.cache.compute(&self.wanted(), decide).await;
            result
        }

        /// Like [`Self::and_compute_with`], with a future that may fail, which changes nothing.
        ///
        /// ```
        /// # use moka_compat as moka;
        /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        /// use moka::ops::compute::Op;
        ///
        /// let locks = moka::future::Cache::new(1000);
        /// let take = |owner| {
        ///     locks.entry("build").and_try_compute_with(move |held| async move {
        ///         held.map_or(Ok(Op::Put(owner)), |held| Err(held.into_value()))
        ///     })
        /// };
        /// assert!(take("worker-1").await.is_ok());
        /// assert_eq!(take("worker-2").await.err(), Some("worker-1"));
        /// # });
        /// ```
        ///
        /// # Errors
        /// That of the future from `f`.
        ///
        /// # Panics
        /// If `f` panics, or loads or computes the same key.
        pub async fn and_try_compute_with<F, Fut, E>(self, f: F) -> Result<CompResult<K, V>, E>
        where
            F: FnOnce(Option<Entry<K, V>>) -> Fut,
            Fut: Future<Output = Result<Op<V>, E>>,
            E: Send + Sync + 'static,
        {
            self.cache.keep_pace(&self.wanted()).await;
            self.cache.compute(&self.wanted(), f).await
        }

        /// Like [`Self::and_try_compute_with`], unless the key is being computed or loaded. It then
        /// returns the entry as it is, and does not call `f`.
        ///
        /// ```
        /// # use moka_compat as moka;
        /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        /// use moka::ops::compute::{CompResult, Op};
        ///
        /// let feeds = moka::future::Cache::new(1000);
        /// let refresh = async |_| Ok::<_, std::io::Error>(Op::Put("latest"));
        /// let outcome = feeds.entry("news").and_try_compute_if_nobody_else(refresh).await;
        /// assert!(matches!(outcome, Ok(CompResult::Inserted(_))));
        /// # });
        /// ```
        ///
        /// # Errors
        /// That of the future from `f`.
        pub async fn and_try_compute_if_nobody_else<F, Fut, E>(
            self,
            f: F,
        ) -> Result<CompResult<K, V>, E>
        where
            F: FnOnce(Option<Entry<K, V>>) -> Fut,
            Fut: Future<Output = Result<Op<V>, E>>,
            E: Send + Sync + 'static,
        {
            let (key, has_turn) = (self.wanted(), AtomicBool::new(false));
            self.cache.keep_pace(&key).await;
            let mut compute = pin!(self.cache.compute(&key, |entry| {
                has_turn.store(true, Relaxed);
                f(entry)
            }));
            let unless_it_waits = poll_fn(|context| {
                // A free turn is left once to a caller that was woken for it.
                for _ in 0..2 {
                    let polled = compute.as_mut().poll(context);
                    if polled.is_ready() || has_turn.load(Relaxed) {
                        return polled.map(Some);
                    }
                }
                Poll::Ready(None)
            });
            if let Some(result) = unless_it_waits.await {
                return result;
            }
            let store = self.cache.store.get();
            Ok(match store.core.get_if_present(ByEquivalent(&key)) {
                Some(value) => CompResult::Unchanged(store.found(&value)),
                None => CompResult::StillNone(Arc::clone(key.shared())),
            })
        }

        /// Like [`Self::and_compute_with`], with a future that always gives a value.
        ///
        /// ```
        /// # use moka_compat as moka;
        /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        /// let sent = moka::future::Cache::<&str, u64>::new(1000);
        /// sent.insert("eth0", 1000).await;
        /// let total = sent.entry("eth0").and_upsert_with(async |old| old.map_or(0, |e| *e.value()) + 500);
        /// let total = total.await;
        /// assert!(total.is_old_value_replaced() && *total.value() == 1500);
        /// # });
        /// ```
        ///
        /// # Panics
        /// If `f` panics, or loads or computes the same key.
        pub async fn and_upsert_with<F, Fut>(self, f: F) -> Entry<K, V>
        where
            F: FnOnce(Option<Entry<K, V>>) -> Fut,
            Fut: Future<Output = V>,
        {
            let decide = move |entry| async move { Ok::<_, Infallible>(Op::Put(f(entry).await)) };
            self.cache.keep_pace(&self.wanted()).await;
            let Ok(result) = self.cache.compute(&self.wanted(), decide).await;
            result.unwrap()
        }

        /// The entry, with the default value if it had none.
        pub async fn or_default(self) -> Entry<K, V>
        where
            V: Default,
        {
            self.or_insert_with(async { V::default() }).await
        }

        /// The entry, with `default` if it had no value.
        ///
        /// ```
        /// # use moka_compat as moka;
        /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        /// let first_seen = moka::future::Cache::<String, u64>::new(1000);
        /// first_seen.entry_by_ref("web-1").or_insert(100).await;
        /// assert_eq!(first_seen.entry_by_ref("web-1").or_insert(160).await.into_value(), 100);
        /// # });
        /// ```
        pub async fn or_insert(self, default: V) -> Entry<K, V> {
            self.or_insert_with(ready(default)).await
        }

        /// Like [`Cache::get_with`], and returns the entry.
        ///
        /// ```
        /// # use moka_compat as moka;
        /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        /// let tokens = moka::future::Cache::new(1000);
        /// let token = tokens.entry("api").or_insert_with(async { "minted" }).await;
        /// assert!(token.is_fresh()); // so this was a miss
        /// # });
        /// ```
        ///
        /// # Panics
        /// If `init` panics, or loads or computes the same key.
        pub async fn or_insert_with(self, init: impl Future<Output = V>) -> Entry<K, V> {
            let loaded = self.cache.load(&self.wanted(), pin!(init)).await;
            self.cache.store.get().entry(&loaded)
        }

        /// Like [`Self::or_insert_with`], and also replaces a value for which `replace_if` is true.
        ///
        /// ```
        /// # use moka_compat as moka;
        /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        /// let peers = moka::future::Cache::<_, Vec<u16>>::new(1000);
        /// peers.insert("eu", vec![]).await;
        /// let found = peers.entry("eu").or_insert_with_if(async { vec![7001] }, Vec::is_empty).await;
        /// assert_eq!(found.into_value(), [7001]);
        /// # });
        /// ```
        ///
        /// # Panics
        /// If `init` panics, or loads or computes the same key.
        pub async fn or_insert_with_if(
            self,
            init: impl Future<Output = V>,
            replace_if: impl FnMut(&V) -> bool + Send,
        ) -> Entry<K, V> {
            self.cache.load_if(&self.wanted(), pin!(init), replace_if).await
        }

        /// Like [`Cache::optionally_get_with`], and returns the entry.
        ///
        /// # Panics
        /// If `init` panics, or loads or computes the same key.
        pub async fn or_optionally_insert_with(
            self,
            init: impl Future<Output = Option<V>>,
        ) -> Option<Entry<K, V>> {
            let loaded = self.cache.load_optional(&self.wanted(), pin!(init)).await?;
            Some(self.cache.store.get().entry(&loaded))
        }

        /// Like [`Cache::try_get_with`], and returns the entry.
        ///
        /// ```
        /// # use moka_compat as moka;
        /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        /// let sizes = moka::future::Cache::<&str, u32>::new(1000);
        /// let size = sizes.entry("page").or_try_insert_with(async { "4096".parse() }).await;
        /// assert_eq!(size.unwrap().into_value(), 4096);
        /// # });
        /// ```
        ///
        /// # Errors
        /// That of this call's `init`, or of the one that it waited for.
        ///
        /// # Panics
        /// If `init` panics, or loads or computes the same key.
        pub async fn or_try_insert_with<F, E>(self, init: F) -> Result<Entry<K, V>, Arc<E>>
        where
            F: Future<Output = Result<V, E>>,
            E: Send + Sync + 'static,
        {
            let loaded = self.cache.try_load(&self.wanted(), pin!(init)).await?;
            Ok(self.cache.store.get().entry(&loaded))
        }
    };
}

crate::common::entry_selectors!(methods);
