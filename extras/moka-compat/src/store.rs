//! The cache-core cache behind both interfaces, and the handle by which their clones share it.

use crate::entry::{Entry, Origin};
use crate::key::{Key, Sought, Wanted};
use crate::listener::SharedBacklog;
use crate::notification::RemovalCause;
use crate::settings::{Settings, Weigher};
use crate::{Equivalent, Policy, PredicateError};
use cache_core::internal::{Awaiting, Removal, keep_callbacks_on_thread};
use cache_core::{ByEquivalent, Cause, Handle, KeyedCache, Reader};
use std::any::Any;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

const EXPIRATIONS_PER_READ: usize = 16;

/// What keys, values and hashers must be.
pub(crate) trait KeyBound: Hash + Eq + Send + Sync + 'static {}
pub(crate) trait ValueBound: Clone + Send + Sync + 'static {}
pub(crate) trait HasherBound: BuildHasher + Send + Sync + 'static {}
impl<K: Hash + Eq + Send + Sync + 'static> KeyBound for K {}
impl<V: Clone + Send + Sync + 'static> ValueBound for V {}
impl<S: BuildHasher + Send + Sync + 'static> HasherBound for S {}

/// moka's caches can be named with no bounds on their parameters, and cache-core's cannot. So this
/// forgets the store's type, and the methods that have the bounds recover it.
pub(crate) struct SharedStore<K, V, S> {
    erased: Arc<dyn Summary>,
    types: Invariant<(K, V, S)>,
}

type Invariant<T> = PhantomData<fn(T) -> T>;

/// What can be asked of a store of any type.
pub(crate) trait Summary: Any + Send + Sync {
    fn name(&self) -> Option<&str>;
    fn policy(&self) -> Policy;
    fn entry_count(&self) -> u64;
    fn weighted_size(&self) -> u64;
}

pub(crate) struct Store<K: KeyBound, V: ValueBound, S: HasherBound> {
    pub(crate) core: KeyedCache<Key<K>, V, S>,
    /// If it has a listener.
    pub(crate) backlog: Option<SharedBacklog>,
    /// Keeps nothing. Those who replace one stale value share a load of it, by that value's address.
    refreshes: OnceLock<KeyedCache<usize, Option<V>>>,
    weigher: Option<Weigher<K, V>>,
    /// The size of a key's `Arc`, if the budget counts bytes of heap.
    key_bytes: usize,
    expires: bool,
    shares_its_budget: bool,
    /// How many predicates it has been given, if it allows them.
    predicates: Option<AtomicU64>,
    /// Set as it is dropped. moka's listener does not hear of the entries that go with their cache.
    is_closing: Arc<AtomicBool>,
    name: Option<String>,
    policy: Policy,
}

/// A value that a load-through read found or made.
pub(crate) struct Loaded<V> {
    pub(crate) value: Handle<V>,
    pub(crate) origin: Origin,
}

pub(crate) enum Checked<K, V> {
    Absent,
    Stale(Handle<V>),
    Fresh(Entry<K, V>),
}

/// The error by which an optional load shares its `None`.
pub(crate) struct NoValue;

impl<V: Clone> Loaded<V> {
    pub(crate) fn into_value(self) -> V {
        V::clone(&self.value)
    }
}

impl<K, V, S> SharedStore<K, V, S> {
    pub(crate) fn summary(&self) -> &dyn Summary {
        &*self.erased
    }
}

impl<K: KeyBound, V: ValueBound, S: HasherBound> SharedStore<K, V, S> {
    pub(crate) fn new(settings: Settings<K, V>, hasher: S) -> Self {
        Self { erased: Arc::new(Store::new(settings, hasher)), types: PhantomData }
    }

    #[inline]
    pub(crate) fn get(&self) -> &Store<K, V, S> {
        let erased: &dyn Any = &*self.erased;
        erased.downcast_ref().expect("a store has its handle's types")
    }
}

impl<K, V, S> Clone for SharedStore<K, V, S> {
    fn clone(&self) -> Self {
        Self { erased: Arc::clone(&self.erased), types: PhantomData }
    }
}

impl<K: KeyBound, V: ValueBound, S: HasherBound> Store<K, V, S> {
    fn new(mut settings: Settings<K, V>, hasher: S) -> Self {
        let expiry = settings.take_expiry();
        let (expires, is_closing) = (expiry.is_some(), Arc::<AtomicBool>::default());
        let mut backlog = None;
        let mut core = KeyedCache::with_hasher(&settings.layer(), hasher);
        if let Some(expiry) = expiry {
            core = core.with_expiry(expiry);
        }
        if settings.layer.is_none() && settings.policy.max_capacity == Some(0) {
            // That turns the cache off, for weightless values and the listener too.
            core.release();
        } else if let Some(listener) = settings.listener {
            let (connected, post) = listener.connect(settings.name.clone());
            let is_closing = Arc::clone(&is_closing);
            backlog = Some(connected);
            // Only a shared budget has metrics that can be read.
            let budget = settings.layer.as_ref().map(|layer| layer.budget().clone());
            let weigher = settings.weigher.clone();
            core = core.with_listener_of_all(move |key: &Key<K>, value: &V, cause| {
                if matches!(cause, Cause::Cleared | Cause::Expired) && is_closing.load(Relaxed) {
                    return;
                }
                let bytes = || weight(weigher.as_ref(), &key.0, value) as u64;
                let awaiting = budget.as_ref().map(|budget| Awaiting::new(budget, bytes()));
                post(Arc::clone(&key.0), value.clone(), RemovalCause::of(cause), awaiting);
            });
        }
        let counts_heap = core.entry_overhead() > 0;
        Self {
            core,
            refreshes: OnceLock::new(),
            weigher: settings.weigher,
            key_bytes: if counts_heap { size_of::<([usize; 2], K)>() } else { 0 },
            expires,
            backlog,
            shares_its_budget: settings.layer.is_some(),
            predicates: settings.allows_predicates.then(AtomicU64::default),
            is_closing,
            name: settings.name,
            policy: settings.policy,
        }
    }

