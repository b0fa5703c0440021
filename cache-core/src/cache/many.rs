//! Reading several keys with one call of a loader.
//!
//! A call claims the absent keys without waiting, loads them, and ends those loads. Only then does it
//! wait for keys that others are loading. It never waits while it holds a key, so it cannot deadlock.

use super::failure::{Failure, Private};
use super::load_guard::{LoadGuard, Loaded};
use super::{Cache, ReadMode};
use crate::budget::maintain;
use crate::callback::CriticalSection;
use crate::raw::{Loader, LocalHandle};
use crate::{Handle, KeyHasher, KeySpace, Lookup, WaitError};
use hashbrown::HashMap;
use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

/// So many keys are prefetched together, which is about as many misses as a processor overlaps.
const PREFETCHED_KEYS: usize = 16;
/// A table does not grow for the placeholders of blocking loads, until one call has more than this.
const MAX_UNCOUNTED_CLAIMS: usize = 32;

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Cache<V, S, H> {
    /// The values of `keys`, in their order. The look-ups overlap, so hits are quicker than with a
    /// [`Self::get`] for each.
    ///
    /// `load` is given the absent keys, and returns a value and a size for each, in the same order. Keys
    /// that other callers are loading are waited for afterwards, so overlapping calls load each key
    /// once and cannot deadlock. If such a key still has no value then, `load` is called again for it.
    ///
    /// ```
    /// let squares = cache_core::Cache::<u32>::with_limit(1 << 20);
    /// squares.insert(2, 4, 0);
    /// let values = squares.get_many([1, 2, 3], |absent| {
    ///     assert_eq!(absent, [1, 3]);
    ///     absent.iter().map(|n| (n * n, 0)).collect()
    /// });
    /// assert_eq!(values, [1, 4, 9]);
    /// ```
    ///
    /// # Panics
    /// If `load` returns more or fewer values than it was given keys, or asks for one of those keys.
    pub fn get_many<K: Lookup<S>>(
        &self,
        keys: impl IntoIterator<Item = K>,
        mut load: impl FnMut(&[K]) -> Vec<(V, usize)>,
    ) -> Vec<Handle<V>> {
        let Ok(values) = self.try_get_many(keys, |absent| Ok::<_, Infallible>(load(absent)));
        values
    }

    /// The values of `keys`, as from [`Self::get_many`], with a loader that can fail.
    ///
    /// ```
    /// let column = ["10", "20", "n/a"];
    /// let cells = cache_core::Cache::<u32>::with_limit(1 << 20);
    /// let parse = |rows: &[u32]| -> Result<Vec<_>, std::num::ParseIntError> {
    ///     rows.iter().map(|&row| Ok((column[row as usize].parse()?, 0))).collect()
    /// };
    /// assert_eq!(cells.try_get_many([1, 0], parse).unwrap(), [20, 10]);
    /// assert!(cells.try_get_many([0, 2], parse).is_err());
    /// ```
    ///
    /// # Errors
    /// The loader's. It is not cached, and callers that wait for those keys load them instead.
    ///
    /// # Panics
    /// As [`Self::get_many`] does.
    pub fn try_get_many<K: Lookup<S>, E>(
        &self,
        keys: impl IntoIterator<Item = K>,
        mut load: impl FnMut(&[K]) -> Result<Vec<(V, usize)>, E>,
    ) -> Result<Vec<Handle<V>>, E> {
        let mut batch = Batch::look_up(self, keys);
        if batch.is_complete() {
            return Ok(batch.into_values());
        }
        {
            // Dropped in reverse: the loads end, then callbacks run, then the values are charged.
            let mut unadmitted = Unadmitted { cache: self, loaded: Vec::new(), counted: 0 };
            let _section = CriticalSection::enter_for_loader();
            let claims =
                Claims::new(self, &batch, Loader::Blocking(LocalHandle::current().index()));
            if !claims.is_empty() {
                let loaded = load(&claims.keys(&batch));
                claims.end(loaded, &mut batch, &mut unadmitted)?;
            }
        }
        for (&(hash, key), value) in batch.keys.iter().zip(&mut batch.values) {
            if value.is_none() {
                let load_one = || load(&[key]).map(only_value);
                let entry = self.load::<E, Private>(hash, key, ReadMode::Normal, None, load_one);
                *value = Some(Handle(entry.map_err(WaitError::into_load_error)?));
            }
        }
        Ok(batch.into_values())
    }

    /// The values of `keys`, as from [`Self::try_get_many`], with a loader that returns a future.
    /// If this call is cancelled, waiting callers load in its place.
    ///
    /// ```
    /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
    /// let squares = cache_core::Cache::<u32>::with_limit(1 << 20);
    /// let values = squares.try_get_many_async([1, 2, 3], |absent| async move {
    ///     std::io::Result::Ok(absent.iter().map(|n| (n * n, 0)).collect())
    /// });
    /// assert_eq!(values.await.unwrap(), [1, 4, 9]);
    /// # });
    /// ```
    ///
    /// # Errors
    /// The loader's.
    ///
    /// # Panics
    /// As [`Self::get_many`] does.
    pub async fn try_get_many_async<K, E, F>(
        &self,
        keys: impl IntoIterator<Item = K>,
        mut load: impl FnMut(Vec<K>) -> F,
    ) -> Result<Vec<Handle<V>>, E>
    where
        K: Lookup<S>,
        F: Future<Output = Result<Vec<(V, usize)>, E>>,
    {
        let mut batch = Batch::look_up(self, keys);
        if batch.is_complete() {
            return Ok(batch.into_values());
        }
        let mut future = pin!(None);
        // Bound after the future, so that cancelled loads have ended before its destructor runs.
        let mut suspended = None;
        poll_fn(|context| {
            let mut unadmitted = Unadmitted { cache: self, loaded: Vec::new(), counted: 0 };
            let _section = CriticalSection::enter_for_loader();
            let mut claims =
                suspended.take().unwrap_or_else(|| Claims::new(self, &batch, Loader::Future(None)));
            if claims.is_empty() {
                return Poll::Ready(Ok(()));
            }
            let thread = LocalHandle::current();
            claims.guards.iter_mut().for_each(|guard| guard.resume(&thread));
            if future.is_none() {
                future.set(Some(load(claims.keys(&batch))));
            }
            match future.as_mut().as_pin_mut().expect("set above").poll(context) {
                Poll::Ready(loaded) => Poll::Ready(claims.end(loaded, &mut batch, &mut unadmitted)),
                Poll::Pending => {
                    claims.guards.iter_mut().for_each(LoadGuard::suspend);
                    suspended = Some(claims);
                    Poll::Pending
                }
            }
        })
        .await?;
        for position in 0..batch.keys.len() {
            if batch.values[position].is_none() {
                let (key, load) = (batch.keys[position].1, &mut load);
                let load_one = async move { load(vec![key]).await.map(only_value) };
                batch.values[position] = Some(self.try_get_async(key, load_one).await?);
            }
        }
        Ok(batch.into_values())
    }
}

