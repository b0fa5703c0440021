//! What the entry API returns.

use crate::key::Wanted;
use std::fmt;
use std::sync::Arc;

/// A key and a clone of its value, as they were when a call of the entry API ended.
///
/// ```
/// # use moka_compat as moka;
/// let ids = moka::sync::Cache::new(1000);
/// let first = ids.entry("eth0").or_insert(1);
/// let second = ids.entry("eth0").or_insert(2);
/// assert!(first.is_fresh() && !second.is_fresh());
/// assert_eq!((*second.key(), second.into_value()), ("eth0", 1));
/// ```
pub struct Entry<K, V> {
    pub(crate) key: Arc<K>,
    pub(crate) value: V,
    pub(crate) origin: Origin,
}

/// Where a call got its value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin {
    Found,
    Inserted,
    Replaced,
}

impl<K, V> Entry<K, V> {
    /// The key.
    pub fn key(&self) -> &K {
        &self.key
    }

    /// The value.
    pub fn value(&self) -> &V {
        &self.value
    }

    /// The value, with no further clone.
    pub fn into_value(self) -> V {
        self.value
    }

    /// Whether this call made the value, rather than finding it.
    pub fn is_fresh(&self) -> bool {
        self.origin != Origin::Found
    }

    /// Whether a compute or an upsert put the value in place of another.
    pub fn is_old_value_replaced(&self) -> bool {
        self.origin == Origin::Replaced
    }

    pub(crate) fn new<Q: ?Sized>(key: &Wanted<'_, K, Q>, value: V, origin: Origin) -> Self {
        Self { key: Arc::clone(key.shared()), value, origin }
    }
}

impl<K: fmt::Debug, V: fmt::Debug> fmt::Debug for Entry<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entry")
            .field("key", self.key())
            .field("value", &self.value)
            .field("is_fresh", &self.is_fresh())
            .field("is_old_value_replaced", &self.is_old_value_replaced())
            .finish()
    }
}