    #[inline]
    pub(crate) fn get<Q: Equivalent<K> + Hash + ?Sized>(&self, key: &Q) -> Option<V> {
        let reader = Reader::new();
        let value = reader.get_if_present(&self.core, ByEquivalent(&Sought(key)));
        let value = value.map(|value| V::clone(&value));
        self.after_read(value.is_some());
        value
    }

    pub(crate) fn insert(&self, key: K, value: V) {
        let size = self.weight(&key, &value) + self.key_bytes;
        self.core.insert(Key(Arc::new(key)), value, size);
    }

    pub(crate) fn remove<Q: Equivalent<K> + Hash + ?Sized>(&self, key: &Q) -> Option<Handle<V>> {
        self.core.remove_as(ByEquivalent(&Sought(key)), Removal::TakeIfPresent)
    }

    pub(crate) fn invalidate<Q: Equivalent<K> + Hash + ?Sized>(&self, key: &Q) {
        self.core.remove_as(ByEquivalent(&Sought(key)), Removal::Discard);
    }

    pub(crate) fn invalidate_all(&self) {
        keep_callbacks_on_thread(|| self.core.remove_if(|_, _| true));
    }

    /// Returns the predicate's ID.
    pub(crate) fn remove_if(
        &self,
        is_doomed: impl Fn(&K, &V) -> bool,
    ) -> Result<String, PredicateError> {
        let predicates =
            self.predicates.as_ref().ok_or(PredicateError::InvalidationClosuresDisabled)?;
        keep_callbacks_on_thread(|| self.core.retain(|key, value| !is_doomed(&key.0, value)));
        Ok(predicates.fetch_add(1, Relaxed).to_string())
    }

    /// With no thread of its own, a cache that is only read has to find what has expired then.
    #[inline]
    pub(crate) fn after_read(&self, is_hit: bool) {
        if self.expires && (self.backlog.is_some() || !is_hit) {
            keep_callbacks_on_thread(|| self.core.remove_expired(EXPIRATIONS_PER_READ));
        }
    }

    /// A value with its size, as a loader gives it.
    pub(crate) fn sized<Q: ?Sized>(&self, key: &Wanted<'_, K, Q>, value: V) -> (V, usize) {
        let size = self.weight(key.shared(), &value) + self.key_bytes;
        (value, size)
    }

    pub(crate) fn entry(&self, Loaded { value, origin }: &Loaded<V>) -> Entry<K, V> {
        let key = self.core.key_of(value).expect("the value is from this cache");
        Entry { key: Arc::clone(&key.0), value: V::clone(value), origin: *origin }
    }

    pub(crate) fn found(&self, value: &Handle<V>) -> Entry<K, V> {
        self.entry(&Loaded { value: value.clone(), origin: Origin::Found })
    }

    /// Looks at a key for `or_insert_with_if`. That takes no turn.
    pub(crate) fn check<Q: Equivalent<K> + Hash + ?Sized>(
        &self,
        key: &Wanted<'_, K, Q>,
        is_stale: impl FnOnce(&V) -> bool,
    ) -> Checked<K, V> {
        let Some(value) = self.core.peek(ByEquivalent(key)) else { return Checked::Absent };
        if is_stale(&value) {
            return Checked::Stale(value);
        }
        // Only now does it count as read. A stale one is counted by the update that follows.
        self.core.get_if_present(ByEquivalent(key));
        self.after_read(true);
        Checked::Fresh(self.found(&value))
    }

    /// The cache in which to load what replaces `stale`, and its key there.
    pub(crate) fn refresh_of(&self, stale: &Handle<V>) -> (&KeyedCache<usize, Option<V>>, usize) {
        let refreshes = self.refreshes.get_or_init(|| KeyedCache::with_entry_limit(0));
        (refreshes, std::ptr::from_ref::<V>(stale).addr())
    }

    fn weight(&self, key: &K, value: &V) -> usize {
        weight(self.weigher.as_ref(), key, value)
    }
}

fn weight<K, V>(weigher: Option<&Weigher<K, V>>, key: &K, value: &V) -> usize {
    weigher.map_or(1, |weigher| weigher(key, value) as usize)
}

impl<K: KeyBound, V: ValueBound, S: HasherBound> Summary for Store<K, V, S> {
    fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    fn policy(&self) -> Policy {
        let mut policy = self.policy.clone();
        if self.shares_its_budget {
            policy.max_capacity = Some(self.core.layer().max_bytes());
        }
        policy
    }

    fn entry_count(&self) -> u64 {
        self.core.len() as u64
    }

    fn weighted_size(&self) -> u64 {
        if self.weigher.is_none() {
            self.entry_count()
        } else if self.shares_its_budget {
            self.core.iter().map(|entry| self.weight(&entry.key().0, entry.value()) as u64).sum()
        } else {
            self.core.layer().stats().resident_bytes
        }
    }
}

impl<K: KeyBound, V: ValueBound, S: HasherBound> Drop for Store<K, V, S> {
    fn drop(&mut self) {
        self.is_closing.store(true, Relaxed);
        keep_callbacks_on_thread(|| self.core.release());
    }
}
