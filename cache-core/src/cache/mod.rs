//! The cache: a table of entries in a layer of a budget.

mod future;
mod load;
mod store;
#[cfg(test)]
mod tests;

use crate::budget::Listener;
use crate::raw::{Header, Owned, Protected, Table, Thread, entry_size};
use crate::{Cleaner, Handle, Hashed, KeySpace, Layer, Lookup, Numbered, Pinned, WaitError};
use std::convert::Infallible;
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A load-through cache with `u32` keys, dense or sparse. Share it by reference or in an `Arc`.
///
/// A loader returns the value and the heap bytes that it owns; the cache adds its own bookkeeping.
/// It runs once however many callers ask, with no lock held. Its error or panic reaches its own
/// caller alone and is not cached, and a waiting caller loads in its place.
///
/// A loader may read other keys. Asking for its own key panics, where it could only hang.
pub struct Cache<V: Send + Sync + 'static, S: KeySpace = Numbered> {
    table: Table<S::Stored, V>,
    layer: Layer,
    /// What each entry is charged beyond its size.
    overhead: u64,
    home: u32,
    keys: S,
}

/// A [`Cache`] with keys of any `Hash + Eq` type, looked up by reference.
///
/// Count the key's heap in the size that the loader gives.
///
/// ```
/// let totals = cache_core::KeyedCache::<String, u64>::with_limit(1 << 20);
/// assert_eq!(*totals.get("level:error", || (5071, "level:error".len())), 5071);
/// ```
pub type KeyedCache<K, V> = Cache<V, Hashed<K>>;

/// Why an entry left its cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cause {
    /// Its cleaner needed the room.
    Capacity,
    /// An insert gave its key another value.
    Replaced,
    /// It was removed by key or by predicate.
    Removed,
    /// The cache was cleared, released or dropped.
    Cleared,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Normal,
    Scan,
}