/// The keys of one call with their hashes, and the values that it has so far.
struct Batch<K, V> {
    keys: Vec<(u32, K)>,
    values: Vec<Option<Handle<V>>>,
}

impl<K, V: Send + Sync + 'static> Batch<K, V> {
    #[inline]
    fn look_up<S: KeySpace>(
        cache: &Cache<V, S, impl KeyHasher>,
        keys: impl IntoIterator<Item = K>,
    ) -> Self
    where
        K: Lookup<S>,
    {
        let keys: Vec<(u32, K)> = keys.into_iter().map(|key| (cache.hash(key), key)).collect();
        let (thread, table) = (LocalHandle::current(), &cache.state().table);
        let mut values = Vec::with_capacity(keys.len());
        for group in keys.chunks(PREFETCHED_KEYS) {
            group.iter().for_each(|&(hash, _)| table.prefetch(hash));
            table.prefetch_entries(&thread, group.iter().map(|&(hash, _)| hash));
            values.extend(group.iter().map(|&(hash, key)| cache.owned_hit(hash, key)));
        }
        Self { keys, values }
    }

    fn is_complete(&self) -> bool {
        self.values.iter().all(Option::is_some)
    }

    fn into_values(self) -> Vec<Handle<V>> {
        self.values.into_iter().map(|value| value.expect("every key was read")).collect()
    }
}

/// The loads that one call has begun. They are made and ended in a critical section, since a callback
/// could wait for one of them.
struct Claims<'a, V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> {
    cache: &'a Cache<V, S, H>,
    guards: Vec<LoadGuard<'a, V, S, H>>,
    /// Where each guard's key is in the batch.
    positions: Vec<usize>,
    /// The positions of keys that come again, each with that of its claim.
    repeats: Vec<(usize, usize)>,
    /// How many placeholders this has added to the number that the table is sized for.
    counted: isize,
}

