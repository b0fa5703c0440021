//! The async cache's own methods.

use super::{CacheBuilder, Iter, OwnedKeyEntrySelector, PredicateId, RefKeyEntrySelector};
use crate::compute::{Decided, is_same};
use crate::entry::{Entry, Origin};
use crate::key::Wanted;
use crate::listener::{self, PendingSet};
use crate::ops::compute::{CompResult, Op};
use crate::settings::Settings;
use crate::store::{Checked, Loaded, NoValue, SharedStore, Store};
use crate::{Equivalent, PredicateError};
use cache_core::internal::keep_callbacks_on_thread;
use cache_core::{ByEquivalent, Handle, Update};
use std::convert::Infallible;
use std::fmt;
use std::future::poll_fn;
use std::hash::{BuildHasher, Hash, RandomState};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};

/// A concurrent cache for async code. Its clones share their entries, and reads return clones of
/// the values.
///
/// ```
/// # use moka_compat as moka;
/// # tokio::runtime::Runtime::new().unwrap().block_on(async {
/// use moka::future::Cache;
///
/// let lengths = Cache::new(1000);
/// let other = lengths.clone();
/// tokio::spawn(async move { other.insert("four".to_owned(), 4).await }).await.unwrap();
/// assert_eq!(lengths.get("four").await, Some(4));
/// # });
/// ```
///
/// # Many entries at once
///
/// [`iter`](Self::iter) visits them, [`invalidate_entries_if`](Self::invalidate_entries_if) removes
/// some, and [`invalidate_all`](Self::invalidate_all) removes all. None of the three is async.
///
/// ```
/// # use moka_compat as moka;
/// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
/// let statuses = moka::future::Cache::builder().support_invalidation_closures().build();
/// statuses.insert("/", 200).await;
/// statuses.insert("/cart", 503).await;
///
/// statuses.invalidate_entries_if(|_, &status| status >= 500).unwrap();
/// assert_eq!(statuses.iter().map(|(path, _)| *path).collect::<Vec<_>>(), ["/"]);
/// statuses.invalidate_all();
/// assert_eq!(statuses.entry_count(), 0);
/// # });
/// ```
///
/// # A limit in bytes
///
/// Give the builder a [weigher](CacheBuilder::weigher). With a [layer](CacheBuilder::layer) too,
/// several caches share one limit.
///
/// ```
/// # use moka_compat as moka;
/// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
/// let bodies = moka::future::Cache::builder()
///     .max_capacity(10_000)
///     .weigher(|_, body: &Vec<u8>| body.len() as u32)
///     .build();
/// for id in 0..10 {
///     bodies.insert(id, vec![0; 4000]).await;
/// }
/// assert!(bodies.weighted_size() <= 10_000);
/// # });
/// ```
pub struct Cache<K, V, S = RandomState> {
    pub(super) store: SharedStore<K, V, S>,
}

crate::common::common_methods!();

