//! How a cache evicts, and when its entries expire.

use std::ops::Deref;
use std::time::{Duration, Instant};

/// The limits that a cache was built with.
///
/// ```
/// # use moka_compat as moka;
/// let policy = moka::sync::Cache::<u32, u32>::new(500).policy();
/// assert_eq!((policy.max_capacity(), policy.time_to_live()), (Some(500), None));
/// ```
#[derive(Clone, Debug)]
pub struct Policy {
    pub(crate) max_capacity: Option<u64>,
    pub(crate) num_segments: usize,
    pub(crate) time_to_live: Option<Duration>,
    pub(crate) time_to_idle: Option<Duration>,
}

impl Policy {
    /// The limit on its entries, or on their weights. In a shared layer, the most that the layer
    /// can hold at present.
    pub fn max_capacity(&self) -> Option<u64> {
        self.max_capacity
    }

    /// The number of segments that was asked for, rounded up to a power of two. It has no effect.
    pub fn num_segments(&self) -> usize {
        self.num_segments
    }

    /// How long an entry lasts after it is written.
    pub fn time_to_live(&self) -> Option<Duration> {
        self.time_to_live
    }

    /// How long an entry lasts after it is read or written.
    pub fn time_to_idle(&self) -> Option<Duration> {
        self.time_to_idle
    }
}

/// How a full cache chooses what to evict.
///
/// ```
/// # use moka_compat as moka;
/// use moka::{policy::EvictionPolicy, sync::Cache};
///
/// let recent = Cache::builder().max_capacity(100).eviction_policy(EvictionPolicy::lru()).build();
/// (0..1000).for_each(|line| recent.insert(line, ()));
/// assert!(recent.contains_key(&999) && !recent.contains_key(&0));
/// ```
#[derive(Clone, Debug, Default)]
pub struct EvictionPolicy(pub(crate) cache_core::Policy);

impl EvictionPolicy {
    /// The default, which weighs frequency against recency: cache-core's `adaptive`.
    pub fn tiny_lfu() -> Self {
        Self(cache_core::Policy::Adaptive)
    }

    /// By recency alone: cache-core's `generational`, which comes close to a strict LRU.
    pub fn lru() -> Self {
        Self(cache_core::Policy::Generational)
    }
}

/// Gives each entry a lifetime of its own.
///
/// Each method returns how long the entry lasts from now, or `None` for no limit. The cache's time to
/// live and time to idle still apply, and `duration_until_expiry` includes them. Returning that
/// argument changes nothing.
///
/// ```
/// # use moka_compat as moka;
/// use moka::{Expiry, sync::Cache};
/// use std::time::{Duration, Instant};
///
/// struct ForgetFailures;
///
/// impl Expiry<u32, Option<String>> for ForgetFailures {
///     fn expire_after_create(&self, _: &u32, name: &Option<String>, _: Instant) -> Option<Duration> {
///         name.is_none().then_some(Duration::ZERO)
///     }
/// }
///
/// let names = Cache::builder().expire_after(ForgetFailures).build();
/// names.insert(1, Some("root".to_owned()));
/// names.insert(2, None);
/// assert!(names.contains_key(&1) && !names.contains_key(&2));
/// ```
#[expect(unused_variables, reason = "the names are for implementers")]
pub trait Expiry<K, V> {
    /// For a value whose key had none. By default it does not expire.
    fn expire_after_create(&self, key: &K, value: &V, created_at: Instant) -> Option<Duration> {
        None
    }

    /// For a value that a read has found. By default nothing changes.
    fn expire_after_read(
        &self,
        key: &K,
        value: &V,
        read_at: Instant,
        duration_until_expiry: Option<Duration>,
        last_modified_at: Instant,
    ) -> Option<Duration> {
        duration_until_expiry
    }

    /// For a value that replaces another. By default it inherits that one's deadline.
    fn expire_after_update(
        &self,
        key: &K,
        value: &V,
        updated_at: Instant,
        duration_until_expiry: Option<Duration>,
    ) -> Option<Duration> {
        duration_until_expiry
    }
}

impl<K, V, T: Deref<Target = dyn Expiry<K, V> + Send + Sync>> Expiry<K, V> for T {
    fn expire_after_create(&self, key: &K, value: &V, now: Instant) -> Option<Duration> {
        (**self).expire_after_create(key, value, now)
    }

    fn expire_after_read(
        &self,
        key: &K,
        value: &V,
        now: Instant,
        left: Option<Duration>,
        written: Instant,
    ) -> Option<Duration> {
        (**self).expire_after_read(key, value, now, left, written)
    }

    fn expire_after_update(
        &self,
        key: &K,
        value: &V,
        now: Instant,
        left: Option<Duration>,
    ) -> Option<Duration> {
        (**self).expire_after_update(key, value, now, left)
    }
}