impl<'a, V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Claims<'a, V, S, H> {
    /// Claims each key that has no value, unless it has an entry by now.
    fn new<K: Lookup<S>>(cache: &'a Cache<V, S, H>, batch: &Batch<K, V>, loader: Loader) -> Self {
        let (guards, positions, repeats) = Default::default();
        let mut claims = Self { cache, guards, positions, repeats, counted: 0 };
        let (thread, mut claimed_hashes) = (LocalHandle::current(), HashMap::<u32, usize>::new());
        for (position, &(hash, key)) in batch.keys.iter().enumerate() {
            if batch.values[position].is_some() {
                continue;
            }
            match cache.begin_load(&thread, hash, key, loader) {
                Ok(guard) => {
                    claims.guards.push(guard);
                    claims.positions.push(position);
                    claimed_hashes.insert(hash, position);
                    let is_blocking = matches!(loader, Loader::Blocking(_));
                    if is_blocking && claims.guards.len() > MAX_UNCOUNTED_CLAIMS {
                        claims.counted += 1;
                        cache.meta().add_async_loads(1);
                        maintain::fit_table(cache.budget(), &thread, cache.state());
                    }
                }
                Err(present) => {
                    if let Some(&first) = claimed_hashes.get(&hash)
                        && batch.keys[first].1.is(present.key())
                    {
                        claims.repeats.push((position, first));
                    }
                    cache.budget().free(present.into_erased());
                }
            }
        }
        claims
    }

    fn is_empty(&self) -> bool {
        self.guards.is_empty()
    }

    fn keys<K: Copy>(&self, batch: &Batch<K, V>) -> Vec<K> {
        self.positions.iter().map(|&position| batch.keys[position].1).collect()
    }

    /// Ends every load with the loader's answer.
    fn end<K, E>(
        mut self,
        answer: Result<Vec<(V, usize)>, E>,
        batch: &mut Batch<K, V>,
        unadmitted: &mut Unadmitted<'_, V, S, H>,
    ) -> Result<(), E> {
        let values = match answer {
            Ok(values) => values,
            Err(error) => {
                self.guards.iter_mut().for_each(|guard| guard.fail(Failure::Error, None));
                return Err(error);
            }
        };
        let (thread, loads) = (LocalHandle::current(), self.guards.len());
        assert_value_for_each(values.len(), loads);
        unadmitted.counted = loads.saturating_sub(MAX_UNCOUNTED_CLAIMS);
        if unadmitted.counted > 0 {
            self.cache.meta().add_async_loads(unadmitted.counted.cast_signed());
        }
        let answered = self.guards.drain(..).zip(values);
        for ((mut guard, (value, size)), &position) in answered.zip(&self.positions) {
            guard.share_time(loads as u64);
            let loaded = guard.fill(&thread, value, size, false);
            batch.values[position] = Some(Handle(loaded.entry.clone()));
            unadmitted.loaded.push(loaded);
        }
        for &(position, first) in &self.repeats {
            let value = batch.values[first].clone().expect("its claim was filled");
            self.cache.record_hit(&thread, value.0.header(), ReadMode::Scan);
            batch.values[position] = Some(value);
        }
        Ok(())
    }
}

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Drop for Claims<'_, V, S, H> {
    fn drop(&mut self) {
        // A cancelled call is in no section, and must give up every key before a callback runs.
        let _section = CriticalSection::enter_for_loader();
        self.guards.clear();
        if self.counted > 0 {
            self.cache.meta().add_async_loads(-self.counted);
        }
    }
}

/// Values that other callers can see. They are charged on drop, so also if a later one's expiry panics.
struct Unadmitted<'a, V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> {
    cache: &'a Cache<V, S, H>,
    loaded: Vec<Loaded<V>>,
    /// So many count as loads until their turn, or the table would shrink while they fill it.
    counted: usize,
}

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Drop for Unadmitted<'_, V, S, H> {
    fn drop(&mut self) {
        let thread = LocalHandle::current();
        for (index, loaded) in self.loaded.iter().enumerate() {
            if index < self.counted {
                self.cache.meta().add_async_loads(-1);
            }
            self.cache.admit_loaded(&thread, loaded, ReadMode::Normal);
        }
    }
}

fn only_value<V>(mut values: Vec<(V, usize)>) -> (V, usize) {
    assert_value_for_each(values.len(), 1);
    values.remove(0)
}

fn assert_value_for_each(values: usize, keys: usize) {
    assert!(values == keys, "a loader returned {values} values for {keys} keys");
}