impl<K, V, S> Cache<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Clone + Send + Sync + 'static,
{
    /// The key's value, if it has one.
    ///
    /// ```
    /// # use moka_compat as moka;
    /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
    /// let zones = moka::future::Cache::new(1000);
    /// zones.insert("UTC".to_owned(), 0).await;
    /// assert_eq!((zones.get("UTC").await, zones.get("CET").await), (Some(0), None));
    /// # });
    /// ```
    pub async fn get<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        let store = self.store.get();
        if store.backlog.is_none() {
            return store.get(key);
        }
        self.notifying(|store| store.get(key)).await
    }

    /// The key's value, made by `init` if it has none.
    ///
    /// Of the callers that miss one key together, one polls its `init` and the others wait. If that
    /// panics or is cancelled, another takes over.
    ///
    /// ```
    /// # use moka_compat as moka;
    /// # tokio::runtime::Runtime::new().unwrap().block_on(async {
    /// let squares = moka::future::Cache::new(1000);
    /// assert_eq!(squares.get_with(7, async { 49 }).await, 49);
    /// assert_eq!(squares.get_with(7, async { unreachable!() }).await, 49);
    /// # });
    /// ```
    ///
    /// # Panics
    /// If `init` panics, or loads or computes the same key.
    pub async fn get_with(&self, key: K, init: impl Future<Output = V>) -> V {
        self.load(&Wanted::owned(&Arc::new(key)), pin!(init)).await.into_value()
    }

    /// Like [`Self::get_with`], with a key that is copied only if it is absent.
    ///
    /// ```
    /// # use moka_compat as moka;
    /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
    /// let depths = moka::future::Cache::<String, usize>::new(1000);
    /// let path = "/var/log/app";
    /// assert_eq!(depths.get_with_by_ref(path, async { path.matches('/').count() }).await, 3);
    /// # });
    /// ```
    ///
    /// # Panics
    /// If `init` panics, or loads or computes the same key.
    pub async fn get_with_by_ref<Q>(&self, key: &Q, init: impl Future<Output = V>) -> V
    where
        Q: Equivalent<K> + ToOwned<Owned = K> + Hash + ?Sized,
    {
        self.load(&Wanted::borrowed(key), pin!(init)).await.into_value()
    }

    /// See [`OwnedKeyEntrySelector::or_insert_with_if`].
    #[deprecated(note = "use `entry(key).or_insert_with_if(init, replace_if)`")]
    pub async fn get_with_if(
        &self,
        key: K,
        init: impl Future<Output = V>,
        replace_if: impl FnMut(&V) -> bool + Send,
    ) -> V {
        self.load_if(&Wanted::owned(&Arc::new(key)), pin!(init), replace_if).await.into_value()
    }

    /// Like [`Self::get_with`], with an `init` that may have no value. Nothing is stored then, and
    /// those who waited in this method get `None` too.
    ///
    /// ```
    /// # use moka_compat as moka;
    /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
    /// let users = moka::future::Cache::new(1000);
    /// let find = async |id: u32| (id == 0).then_some("root");
    /// assert_eq!(users.optionally_get_with(0, find(0)).await, Some("root"));
    /// assert_eq!(users.optionally_get_with(9, find(9)).await, None);
    /// assert_eq!(users.entry_count(), 1);
    /// # });
    /// ```
    ///
    /// # Panics
    /// If `init` panics, or loads or computes the same key.
    pub async fn optionally_get_with<F>(&self, key: K, init: F) -> Option<V>
    where
        F: Future<Output = Option<V>>,
    {
        self.load_optional(&Wanted::owned(&Arc::new(key)), pin!(init)).await.map(Loaded::into_value)
    }

    /// Like [`Self::optionally_get_with`], with a key that is copied only if it is absent.
    ///
    /// # Panics
    /// If `init` panics, or loads or computes the same key.
    pub async fn optionally_get_with_by_ref<F, Q>(&self, key: &Q, init: F) -> Option<V>
    where
        F: Future<Output = Option<V>>,
        Q: Equivalent<K> + ToOwned<Owned = K> + Hash + ?Sized,
    {
        self.load_optional(&Wanted::borrowed(key), pin!(init)).await.map(Loaded::into_value)
    }

    /// Like [`Self::get_with`], with an `init` that may fail. Nothing is stored then, and those who
    /// waited with the same type of error get this one.
    ///
    /// ```
    /// # use moka_compat as moka;
    /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
    /// let quotas = moka::future::Cache::new(1000);
    /// let failed = quotas.try_get_with("disk", async { Err("timed out") }).await;
    /// assert_eq!(*failed.unwrap_err(), "timed out");
    /// assert_eq!(quotas.try_get_with("disk", async { Ok::<_, &str>(50) }).await, Ok(50));
    /// # });
    /// ```
    ///
    /// # Errors
    /// That of this call's `init`, or of the one that it waited for.
    ///
    /// # Panics
    /// If `init` panics, or loads or computes the same key.
    pub async fn try_get_with<F, E>(&self, key: K, init: F) -> Result<V, Arc<E>>
    where
        F: Future<Output = Result<V, E>>,
        E: Send + Sync + 'static,
    {
        self.try_load(&Wanted::owned(&Arc::new(key)), pin!(init)).await.map(Loaded::into_value)
    }

    /// Like [`Self::try_get_with`], with a key that is copied only if it is absent.
    ///
    /// # Errors
    /// That of this call's `init`, or of the one that it waited for.
    ///
    /// # Panics
    /// If `init` panics, or loads or computes the same key.
    pub async fn try_get_with_by_ref<F, E, Q>(&self, key: &Q, init: F) -> Result<V, Arc<E>>
    where
        F: Future<Output = Result<V, E>>,
        E: Send + Sync + 'static,
        Q: Equivalent<K> + ToOwned<Owned = K> + Hash + ?Sized,
    {
        self.try_load(&Wanted::borrowed(key), pin!(init)).await.map(Loaded::into_value)
    }

    /// Gives the key a value, in place of any that it has.
    ///
    /// ```
    /// # use moka_compat as moka;
    /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
    /// let states = moka::future::Cache::new(1000);
    /// states.insert(7, "queued").await;
    /// states.insert(7, "done").await;
    /// assert_eq!(states.get(&7).await, Some("done"));
    /// # });
    /// ```
    pub async fn insert(&self, key: K, value: V) {
        self.keep_pace(&key).await;
        self.notifying(|store| store.insert(key, value)).await;
    }

    /// Removes the key. A load of it that is under way is not stored.
    ///
    /// ```
    /// # use moka_compat as moka;
    /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
    /// let etags = moka::future::Cache::new(1000);
    /// etags.insert("/logo", 41).await;
    /// etags.invalidate("/logo").await;
    /// assert!(!etags.contains_key("/logo"));
    /// # });
    /// ```
    pub async fn invalidate<Q>(&self, key: &Q)
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        self.notifying(|store| store.invalidate(key)).await;
    }

    /// Like [`Self::invalidate`], and returns the value.
    ///
    /// ```
    /// # use moka_compat as moka;
    /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
    /// let uploads = moka::future::Cache::new(1000);
    /// uploads.insert(7, vec![1, 2]).await;
    /// assert_eq!(uploads.remove(&7).await, Some(vec![1, 2]));
    /// # });
    /// ```
    pub async fn remove<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        self.notifying(|store| store.remove(key).as_deref().cloned()).await
    }

    /// Removes the entries that have expired, frees the values that have left, and waits until the
    /// listener has heard of them all.
    ///
    /// ```
    /// # use moka_compat as moka;
    /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
    /// let (sender, heard) = std::sync::mpsc::channel();
    /// let drafts = moka::future::Cache::builder()
    ///     .eviction_listener(move |_, text, _| sender.send(text).unwrap())
    ///     .build();
    /// drafts.insert(1, "unsent").await;
    /// drafts.invalidate_all();
    /// drafts.run_pending_tasks().await;
    /// assert_eq!(heard.try_recv(), Ok("unsent"));
    /// # });
    /// ```
    pub async fn run_pending_tasks(&self) {
        self.notifying(|store| store.core.layer().budget().maintain()).await;
        PendingSet::new(false).flush(self.store.get().backlog.as_ref()).await;
    }

    pub(super) fn from_settings(settings: Settings<K, V>, hasher: S) -> Self {
        Self { store: SharedStore::new(settings, hasher) }
    }

    /// Each `init` is pinned by the caller, or every async function on the way would keep a copy.
    pub(super) async fn load<Q>(
        &self,
        key: &Wanted<'_, K, Q>,
        init: Pin<&mut impl Future<Output = V>>,
    ) -> Loaded<V>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        let init = pin!(async { Ok::<V, Infallible>(init.await) });
        self.try_load(key, init).await.unwrap_or_else(|never| match *never {})
    }

    pub(super) async fn load_optional<Q>(
        &self,
        key: &Wanted<'_, K, Q>,
        init: Pin<&mut impl Future<Output = Option<V>>>,
    ) -> Option<Loaded<V>>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        self.try_load(key, pin!(async { init.await.ok_or(NoValue) })).await.ok()
    }

    pub(super) async fn try_load<Q, E: Send + Sync + 'static>(
        &self,
        key: &Wanted<'_, K, Q>,
        init: Pin<&mut impl Future<Output = Result<V, E>>>,
    ) -> Result<Loaded<V>, Arc<E>>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        let (store, mut origin) = (self.store.get(), Origin::Found);
        if let Some(delivery) =
            store.backlog.as_ref().and_then(|it| listener::before_write(it, key))
            && !store.core.contains_key(ByEquivalent(key))
        {
            delivery.await;
        }
        let load = async {
            origin = Origin::Inserted;
            Ok(store.sized(key, init.await?))
        };
        let value = {
            let mut read = pin!(store.core.try_get_shared_async(ByEquivalent(key), load));
            let poll = |context: &mut Context<'_>| {
                let value = ready!(read.as_mut().poll(context));
                store.after_read(true);
                Poll::Ready(value)
            };
            self.poll_notifying(poll).await
        };
        Ok(Loaded { value: value?, origin })
    }

    pub(super) async fn load_if<Q>(
        &self,
        key: &Wanted<'_, K, Q>,
        mut init: Pin<&mut impl Future<Output = V>>,
        mut replace_if: impl FnMut(&V) -> bool,
    ) -> Entry<K, V>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        let store = self.store.get();
        let stale = match self.notifying(|store| store.check(key, &mut replace_if)).await {
            Checked::Fresh(entry) => return entry,
            Checked::Stale(stale) => stale,
            Checked::Absent => return store.entry(&self.load(key, init).await),
        };
        self.keep_pace(key).await;
        let stale = &stale;
        let (refreshes, address) = store.refresh_of(stale);
        let mut origin = Origin::Found;
        let refreshed = {
            let load = async {
                let mut made = None;
                let (slot, init) = (&mut made, init.as_mut());
                let refresh = move |present: Option<Handle<V>>| async move {
                    // Any other value has come since this call began.
                    if !is_same(present.as_ref(), Some(stale)) {
                        return Update::Keep;
                    }
                    let value = init.await;
                    let (value, size) = store.sized(key, slot.insert(value).clone());
                    Update::Replace(value, size)
                };
                let left = store.core.update_async(ByEquivalent(key), refresh).await;
                origin = if made.is_some() { Origin::Inserted } else { Origin::Found };
                (made.or_else(|| left.as_deref().cloned()), 0)
            };
            let mut read = pin!(refreshes.get_async(&address, load));
            self.poll_notifying(|context| read.as_mut().poll(context)).await
        };
        match Option::clone(&refreshed) {
            Some(value) => Entry::new(key, value, origin),
            None => store.entry(&self.load(key, init).await),
        }
    }

    pub(super) async fn compute<Q, E, Decision>(
        &self,
        key: &Wanted<'_, K, Q>,
        decide: impl FnOnce(Option<Entry<K, V>>) -> Decision,
    ) -> Result<CompResult<K, V>, E>
    where
        Q: Equivalent<K> + Hash + ?Sized,
        Decision: Future<Output = Result<Op<V>, E>>,
    {
        let (store, mut decided) = (self.store.get(), None);
        let slot = &mut decided;
        let plan = move |seen: Option<Handle<V>>| async move {
            let entry = seen.as_ref().map(|seen| store.found(seen));
            let op = decide(entry).await;
            let decided = slot.insert(op.map(|op| Decided::new(seen, op)));
            decided.as_ref().map_or(Update::Keep, |decided| decided.update(store, key))
        };
        let left = {
            let mut update = pin!(store.core.update_async(ByEquivalent(key), plan));
            self.poll_notifying(|context| update.as_mut().poll(context)).await
        };
        Ok(decided.expect("an update decides once")?.into_result(store, key, left.as_ref()))
    }

    /// Comes before each write that may add a value.
    pub(super) async fn keep_pace(&self, key: &impl Hash) {
        let backlog = self.store.get().backlog.as_ref();
        if let Some(delivery) = backlog.and_then(|it| listener::before_write(it, key)) {
            delivery.await;
        }
    }

    /// Makes a call, and then delivers the notifications that it has caused.
    fn notifying<R>(&self, call: impl FnOnce(&Store<K, V, S>) -> R) -> impl Future<Output = R> {
        let mut call = Some(call);
        self.poll_notifying(move |_| {
            Poll::Ready(call.take().expect("it is ready at once")(self.store.get()))
        })
    }

    /// The same for a call that has to be polled.
    async fn poll_notifying<R>(&self, mut poll: impl FnMut(&mut Context<'_>) -> Poll<R>) -> R {
        let mut pending = PendingSet::new(false);
        let poll_collecting = |context: &mut Context<'_>| {
            let _collector = pending.collect();
            keep_callbacks_on_thread(|| poll(context))
        };
        let result = poll_fn(poll_collecting).await;
        if let Some(delivery) = pending.finish(self.store.get().backlog.as_ref()) {
            delivery.await;
        }
        result
    }
}

impl<K, V, S> Clone for Cache<K, V, S> {
    fn clone(&self) -> Self {
        Self { store: self.store.clone() }
    }
}
