//! The cache: a table of entries in a layer of a budget.

mod bulk;
mod claim;
mod estimate;
mod expire;
mod failure;
mod iter;
mod load;
mod load_async;
mod load_guard;
mod many;
mod pin;
mod read;
mod reader;
mod update;
mod waiter;
mod write;

pub(crate) use failure::Private;
pub use iter::{Entry, Iter};
pub use reader::Reader;
pub use update::Update;
pub use write::Removal;

use crate::budget::{BudgetState, remove};
use crate::counters::ThreadCounters;
use crate::expiry::Rules;
use crate::listener::Listener;
use crate::policy::{PolicyShared, SharedTick};
use crate::raw::{ErasedArc, LocalHandle, Prefix, Table};
use crate::registry::{CacheMeta, CacheState};
use crate::{
    Budget, Cause, Cleaner, DefaultHasher, Find, Handle, Hashed, KeyHasher, KeySpace, Layer,
    Lookup, Numbered, Share, WaitError,
};
use failure::Shared;
use std::convert::Infallible;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::mem::needs_drop;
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
pub struct Cache<V: Send + Sync + 'static, S: KeySpace = Numbered, H: KeyHasher = DefaultHasher> {
    table: Table<S, V, CacheMeta>,
    layer: Layer,
    /// What each entry is charged beyond its size.
    overhead: u64,
    /// Zero if sizes count for nothing.
    size_mask: u64,
    absent_mask: u64,
    tick: SharedTick,
    keys: S,
    hasher: H,
    prefix: Prefix,
    expiry: Option<Box<Rules<S, V>>>,
}

/// A [`Cache`] with keys of any `Hash + Eq` type, looked up by reference.
///
/// Count the key's heap in the size that the loader gives.
///
/// ```
/// let totals = cache_core::KeyedCache::<String, u64>::with_limit(1 << 20);
/// assert_eq!(*totals.get("level:error", || (5071, "level:error".len())), 5071);
/// ```
pub type KeyedCache<K, V, H = DefaultHasher> = Cache<V, Hashed<K>, H>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ReadMode {
    Normal,
    Scan,
}

impl<V: Send + Sync + 'static, S: KeySpace> Cache<V, S> {
    /// An empty cache in a layer.
    pub fn new(layer: &Layer) -> Self {
        Self::in_layer(layer, DefaultHasher)
    }

    /// An empty cache with a budget of its own, in a layer named `default`.
    pub fn with_limit(limit_bytes: u64) -> Self {
        Self::new(&Cleaner::new(limit_bytes).layer("default"))
    }

    /// Like [`Self::with_limit`], for so many entries. The sizes that it is given count for nothing.
    ///
    /// ```
    /// let recent = cache_core::Cache::<String>::with_entry_limit(100);
    /// (0..500).for_each(|n| drop(recent.insert(n, n.to_string(), 0)));
    /// assert_eq!(recent.len(), 100);
    /// ```
    pub fn with_entry_limit(entries: u64) -> Self {
        let builder = Budget::builder(entries).charge_bookkeeping(false);
        let budget = builder.share(Share::new(["default"])).build().expect("one share is valid");
        let mut cache = Self::new(&budget.cleaners()[0].layer("default"));
        (cache.overhead, cache.size_mask) = (1, 0);
        cache
    }
}

