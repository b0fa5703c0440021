//! The cache: a table of entries in a layer of a budget.

mod bulk;
mod flight;
mod future;
mod load;
mod pin;
mod store;
#[cfg(test)]
mod tests;

use crate::budget::{BudgetState, CacheMeta, CacheState};
use crate::counters::ThreadCounters;
use crate::notices::Listener;
use crate::policy::SharedTick;
use crate::raw::{Counted, Header, Probe, Protected, Table, Thread, entry_size};
use crate::{Cleaner, Handle, Hashed, KeySpace, Layer, Lookup, Numbered, WaitError};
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
/// A loader may read other keys. Asking for its own key panics, where it could only hang. What a
/// loader has allocated is outside the limit until it returns.
pub struct Cache<V: Send + Sync + 'static, S: KeySpace = Numbered> {
    table: Table<S, V, CacheMeta>,
    layer: Layer,
    /// What each entry is charged beyond its size.
    overhead: u64,
    tick: SharedTick,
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
        let budget = &layer.budget.state;
        let table = Table::new(CacheMeta::new(budget.caches.new_id(), Arc::clone(&layer.state)));
        budget.open_cache(table.shared());
        let overhead = budget.overhead(&layer.state, entry_size::<S::Stored, V>());
        Self {
            table,
            layer: layer.clone(),
            overhead,
            tick: budget.tick_of(&layer.state),
            keys: S::default(),
        }
    }

    /// An empty cache with a budget of its own, in a layer named `default`.
    pub fn with_limit(limit_bytes: u64) -> Self {
        Self::new(&Cleaner::new(limit_bytes).layer("default"))
    }

    /// Calls `listener` for each entry that leaves. It may use any cache of the budget; hold this one
    /// in a `Weak` for that. A panic in it is counted in the metrics, and goes no further.
    ///
    /// It runs on the thread that made the entry leave, before that call returns, or else when the
    /// thread leaves its loader, callback or [`CriticalSection`](crate::CriticalSection). One key's
    /// notices come in order, so a thread that is delivering one also takes those that follow it.
    ///
    /// ```
    /// use cache_core::{Cache, Cause};
    ///
    /// let (sender, departures) = std::sync::mpsc::channel();
    /// let cache = Cache::<u8>::with_limit(1 << 20)
    ///     .with_listener(move |&key, &value, cause| drop(sender.send((key, value, cause))));
    /// cache.insert(7, 1, 0);
    /// cache.insert(7, 2, 0);
    /// assert_eq!(departures.try_recv(), Ok((7, 1, Cause::Replaced)));
    /// ```
    #[must_use]
    pub fn with_listener(
        self,
        listener: impl Fn(&S::Key, &V, Cause) + Send + Sync + 'static,
    ) -> Self {
        let call = Box::new(move |entry: Counted, cause: Cause| {
            let Some(entry) = entry.downcast::<S, V>() else { return };
            let Some(value) = entry.value() else { return };
            S::with_key(entry.header().hash(), entry.key(), |key| listener(key, value, cause));
        });
        let panics = Arc::clone(&self.layer.state.callback_panics);
        let earlier = self.meta().listener.replace(Some(Arc::new(Listener { call, panics })));
        self.budget().discard(&Thread::current(), &self.layer.state, earlier);
        self
    }

    /// The value of `key`, loaded if it is absent.
    ///
    /// ```
    /// let blocks = cache_core::Cache::<Vec<u8>>::with_limit(1 << 20);
    /// let block = blocks.get(7, || (vec![0; 4096], 4096));
    /// assert_eq!(*blocks.get(7, || unreachable!()), *block);
    /// ```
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
        let hash = key.hash_in(&self.keys);
        if let Some(handle) = self.owned_hit(hash, key) {
            return Ok(handle);
        }
        let loaded = self.load(hash, key, Mode::Normal, None, load);
        loaded.map(Handle).map_err(WaitError::into_load_error)
    }

    /// Like [`Self::try_get`], but waits at most `timeout` for other callers' loads. The caller's
    /// own loader is not interrupted.
    pub fn try_get_timeout<E>(
        &self,
        key: impl Lookup<S>,
        timeout: Duration,
        load: impl FnOnce() -> Result<(V, usize), E>,
    ) -> Result<Handle<V>, WaitError<E>> {
        let hash = key.hash_in(&self.keys);
        if let Some(handle) = self.owned_hit(hash, key) {
            return Ok(handle);
        }
        self.load(hash, key, Mode::Normal, Instant::now().checked_add(timeout), load).map(Handle)
    }

    /// The value of `key` if it is there, counted as a hit or a miss. Never loads, waits or locks.
    #[inline]
    pub fn get_if_present(&self, key: impl Lookup<S>) -> Option<Handle<V>> {
        let count_miss = |thread: &Thread| self.counters(thread).misses.add(1);
        self.owned_hit_or(key.hash_in(&self.keys), key, count_miss)
    }

    /// Like [`Self::get_if_present`], but leaves no trace in the metrics or the policy.
    pub fn peek(&self, key: impl Lookup<S>) -> Option<Handle<V>> {
        let thread = Thread::current();
        let entry = self.find(&thread, key.hash_in(&self.keys), key)?;
        Some(Handle(entry.to_owned()))
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.meta().len()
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
    pub(crate) fn hash(&self, key: impl Lookup<S>) -> u32 {
        key.hash_in(&self.keys)
    }

    /// Looks at the first likely slot alone, and counts a hit if the key is there.
    #[inline(always)]
    pub(crate) fn quick_hit<'a>(
        &'a self,
        thread: &'a Thread,
        hash: u32,
        key: impl Lookup<S>,
        mode: Mode,
    ) -> Probe<'a, V> {
        let is_key = |stored: &S::Stored| key.is(stored);
        let probe = match S::IS_DENSE {
            true => self.table.probe_home(thread, hash, is_key),
            false => self.table.probe(thread, hash, is_key),
        };
        if let Probe::Found(entry) = &probe {
            self.count_hit(thread, entry.header(), mode);
        }
        probe
    }

    #[inline(always)]
    pub(crate) fn hit<'a>(
        &'a self,
        thread: &'a Thread,
        hash: u32,
        key: impl Lookup<S>,
        mode: Mode,
    ) -> Option<Protected<'a, V>> {
        let entry = self.find(thread, hash, key)?;
        self.count_hit(thread, entry.header(), mode);
        Some(entry)
    }

    #[inline(always)]
    fn find<'a>(
        &'a self,
        thread: &'a Thread,
        hash: u32,
        key: impl Lookup<S>,
    ) -> Option<Protected<'a, V>> {
        match self.table.probe(thread, hash, |stored| key.is(stored)) {
            Probe::Found(entry) => Some(entry),
            Probe::Absent => None,
            Probe::Unknown => self.table.find(thread, hash, |stored| key.is(stored)),
        }
    }

    #[inline(always)]
    fn owned_hit(&self, hash: u32, key: impl Lookup<S>) -> Option<Handle<V>> {
        self.owned_hit_or(hash, key, |_| ())
    }

    #[inline(always)]
    fn owned_hit_or(
        &self,
        hash: u32,
        key: impl Lookup<S>,
        on_miss: impl Fn(&Thread),
    ) -> Option<Handle<V>> {
        let answer = Thread::with_registered(
            #[inline(always)]
            |thread| match self.table.probe(thread, hash, |stored| key.is(stored)) {
                Probe::Found(entry) => {
                    self.count_hit(thread, entry.header(), Mode::Normal);
                    Some(Some(Handle(entry.to_owned())))
                }
                Probe::Absent => {
                    on_miss(thread);
                    Some(None)
                }
                Probe::Unknown => None,
            },
        );
        answer.flatten().unwrap_or_else(|| self.search_for_owned(hash, key, on_miss))
    }

    #[cold]
    #[inline(never)]
    fn search_for_owned(
        &self,
        hash: u32,
        key: impl Lookup<S>,
        on_miss: impl Fn(&Thread),
    ) -> Option<Handle<V>> {
        let thread = Thread::current();
        let Some(entry) = self.table.find(&thread, hash, |stored| key.is(stored)) else {
            on_miss(&thread);
            return None;
        };
        self.count_hit(&thread, entry.header(), Mode::Normal);
        Some(Handle(entry.to_owned()))
    }

    #[inline]
    fn count_hit(&self, thread: &Thread, header: &Header, mode: Mode) {
        if mode == Mode::Normal {
            header.record_hit(self.tick.get());
        }
        self.counters(thread).count_hit(header.charge().wrapping_sub(self.overhead));
    }

    #[inline]
    fn charge(&self, size: usize) -> u64 {
        self.overhead.saturating_add(size as u64)
    }

    #[inline]
    fn counters(&self, thread: &Thread) -> &ThreadCounters {
        self.layer.state.counters.of(thread)
    }

    #[inline]
    fn budget(&self) -> &BudgetState {
        &self.layer.budget.state
    }

    #[inline]
    fn state(&self) -> &CacheState {
        self.table.shared()
    }

    #[inline]
    fn meta(&self) -> &CacheMeta {
        &self.state().meta
    }
}

impl<V: Send + Sync + 'static, S: KeySpace> fmt::Debug for Cache<V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cache").field("layer", &self.layer).field("len", &self.len()).finish()
    }
}
