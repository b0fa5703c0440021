//! The blocking cache's entry API.

use super::Cache;
use crate::key::Wanted;
use crate::ops::compute::{CompResult, Op};
use crate::{Entry, Equivalent};
use std::convert::Infallible;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

macro_rules! methods {
    () => {
        /// Keeps, replaces or removes the entry, as `f` says. Computes of one key run one at a time,
        /// in the order of their calls.
        ///
        /// ```
        /// # use moka_compat as moka;
        /// use moka::ops::compute::{CompResult, Op};
        ///
        /// let stock = moka::sync::Cache::new(1000);
        /// stock.insert("bolts", 1);
        /// let sold = stock.entry("bolts").and_compute_with(|entry| match entry {
        ///     Some(entry) if *entry.value() > 1 => Op::Put(entry.value() - 1),
        ///     _ => Op::Remove,
        /// });
        /// assert!(matches!(sold, CompResult::Removed(_)));
        /// ```
        pub fn and_compute_with<F>(self, f: F) -> CompResult<K, V>
        where
            F: FnOnce(Option<Entry<K, V>>) -> Op<V>,
        {
            let Ok(result) = self.and_try_compute_with(|entry| Ok::<_, Infallible>(f(entry)));
            result
        }

        /// Like [`Self::and_compute_with`], with an `f` that may fail, which changes nothing.
        pub fn and_try_compute_with<F, E>(self, f: F) -> Result<CompResult<K, V>, E>
        where
            F: FnOnce(Option<Entry<K, V>>) -> Result<Op<V>, E>,
            E: Send + Sync + 'static,
        {
            self.cache.compute(&self.wanted(), f)
        }

        /// Like [`Self::and_compute_with`], with an `f` that always gives a value.
        pub fn and_upsert_with<F>(self, f: F) -> Entry<K, V>
        where
            F: FnOnce(Option<Entry<K, V>>) -> V,
        {
            self.and_compute_with(|entry| Op::Put(f(entry))).unwrap()
        }

        /// The entry, with the default value if it had none.
        pub fn or_default(self) -> Entry<K, V>
        where
            V: Default,
        {
            self.or_insert_with(V::default)
        }

        /// The entry, with `default` if it had no value.
        pub fn or_insert(self, default: V) -> Entry<K, V> {
            self.or_insert_with(|| default)
        }

        /// Like [`Cache::get_with`], and returns the entry.
        pub fn or_insert_with(self, init: impl FnOnce() -> V) -> Entry<K, V> {
            self.cache.store.get().entry(&self.cache.load(&self.wanted(), init))
        }

        /// Like [`Self::or_insert_with`], and also replaces a value for which `replace_if` is true.
        pub fn or_insert_with_if(
            self,
            init: impl FnOnce() -> V,
            replace_if: impl FnMut(&V) -> bool,
        ) -> Entry<K, V> {
            self.cache.load_if(&self.wanted(), init, replace_if)
        }

        /// Like [`Cache::optionally_get_with`], and returns the entry.
        pub fn or_optionally_insert_with(
            self,
            init: impl FnOnce() -> Option<V>,
        ) -> Option<Entry<K, V>> {
            let loaded = self.cache.load_optional(&self.wanted(), init)?;
            Some(self.cache.store.get().entry(&loaded))
        }

        /// Like [`Cache::try_get_with`], and returns the entry.
        pub fn or_try_insert_with<F, E>(self, init: F) -> Result<Entry<K, V>, Arc<E>>
        where
            F: FnOnce() -> Result<V, E>,
            E: Send + Sync + 'static,
        {
            let loaded = self.cache.try_load(&self.wanted(), init)?;
            Ok(self.cache.store.get().entry(&loaded))
        }
    };
}

crate::common::entry_selectors!(methods);
