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

/// A cache that loads what it lacks. Share it by reference or in an `Arc`.
///
/// Its keys are `u32`s, dense or sparse; [`KeyedCache`] is the same type with any other key.
///
/// ```
/// use cache_core::Cache;
///
/// let pages = Cache::<String>::with_limit(1 << 20);
/// let render = || {
///     let html = format!("<h1>Page {}</h1>", 7);
///     let size = html.capacity();
///     (html, size)
/// };
/// assert_eq!(*pages.get(7, render), "<h1>Page 7</h1>");
/// assert!(pages.contains_key(7));
///
/// pages.remove(7);
/// assert!(pages.get_if_present(7).is_none());
/// ```
///
/// # Loading
///
/// A *loader* is the closure or future that makes an absent value. It runs once however many
/// callers ask, with no lock held. Its error or panic is not cached. Unless the error is shared, it
/// reaches the loader's own caller alone, and a waiting caller loads in its place.
///
/// A loader may read other keys. Asking for its own key panics, where it could only hang. What a
/// loader has allocated is outside the limit until it returns.
///
/// | The loader | Blocking | Async |
/// | --- | --- | --- |
/// | Cannot fail | [`get`](Self::get) | [`get_async`](Self::get_async) |
/// | Can fail | [`try_get`](Self::try_get) | [`try_get_async`](Self::try_get_async) |
/// | Can fail, and its waiters get the error too | [`try_get_shared`](Self::try_get_shared) | [`try_get_shared_async`](Self::try_get_shared_async) |
/// | Can fail, and the wait for other callers is bounded | [`try_get_timeout`](Self::try_get_timeout) | [`try_get_async_timeout`](Self::try_get_async_timeout) |
/// | Can fail, and its value is pinned | [`try_get_pinned`](Self::try_get_pinned) | |
/// | Takes several keys | [`get_many`](Self::get_many) | |
/// | Takes several keys, and can fail | [`try_get_many`](Self::try_get_many) | [`try_get_many_async`](Self::try_get_many_async) |
///
/// In these names, `try_` means that the loader can fail; the call still waits. To look without
/// loading, use [`get_if_present`](Self::get_if_present) or [`peek`](Self::peek). A
/// [`Reader`](crate::Reader) makes hits faster.
///
/// # Sizes
///
/// There is no weigher. A loader returns `(value, size)` and an insert takes a size, which is the
/// heap bytes that the value owns. The cache adds the value's own `size_of` and its bookkeeping, so
/// pass 0 for a plain number. Under [`with_entry_limit`](Self::with_entry_limit), pass 0 for anything.
/// To state a type's size in one place, write a function:
///
/// ```
/// fn sized(ids: Vec<u64>) -> (Vec<u64>, usize) {
///     let size = ids.capacity() * size_of::<u64>();
///     (ids, size)
/// }
///
/// let postings = cache_core::Cache::with_limit(1 << 20);
/// postings.get(1, || sized(vec![3, 5, 8]));
/// assert_eq!(postings.layer().stats().miss_bytes, 24);
/// ```
///
/// # Setting up
///
/// [`new`](Self::new), [`with_limit`](Self::with_limit), [`with_entry_limit`](Self::with_entry_limit)
/// and [`with_hasher`](Self::with_hasher) each make a cache. [`with_expiry`](Self::with_expiry) and
/// [`with_listener`](Self::with_listener) take a cache and return it, so chain them on before you
/// use it: `with_expiry` removes any entries.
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
    /// An empty cache in a layer, whose budget it shares with any other caches. [`Layer`] has an example.
    pub fn new(layer: &Layer) -> Self {
        Self::in_layer(layer, DefaultHasher)
    }

    /// An empty cache with a budget of its own, in a layer named `default`.
    pub fn with_limit(limit_bytes: u64) -> Self {
        Self::new(&Cleaner::new(limit_bytes).layer("default"))
    }

    /// An empty cache with a budget of its own, which counts entries and ignores their sizes.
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

    /// Calls `listener` exactly once for every value, in place of any [other listener](Self::with_listener).
    /// That includes one that there was no room for, and, as `Replaced`, the result of a load or an
    /// update whose key was changed meanwhile. It is for values that need cleaning up.
    ///
    /// ```
    /// use cache_core::{Cache, Cause};
    ///
    /// let (sender, to_clean_up) = std::sync::mpsc::channel();
    /// let files = Cache::<&str>::with_limit(1000)
    ///     .with_listener_of_all(move |_, &name, cause| drop(sender.send((name, cause))));
    /// files.insert(1, "huge.tmp", 5000);
    /// assert_eq!(to_clean_up.try_recv(), Ok(("huge.tmp", Cause::Refused)));
    /// ```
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

    /// The value of `key`, loaded if it is absent. To look without loading, use [`Self::get_if_present`].
    ///
    /// ```
    /// let blocks = cache_core::Cache::<Vec<u8>>::with_limit(1 << 20);
    /// let block = blocks.get(7, || (vec![0; 4096], 4096));
    /// assert_eq!(*blocks.get(7, || unreachable!()), *block);
    /// ```
    ///
    /// # Panics
    /// If the loader panics, or asks this cache for the key that it is loading.
    #[doc(alias = "get_with", alias = "get_or_insert_with")]
    #[inline]
    pub fn get(&self, key: impl Lookup<S>, load: impl FnOnce() -> (V, usize)) -> Handle<V> {
        let Ok(handle) = self.try_get(key, || Ok::<_, Infallible>(load()));
        handle
    }

    /// The value of `key`, loaded if it is absent by a loader that can fail.
    ///
    /// ```
    /// use std::io::{Error, ErrorKind};
    ///
    /// let blocks = cache_core::Cache::<Vec<u8>>::with_limit(1 << 20);
    /// assert!(blocks.try_get(7, || Err(Error::from(ErrorKind::Interrupted))).is_err());
    /// let retried = blocks.try_get(7, || Ok::<_, Error>((vec![1; 512], 512)))?;
    /// assert_eq!(retried.len(), 512);
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    /// The loader's. It is not cached, and a waiting caller loads instead.
    ///
    /// # Panics
    /// If the loader panics, or asks this cache for the key that it is loading.
    #[doc(alias = "try_get_with", alias = "get_or_try_insert_with")]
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

    /// The value of `key`, from a loader whose error also goes to the callers that wait for it.
    ///
    /// So a dead backend is tried once, where [`Self::try_get`] has each caller try it in turn. A
    /// waiter gets the error only if it too asked to share errors, and of the same type.
    ///
    /// ```
    /// let users = cache_core::Cache::<String>::with_limit(1 << 20);
    /// let error = users.try_get_shared(7, || Err("connection refused")).unwrap_err();
    /// assert_eq!(*error, "connection refused");
    /// ```
    ///
    /// # Errors
    /// That of this call's loader, or of the load that it waited for. It is not cached.
    ///
    /// # Panics
    /// If the loader panics, or asks this cache for the key that it is loading.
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

    /// The value of `key`, as from [`Self::try_get`], but it waits at most `timeout` for other callers'
    /// loads. The caller's own loader is not interrupted.
    ///
    /// ```
    /// use cache_core::{Cache, WaitError};
    /// use std::time::Duration;
    ///
    /// let reports = Cache::<&str>::with_limit(1 << 20);
    /// let impatient = || reports.try_get_timeout(1, Duration::ZERO, || Ok::<_, ()>(("mine", 0)));
    /// reports.get(1, || {
    ///     // Another thread asks while this load is under way.
    ///     let answer = std::thread::scope(|scope| scope.spawn(impatient).join().unwrap());
    ///     assert_eq!(answer.unwrap_err(), WaitError::TimedOut);
    ///     ("slow", 0)
    /// });
    /// ```
    ///
    /// # Errors
    /// [`WaitError::TimedOut`] if the wait outlasts `timeout`, and [`WaitError::Load`] if this call's
    /// loader fails.
    ///
    /// # Panics
    /// If the loader panics, or asks this cache for the key that it is loading.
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
    ///
    /// ```
    /// let owners = cache_core::KeyedCache::<String, u32>::with_limit(1 << 20);
    /// owners.insert("/etc".to_owned(), 0, 4);
    /// assert_eq!(owners.get_if_present("/etc").as_deref(), Some(&0));
    /// assert!(owners.get_if_present("/home").is_none());
    /// ```
    #[inline]
    pub fn get_if_present(&self, key: impl Find<S>) -> Option<Handle<V>> {
        let hash = self.hash(key);
        self.owned_hit_or(hash, key, |thread| self.count_absent(thread, hash, ReadMode::Normal))
    }

    /// The value of `key` if it is there, with no trace left in the metrics or the policy.
    ///
    /// ```
    /// let levels = cache_core::Cache::<u8>::with_limit(1 << 20);
    /// levels.insert(1, 9, 0);
    /// assert_eq!(*levels.peek(1).unwrap(), 9);
    /// assert_eq!(levels.layer().stats().hits, 0);
    /// ```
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
    ///
    /// ```
    /// let lengths = cache_core::KeyedCache::<String, usize>::with_limit(1 << 20);
    /// let length = lengths.get("four", || (4, 4));
    /// assert_eq!(lengths.key_of(&length).unwrap(), "four");
    /// ```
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