impl<V: Send + Sync + 'static, S: KeySpace> Cache<V, S> {
    /// An empty cache in a layer.
    pub fn new(layer: &Layer) -> Self {
        let (table, writer) = Table::new();
        let mut ledger = layer.lock();
        let home = ledger.open_home(layer.index, writer);
        let overhead = ledger.overhead(layer.index, entry_size::<S::Stored, V>());
        Self { table, layer: layer.clone(), overhead, home, keys: S::default() }
    }

    /// An empty cache with a budget of its own, in a layer named `default`.
    pub fn with_limit(limit_bytes: u64) -> Self {
        Self::new(&Cleaner::new(limit_bytes).layer("default"))
    }

    /// Calls `listener` for each entry that leaves, on the thread that made it leave. No lock is
    /// held, so it may use the cache; hold the cache in a `Weak` for that.
    #[must_use]
    pub fn with_listener(
        self,
        listener: impl Fn(&S::Key, &V, Cause) + Send + Sync + 'static,
    ) -> Self {
        let listener: Listener = Arc::new(move |entry, cause| {
            if let Some(entry) = entry.recover::<S::Stored, V>() {
                S::with_key(entry.header().hash(), entry.key(), |key| {
                    listener(key, entry.value(), cause);
                });
            }
        });
        let earlier = self.layer.lock().homes[self.home as usize].listener.replace(listener);
        drop(earlier);
        self
    }

    /// The value of `key`, loaded if it is absent.
    #[inline]
    pub fn get(&self, key: impl Lookup<S>, load: impl FnOnce() -> (V, usize)) -> Handle<V> {
        let Ok(handle) = self.try_get(key, || Ok::<_, Infallible>(load()));
        handle
    }

    /// Like [`Self::get`], with a loader that can fail.
    #[inline]
    pub fn try_get<E>(
        &self,
        key: impl Lookup<S>,
        load: impl FnOnce() -> Result<(V, usize), E>,
    ) -> Result<Handle<V>, E> {
        self.owned_hit(key).map_or_else(|| self.load(key, Mode::Normal, load), Ok)
    }

    /// Like [`Self::try_get`], but waits at most `timeout` for other callers' loads. The caller's
    /// own loader is not interrupted.
    pub fn try_get_timeout<E>(
        &self,
        key: impl Lookup<S>,
        timeout: Duration,
        load: impl FnOnce() -> Result<(V, usize), E>,
    ) -> Result<Handle<V>, WaitError<E>> {
        let deadline = || Instant::now().checked_add(timeout);
        self.owned_hit(key).map_or_else(|| self.load_until(key, Mode::Normal, deadline(), load), Ok)
    }

    /// The value of `key` if it is there, counted as a hit. Never loads or waits for a load.
    pub fn get_if_present(&self, key: impl Lookup<S>) -> Option<Handle<V>> {
        self.owned_hit(key).or_else(|| {
            let handle = self.find_exact(key)?;
            self.count_hit(&Thread::current(), handle.0.header(), Mode::Normal);
            Some(handle)
        })
    }

    /// Like [`Self::get_if_present`], but leaves no trace in the metrics or the policy.
    pub fn peek(&self, key: impl Lookup<S>) -> Option<Handle<V>> {
        let thread = Thread::current();
        let found = self.table.find(&thread, key.hash_in(&self.keys), |stored| key.is(stored));
        found.map(|entry| Handle(entry.to_owned())).or_else(|| self.find_exact(key))
    }

    /// Keeps the entry of `key` from eviction, if it is there. Counted as a hit.
    ///
    /// Pinned entries stay charged. When they fill the limit, new values are returned but not kept.
    #[inline]
    pub fn pin(&self, key: impl Lookup<S>) -> Option<Pinned<'_, V>> {
        self.pin_owned(&self.get_if_present(key)?.0)
    }

    /// Like [`Self::try_get`], but pins the entry as it is stored. `None` if there is no room to
    /// keep it.
    #[inline]
    pub fn try_get_pinned<E>(
        &self,
        key: impl Lookup<S>,
        load: impl FnOnce() -> Result<(V, usize), E>,
    ) -> Result<Option<Pinned<'_, V>>, E> {
        let thread = Thread::current();
        let (hash, is_key) = (key.hash_in(&self.keys), |stored: &S::Stored| key.is(stored));
        let found = self
            .table
            .find_quickly(&thread, hash, is_key)
            .or_else(|| self.table.find(&thread, hash, is_key));
        let Some(pin) = found.and_then(|entry| entry.pin()) else {
            return self.load_pinned(key, load);
        };
        self.count_hit(&thread, pin.entry.header(), Mode::Normal);
        Ok(Some(Pinned::new(pin, &self.layer, &thread)))
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.layer.lock().homes[self.home as usize].table.len()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The bytes that each entry is charged on top of its size.
    pub fn entry_overhead(&self) -> u64 {
        self.overhead
    }

    /// The layer that it is in, which leads to its metrics and its budget.
    pub fn layer(&self) -> &Layer {
        &self.layer
    }

    #[inline]
    pub(crate) fn hit<'a>(
        &'a self,
        thread: &'a Thread,
        key: impl Lookup<S>,
        mode: Mode,
    ) -> Option<Protected<'a, V>> {
        let entry = self.table.find(thread, key.hash_in(&self.keys), |stored| key.is(stored))?;
        self.count_hit(thread, entry.header(), mode);
        Some(entry)
    }

    #[inline]
    pub(crate) fn quick_hit<'a>(
        &'a self,
        thread: &'a Thread,
        key: impl Lookup<S>,
        mode: Mode,
    ) -> Option<Protected<'a, V>> {
        let entry =
            self.table.find_quickly(thread, key.hash_in(&self.keys), |stored| key.is(stored))?;
        self.count_hit(thread, entry.header(), mode);
        Some(entry)
    }

    #[inline]
    fn owned_hit(&self, key: impl Lookup<S>) -> Option<Handle<V>> {
        let thread = Thread::current();
        self.hit(&thread, key, Mode::Normal).map(|entry| Handle(entry.to_owned()))
    }

    #[inline]
    fn count_hit(&self, thread: &Thread, header: &Header, mode: Mode) {
        let counters = &*self.layer.counters;
        if mode == Mode::Normal {
            header.record_hit(counters.stamp());
        }
        counters.of(thread).hit(header.charge() - self.overhead);
    }

    fn pin_owned(&self, entry: &Owned<V>) -> Option<Pinned<'_, V>> {
        entry.pin().map(|pin| Pinned::new(pin, &self.layer, &Thread::current()))
    }

    fn find_exact(&self, key: impl Lookup<S>) -> Option<Handle<V>> {
        let hash = key.hash_in(&self.keys);
        let ledger = self.layer.lock();
        let writer = &ledger.homes[self.home as usize].table;
        let entry = self.table.find_exact(writer, hash, |stored| key.is(stored))?;
        Some(Handle(entry.into_owned()))
    }
}

impl<V: Send + Sync + 'static, S: KeySpace> fmt::Debug for Cache<V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cache").field("layer", &self.layer).field("len", &self.len()).finish()
    }
}
