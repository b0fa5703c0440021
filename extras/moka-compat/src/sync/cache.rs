//! The blocking cache's own methods.

use super::{CacheBuilder, Iter, OwnedKeyEntrySelector, PredicateId, RefKeyEntrySelector};
use crate::compute::{Decided, is_same};
use crate::entry::{Entry, Origin};
use crate::key::Wanted;
use crate::listener::{PendingSet, block_on};
use crate::ops::compute::{CompResult, Op};
use crate::settings::Settings;
use crate::store::{Checked, Loaded, NoValue, SharedStore, Store};
use crate::{Equivalent, PredicateError};
use cache_core::internal::keep_callbacks_on_thread;
use cache_core::{ByEquivalent, Handle, Update};
use std::convert::Infallible;
use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::Arc;

/// A concurrent cache. Its clones share their entries, and reads return clones of the values.
///
/// ```
/// # use moka_compat as moka;
/// use moka::sync::Cache;
///
/// let lengths = Cache::new(1000);
/// let other = lengths.clone();
/// std::thread::spawn(move || other.insert("four".to_owned(), 4)).join().unwrap();
/// assert_eq!(lengths.get("four"), Some(4));
/// ```
///
/// # Many entries at once
///
/// [`iter`](Self::iter) visits them, [`invalidate_entries_if`](Self::invalidate_entries_if) removes
/// some, and [`invalidate_all`](Self::invalidate_all) removes all.
///
/// ```
/// # use moka_compat as moka;
/// let rows = moka::sync::Cache::builder().support_invalidation_closures().build();
/// rows.insert(("orders", 1), 250);
/// rows.insert(("orders", 2), 40);
/// rows.insert(("stock", 1), 9);
///
/// rows.invalidate_entries_if(|&(table, _), _| table == "orders")?;
/// assert_eq!(rows.iter().map(|(_, value)| value).collect::<Vec<_>>(), [9]);
/// rows.invalidate_all();
/// assert_eq!(rows.entry_count(), 0);
/// # Ok::<(), moka::PredicateError>(())
/// ```
///
/// # One limit for several caches
///
/// Build each in a [layer](CacheBuilder::layer) of the same budget, and weigh entries in bytes.
///
/// ```
/// # use moka_compat as moka;
/// use moka::{cache_core::Cleaner, sync::Cache};
///
/// let cleaner = Cleaner::new(100_000);
/// let [css, html] = ["css", "html"].map(|name| {
///     let builder = Cache::builder().layer(&cleaner.layer(name));
///     builder.weigher(|_: &u32, text: &String| text.len() as u32).build()
/// });
/// css.insert(1, " ".repeat(60_000));
/// html.insert(1, " ".repeat(60_000));
/// assert_eq!(css.weighted_size() + html.weighted_size(), 60_000);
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
    /// let types = moka::sync::Cache::new(1000);
    /// types.insert("svg".to_owned(), "image/svg+xml");
    /// assert_eq!(types.get("svg"), Some("image/svg+xml")); // a `&str` finds a `String`
    /// assert_eq!(types.get("xyz"), None);
    /// ```
    #[inline]
    pub fn get<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        self.notifying(|store| store.get(key))
    }

    /// The key's value, made by `init` if it has none.
    ///
    /// Of the callers that miss one key together, one runs its `init` and the others wait. If that
    /// panics, its own caller gets the panic and another takes over.
    ///
    /// ```
    /// # use moka_compat as moka;
    /// let squares = moka::sync::Cache::new(1000);
    /// assert_eq!(squares.get_with(7, || 49), 49);
    /// assert_eq!(squares.get_with(7, || unreachable!()), 49);
    /// ```
    ///
    /// # Panics
    /// If `init` panics, or loads or computes the same key.
    pub fn get_with(&self, key: K, init: impl FnOnce() -> V) -> V {
        self.load(&Wanted::owned(&Arc::new(key)), init).into_value()
    }

    /// Like [`Self::get_with`], with a key that is copied only if it is absent.
    ///
    /// ```
    /// # use moka_compat as moka;
    /// let folded = moka::sync::Cache::<String, String>::new(1000);
    /// for header in ["Host", "Accept", "Host"] {
    ///     folded.get_with_by_ref(header, || header.to_lowercase());
    /// }
    /// assert_eq!(folded.entry_count(), 2);
    /// ```
    ///
    /// # Panics
    /// If `init` panics, or loads or computes the same key.
    pub fn get_with_by_ref<Q>(&self, key: &Q, init: impl FnOnce() -> V) -> V
    where
        Q: Equivalent<K> + ToOwned<Owned = K> + Hash + ?Sized,
    {
        self.load(&Wanted::borrowed(key), init).into_value()
    }

    /// See [`OwnedKeyEntrySelector::or_insert_with_if`].
    #[deprecated(note = "use `entry(key).or_insert_with_if(init, replace_if)`")]
    pub fn get_with_if(
        &self,
        key: K,
        init: impl FnOnce() -> V,
        replace_if: impl FnMut(&V) -> bool,
    ) -> V {
        self.entry(key).or_insert_with_if(init, replace_if).into_value()
    }

    /// Like [`Self::get_with`], with an `init` that may have no value. Nothing is stored then, and
    /// those who waited in this method get `None` too.
    ///
    /// ```
    /// # use moka_compat as moka;
    /// let digits = moka::sync::Cache::new(1000);
    /// let value_of = |c: char| digits.optionally_get_with(c, || c.to_digit(16));
    /// assert_eq!((value_of('f'), value_of('g')), (Some(15), None));
    /// assert!(!digits.contains_key(&'g'));
    /// ```
    ///
    /// # Panics
    /// If `init` panics, or loads or computes the same key.
    pub fn optionally_get_with<F>(&self, key: K, init: F) -> Option<V>
    where
        F: FnOnce() -> Option<V>,
    {
        self.load_optional(&Wanted::owned(&Arc::new(key)), init).map(Loaded::into_value)
    }

    /// Like [`Self::optionally_get_with`], with a key that is copied only if it is absent.
    ///
    /// # Panics
    /// If `init` panics, or loads or computes the same key.
    pub fn optionally_get_with_by_ref<F, Q>(&self, key: &Q, init: F) -> Option<V>
    where
        F: FnOnce() -> Option<V>,
        Q: Equivalent<K> + ToOwned<Owned = K> + Hash + ?Sized,
    {
        self.load_optional(&Wanted::borrowed(key), init).map(Loaded::into_value)
    }

    /// Like [`Self::get_with`], with an `init` that may fail. Nothing is stored then, and those who
    /// waited with the same type of error get this one.
    ///
    /// ```
    /// # use moka_compat as moka;
    /// let ports = moka::sync::Cache::<&str, u16>::new(1000);
    /// assert!(ports.try_get_with("http", || "eighty".parse()).is_err());
    /// assert_eq!(ports.try_get_with("http", || "80".parse()), Ok(80));
    /// ```
    ///
    /// # Errors
    /// That of this call's `init`, or of the one that it waited for.
    ///
    /// # Panics
    /// If `init` panics, or loads or computes the same key.
    pub fn try_get_with<F, E>(&self, key: K, init: F) -> Result<V, Arc<E>>
    where
        F: FnOnce() -> Result<V, E>,
        E: Send + Sync + 'static,
    {
        self.try_load(&Wanted::owned(&Arc::new(key)), init).map(Loaded::into_value)
    }

    /// Like [`Self::try_get_with`], with a key that is copied only if it is absent.
    ///
    /// # Errors
    /// That of this call's `init`, or of the one that it waited for.
    ///
    /// # Panics
    /// If `init` panics, or loads or computes the same key.
    pub fn try_get_with_by_ref<F, E, Q>(&self, key: &Q, init: F) -> Result<V, Arc<E>>
    where
        F: FnOnce() -> Result<V, E>,
        E: Send + Sync + 'static,
        Q: Equivalent<K> + ToOwned<Owned = K> + Hash + ?Sized,
    {
        self.try_load(&Wanted::borrowed(key), init).map(Loaded::into_value)
    }

    /// Gives the key a value, in place of any that it has.
    ///
    /// ```
    /// # use moka_compat as moka;
    /// let leaders = moka::sync::Cache::new(1000);
    /// leaders.insert("shard-3", "node-a");
    /// leaders.insert("shard-3", "node-b");
    /// assert_eq!(leaders.get("shard-3"), Some("node-b"));
    /// ```
    pub fn insert(&self, key: K, value: V) {
        self.notifying(|store| store.insert(key, value));
    }

    /// Removes the key. A load of it that is under way is not stored.
    ///
    /// ```
    /// # use moka_compat as moka;
    /// let versions = moka::sync::Cache::new(1000);
    /// versions.insert("schema", 1);
    /// versions.invalidate("schema");
    /// assert_eq!(versions.get_with("schema", || 2), 2);
    /// ```
    pub fn invalidate<Q>(&self, key: &Q)
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        self.notifying(|store| store.invalidate(key));
    }

    /// Like [`Self::invalidate`], and returns the value.
    ///
    /// ```
    /// # use moka_compat as moka;
    /// let nonces = moka::sync::Cache::new(1000);
    /// nonces.insert(0xbeef, "login");
    /// assert_eq!((nonces.remove(&0xbeef), nonces.remove(&0xbeef)), (Some("login"), None));
    /// ```
    pub fn remove<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        self.notifying(|store| store.remove(key)).as_deref().cloned()
    }

    /// Removes the entries that have expired, frees the values that have left, and waits until the
    /// listener has heard of them all.
    ///
    /// ```
    /// # use moka_compat as moka;
    /// let fleeting = moka::sync::Cache::builder().time_to_live(std::time::Duration::ZERO).build();
    /// fleeting.insert(1, ());
    /// fleeting.run_pending_tasks();
    /// assert_eq!(fleeting.entry_count(), 0);
    /// ```
    pub fn run_pending_tasks(&self) {
        self.notifying(|store| store.core.layer().budget().maintain());
        block_on(PendingSet::new(true).flush(self.store.get().backlog.as_ref()));
    }

    pub(super) fn from_settings(settings: Settings<K, V>, hasher: S) -> Self {
        Self { store: SharedStore::new(settings, hasher) }
    }

    pub(super) fn load<Q>(&self, key: &Wanted<'_, K, Q>, init: impl FnOnce() -> V) -> Loaded<V>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        let loaded = self.try_load(key, || Ok::<V, Infallible>(init()));
        loaded.unwrap_or_else(|never| match *never {})
    }

    pub(super) fn load_optional<Q>(
        &self,
        key: &Wanted<'_, K, Q>,
        init: impl FnOnce() -> Option<V>,
    ) -> Option<Loaded<V>>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        self.try_load(key, || init().ok_or(NoValue)).ok()
    }

    pub(super) fn try_load<Q, E: Send + Sync + 'static>(
        &self,
        key: &Wanted<'_, K, Q>,
        init: impl FnOnce() -> Result<V, E>,
    ) -> Result<Loaded<V>, Arc<E>>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        let mut origin = Origin::Found;
        let value = self.notifying(|store| {
            let value = store.core.try_get_shared(ByEquivalent(key), || {
                origin = Origin::Inserted;
                init().map(|value| store.sized(key, value))
            });
            store.after_read(true);
            value
        })?;
        Ok(Loaded { value, origin })
    }

    pub(super) fn load_if<Q>(
        &self,
        key: &Wanted<'_, K, Q>,
        init: impl FnOnce() -> V,
        mut replace_if: impl FnMut(&V) -> bool,
    ) -> Entry<K, V>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        let stale = match self.notifying(|store| store.check(key, &mut replace_if)) {
            Checked::Fresh(entry) => return entry,
            Checked::Stale(stale) => stale,
            Checked::Absent => return self.store.get().entry(&self.load(key, init)),
        };
        let (mut init, store) = (Some(init), self.store.get());
        let refresh = || {
            let mut made = None;
            let left = store.core.update(ByEquivalent(key), |present: Option<Handle<V>>| {
                // Any other value has come since this call began.
                let is_stale = is_same(present.as_ref(), Some(&stale));
                let Some(init) = init.take_if(|_| is_stale) else { return Update::Keep };
                let (value, size) = store.sized(key, made.insert(init()).clone());
                Update::Replace(value, size)
            });
            (made.or_else(|| left.as_deref().cloned()), 0)
        };
        let (refreshes, address) = store.refresh_of(&stale);
        let refreshed = self.notifying(|_| Option::clone(&refreshes.get(&address, refresh)));
        match (refreshed, init) {
            (Some(value), None) => Entry::new(key, value, Origin::Inserted),
            (Some(value), Some(_)) => Entry::new(key, value, Origin::Found),
            (None, init) => store.entry(&self.load(key, init.expect("it has not been run"))),
        }
    }

    pub(super) fn compute<Q, E>(
        &self,
        key: &Wanted<'_, K, Q>,
        decide: impl FnOnce(Option<Entry<K, V>>) -> Result<Op<V>, E>,
    ) -> Result<CompResult<K, V>, E>
    where
        Q: Equivalent<K> + Hash + ?Sized,
    {
        let mut decided = None;
        let left = self.notifying(|store| {
            store.core.update(ByEquivalent(key), |seen: Option<Handle<V>>| {
                let op = decide(seen.as_ref().map(|seen| store.found(seen)));
                let decided = decided.insert(op.map(|op| Decided::new(seen, op)));
                decided.as_ref().map_or(Update::Keep, |decided| decided.update(store, key))
            })
        });
        let decided = decided.expect("an update decides once")?;
        Ok(decided.into_result(self.store.get(), key, left.as_ref()))
    }

    /// Makes a call, and then delivers the notifications that it has caused.
    #[inline]
    fn notifying<R>(&self, call: impl FnOnce(&Store<K, V, S>) -> R) -> R {
        let (store, mut pending) = (self.store.get(), PendingSet::new(true));
        let collector = store.backlog.as_ref().and_then(|_| pending.collect());
        let result = keep_callbacks_on_thread(|| call(store));
        drop(collector);
        if let Some(delivery) = pending.finish(store.backlog.as_ref()) {
            block_on(delivery);
        }
        result
    }
}

impl<K, V, S> Clone for Cache<K, V, S> {
    fn clone(&self) -> Self {
        Self { store: self.store.clone() }
    }
}
