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
        pub async fn and_compute_with<F, Fut>(self, f: F) -> CompResult<K, V>
        where
            F: FnOnce(Option<Entry<K, V>>) -> Fut,
            Fut: Future<Output = Op<V>>,
        {
            let decide = move |entry| async move { Ok::<_, Infallible>(f(entry).await) };
            let Ok(result) = self.cache.compute(&self.wanted(), decide).await;
            result
        }

        /// Like [`Self::and_compute_with`], with a future that may fail, which changes nothing.
        pub async fn and_try_compute_with<F, Fut, E>(self, f: F) -> Result<CompResult<K, V>, E>
        where
            F: FnOnce(Option<Entry<K, V>>) -> Fut,
            Fut: Future<Output = Result<Op<V>, E>>,
            E: Send + Sync + 'static,
        {
            self.cache.compute(&self.wanted(), f).await
        }

        /// Like [`Self::and_try_compute_with`], unless the key is being computed or loaded. It then
        /// returns the entry as it is, and does not call `f`.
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
        pub async fn and_upsert_with<F, Fut>(self, f: F) -> Entry<K, V>
        where
            F: FnOnce(Option<Entry<K, V>>) -> Fut,
            Fut: Future<Output = V>,
        {
            let decide = move |entry| async move { Ok::<_, Infallible>(Op::Put(f(entry).await)) };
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
        pub async fn or_insert(self, default: V) -> Entry<K, V> {
            self.or_insert_with(ready(default)).await
        }

        /// Like [`Cache::get_with`], and returns the entry.
        pub async fn or_insert_with(self, init: impl Future<Output = V>) -> Entry<K, V> {
            let loaded = self.cache.load(&self.wanted(), pin!(init)).await;
            self.cache.store.get().entry(&loaded)
        }

        /// Like [`Self::or_insert_with`], and also replaces a value for which `replace_if` is true.
        pub async fn or_insert_with_if(
            self,
            init: impl Future<Output = V>,
            replace_if: impl FnMut(&V) -> bool + Send,
        ) -> Entry<K, V> {
            self.cache.load_if(&self.wanted(), pin!(init), replace_if).await
        }

        /// Like [`Cache::optionally_get_with`], and returns the entry.
        pub async fn or_optionally_insert_with(
            self,
            init: impl Future<Output = Option<V>>,
        ) -> Option<Entry<K, V>> {
            let loaded = self.cache.load_optional(&self.wanted(), pin!(init)).await?;
            Some(self.cache.store.get().entry(&loaded))
        }

        /// Like [`Cache::try_get_with`], and returns the entry.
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