impl<K, V, H> KeyedCache<K, V, H>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    H: BuildHasher + Send + Sync + 'static,
{
    /// An empty cache in a layer, with a hasher of your own.
    ///
    /// ```
    /// use cache_core::{Cleaner, KeyedCache};
    /// use std::hash::RandomState;
    ///
    /// let layer = Cleaner::new(1 << 20).layer("sessions");
    /// let sessions = KeyedCache::<String, u64, _>::with_hasher(&layer, RandomState::new());
    /// assert_eq!(*sessions.get("a cookie", || (7, 8)), 7);
    /// ```
    pub fn with_hasher(layer: &Layer, hasher: H) -> Self {
        Self::in_layer(layer, hasher)
    }
}

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Cache<V, S, H> {
    const HAS_DESTRUCTORS: bool = needs_drop::<V>() || needs_drop::<S::Stored>();

    fn in_layer(layer: &Layer, hasher: H) -> Self {
        let budget = &layer.budget.state;
        let table = Table::new(CacheMeta::new(budget.caches.new_id(), Arc::clone(&layer.state)));
        budget.add_cache(table.shared());
        Self {
            table,
            layer: layer.clone(),
            overhead: budget.overhead::<S::Stored, V>(&layer.state, Prefix::None),
            size_mask: u64::MAX,
            absent_mask: estimate::absent_mask(layer),
            tick: layer.cleaner().policy.tick.clone(),
            keys: S::default(),
            hasher,
            prefix: Prefix::None,
            expiry: None,
        }
    }

    /// Calls `listener` for each entry that leaves. It may use any cache of the budget; hold this one
    /// in a `Weak` for that. A panic in it is counted in the metrics, and goes no further.
    ///
    /// It runs on the thread that made the entry leave, before that call returns, or else when the
    /// thread leaves its loader, callback or [`CriticalSection`](crate::CriticalSection). One key's
    /// notifications come in order, so a thread that is delivering one also takes those that follow it.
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
        self.listen(listener, false)
    }

    /// Like [`Self::with_listener`], and in its place, but it hears of every value exactly once.
    /// That includes one that there was no room for, and, as `Replaced`, the result of a load or an
    /// update whose key was changed meanwhile. It is for values that need cleaning up.
    #[must_use]
    pub fn with_listener_of_all(
        self,
        listener: impl Fn(&S::Key, &V, Cause) + Send + Sync + 'static,
    ) -> Self {
        self.listen(listener, true)
    }

    fn listen(
        self,
        listener: impl Fn(&S::Key, &V, Cause) + Send + Sync + 'static,
        reports_rejected: bool,
    ) -> Self {
        let call = Box::new(move |entry: ErasedArc, cause: Cause| {
            let Some(entry) = entry.downcast::<S, V>() else { return };
            let Some(value) = entry.value() else { return };
            listener(S::key(entry.header().hash_ref(), entry.key()), value, cause);
        });
        let panics = Arc::clone(&self.layer.state.callback_panics);
        let queue = Arc::clone(&self.budget().disposer.notifications);
        let listener = Listener { call, reports_rejected, panics, queue };
        let earlier = self.meta().listener.replace(Some(Arc::new(listener)));
        remove::structure(self.budget(), &self.layer.state, earlier);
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
        let hash = self.hash(key);
        if let Some(handle) = self.owned_hit(hash, key) {
            return Ok(handle);
        }
        let loaded = self.load::<_, Private>(hash, key, ReadMode::Normal, None, load);
        loaded.map(Handle).map_err(WaitError::into_load_error)
    }

    /// Like [`Self::try_get`], but those who are waiting in this call when the loader fails get its
    /// error too, if theirs would be of the same type. So a dead backend is tried once, and not by
    /// each in turn. The error is not cached.
    ///
    /// ```
    /// let users = cache_core::Cache::<String>::with_limit(1 << 20);
    /// let error = users.try_get_shared(7, || Err("connection refused")).unwrap_err();
    /// assert_eq!(*error, "connection refused");
    /// ```
    pub fn try_get_shared<E: Send + Sync + 'static>(
        &self,
        key: impl Lookup<S>,
        load: impl FnOnce() -> Result<(V, usize), E>,
    ) -> Result<Handle<V>, Arc<E>> {
        let hash = self.hash(key);
        if let Some(handle) = self.owned_hit(hash, key) {
            return Ok(handle);
        }
        let load = || load().map_err(Arc::new);
        let loaded = self.load::<_, Shared>(hash, key, ReadMode::Normal, None, load);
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
        let hash = self.hash(key);
        if let Some(handle) = self.owned_hit(hash, key) {
            return Ok(handle);
        }
        let deadline = Instant::now().checked_add(timeout);
        self.load::<_, Private>(hash, key, ReadMode::Normal, deadline, load).map(Handle)
    }

    /// The value of `key` if it is there, counted as a hit or a miss. Never loads or waits.
    #[inline]
    pub fn get_if_present(&self, key: impl Find<S>) -> Option<Handle<V>> {
        let hash = self.hash(key);
        self.owned_hit_or(hash, key, |thread| self.count_absent(thread, hash, ReadMode::Normal))
    }

    /// Like [`Self::get_if_present`], but leaves no trace in the metrics or the policy.
    pub fn peek(&self, key: impl Find<S>) -> Option<Handle<V>> {
        let thread = LocalHandle::current();
        let entry = self.find(&thread, self.hash(key), key, ReadMode::Scan)?;
        Some(Handle(entry.to_owned()))
    }

    /// Whether [`Self::peek`] would find a value.
    pub fn contains_key(&self, key: impl Find<S>) -> bool {
        self.find(&LocalHandle::current(), self.hash(key), key, ReadMode::Scan).is_some()
    }

    /// The key that a value was stored under. `None` if it is from a cache of other types.
    pub fn key_of<'h>(&self, value: &'h Handle<V>) -> Option<&'h S::Key> {
        Some(S::key(value.0.header().hash_ref(), value.0.borrow().key::<S, V>()?))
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
    pub(crate) fn hash(&self, key: impl Find<S>) -> u32 {
        key.hash_in(&self.keys, &self.hasher)
    }

    #[inline]
    fn charge(&self, size: usize) -> u64 {
        self.overhead.saturating_add(size as u64 & self.size_mask)
    }

    #[inline]
    pub(crate) fn counters(&self, thread: &LocalHandle) -> ThreadCounters<'_> {
        self.layer.state.counters.of(thread)
    }

    #[inline]
    fn budget(&self) -> &BudgetState {
        &self.layer.budget.state
    }

    #[inline]
    fn policy(&self) -> &PolicyShared {
        &self.layer.cleaner().policy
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

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> fmt::Debug for Cache<V, S, H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cache").field("layer", &self.layer).field("len", &self.len()).finish()
    }
}
