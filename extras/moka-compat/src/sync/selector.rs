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
        ///
        /// # Panics
        /// If `f` panics, or loads or computes the same key.
        pub fn and_compute_with<F>(self, f: F) -> CompResult<K, V>
        where
            F: FnOnce(Option<Entry<K, V>>) -> Op<V>,
        {
            let Ok(result) = self.and_try_compute_with(|entry| Ok::<_, Infallible>(f(entry)));
            result
        }

        /// Like [`Self::and_compute_with`], with an `f` that may fail, which changes nothing.
        ///
        /// ```
        /// # use moka_compat as moka;
        /// use moka::ops::compute::Op;
        ///
        /// let credit = moka::sync::Cache::<&str, u32>::new(1000);
        /// credit.insert("tenant-1", 30);
        /// let spent = credit.entry("tenant-1").and_try_compute_with(|entry| {
        ///     let held = entry.map_or(0, |entry| entry.into_value());
        ///     held.checked_sub(50).map(Op::Put).ok_or("not enough")
        /// });
        /// assert_eq!((spent.err(), credit.get("tenant-1")), (Some("not enough"), Some(30)));
        /// ```
        ///
        /// # Errors
        /// That of `f`.
        ///
        /// # Panics
        /// If `f` panics, or loads or computes the same key.
        pub fn and_try_compute_with<F, E>(self, f: F) -> Result<CompResult<K, V>, E>
        where
            F: FnOnce(Option<Entry<K, V>>) -> Result<Op<V>, E>,
            E: Send + Sync + 'static,
        {
            self.cache.compute(&self.wanted(), f)
        }

        /// Like [`Self::and_compute_with`], with an `f` that always gives a value.
        ///
        /// ```
        /// # use moka_compat as moka;
        /// let peaks = moka::sync::Cache::<&str, u32>::new(1000);
        /// for load in [40, 90, 60] {
        ///     peaks.entry("cpu").and_upsert_with(|peak| peak.map_or(load, |p| load.max(*p.value())));
        /// }
        /// assert_eq!(peaks.get("cpu"), Some(90));
        /// ```
        ///
        /// # Panics
        /// If `f` panics, or loads or computes the same key.
        pub fn and_upsert_with<F>(self, f: F) -> Entry<K, V>
        where
            F: FnOnce(Option<Entry<K, V>>) -> V,
        {
            self.and_compute_with(|entry| Op::Put(f(entry))).unwrap()
        }

        /// The entry, with the default value if it had none.
        ///
        /// ```
        /// # use moka_compat as moka;
        /// use std::sync::{Arc, Mutex};
        ///
        /// let queues = moka::sync::Cache::<String, Arc<Mutex<Vec<u32>>>>::new(1000);
        /// queues.entry_by_ref("mail").or_default().value().lock().unwrap().push(7);
        /// assert_eq!(*queues.get("mail").unwrap().lock().unwrap(), [7]);
        /// ```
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
        ///
        /// ```
        /// # use moka_compat as moka;
        /// let banners = moka::sync::Cache::new(1000);
        /// let banner = banners.entry(3).or_insert_with(|| "=".repeat(3));
        /// assert!(banner.is_fresh()); // so this was a miss
        /// ```
        ///
        /// # Panics
        /// If `init` panics, or loads or computes the same key.
        pub fn or_insert_with(self, init: impl FnOnce() -> V) -> Entry<K, V> {
            self.cache.store.get().entry(&self.cache.load(&self.wanted(), init))
        }

        /// Like [`Self::or_insert_with`], and also replaces a value for which `replace_if` is true.
        ///
        /// ```
        /// # use moka_compat as moka;
        /// let epochs = moka::sync::Cache::new(1000);
        /// epochs.insert("ring", 4);
        /// let epoch = epochs.entry("ring").or_insert_with_if(|| 6, |&cached| cached < 5);
        /// assert_eq!(epoch.into_value(), 6);
        /// ```
        ///
        /// # Panics
        /// If `init` panics, or loads or computes the same key.
        pub fn or_insert_with_if(
            self,
            init: impl FnOnce() -> V,
            replace_if: impl FnMut(&V) -> bool,
        ) -> Entry<K, V> {
            self.cache.load_if(&self.wanted(), init, replace_if)
        }

        /// Like [`Cache::optionally_get_with`], and returns the entry.
        ///
        /// # Panics
        /// If `init` panics, or loads or computes the same key.
        pub fn or_optionally_insert_with(
            self,
            init: impl FnOnce() -> Option<V>,
        ) -> Option<Entry<K, V>> {
            let loaded = self.cache.load_optional(&self.wanted(), init)?;
            Some(self.cache.store.get().entry(&loaded))
        }

        /// Like [`Cache::try_get_with`], and returns the entry.
        ///
        /// ```
        /// # use moka_compat as moka;
        /// let flags = moka::sync::Cache::<&str, bool>::new(1000);
        /// assert!(flags.entry("tls").or_try_insert_with(|| "yes".parse()).is_err());
        /// assert!(flags.entry("tls").or_try_insert_with(|| "true".parse()).unwrap().is_fresh());
        /// ```
        ///
        /// # Errors
        /// That of this call's `init`, or of the one that it waited for.
        ///
        /// # Panics
        /// If `init` panics, or loads or computes the same key.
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
