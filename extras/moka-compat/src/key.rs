//! Keys. Listeners and iterators are given an `Arc<K>`, so that is what the cache stores.

use cache_core::Equivalent;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, OnceLock};

#[derive(Hash, PartialEq, Eq)]
pub(crate) struct Key<K>(pub(crate) Arc<K>);

/// A key to look for, and never to store.
#[derive(Hash)]
pub(crate) struct Sought<'a, Q: ?Sized>(pub(crate) &'a Q);

/// A key to look for, and to store if it is absent.
pub(crate) struct Wanted<'a, K, Q: ?Sized> {
    key: &'a Q,
    shared: Shared<'a, K, Q>,
}

enum Shared<'a, K, Q: ?Sized> {
    Given(&'a Arc<K>),
    /// Copied when it is first needed.
    Copied(fn(&Q) -> K, OnceLock<Arc<K>>),
}

impl<'a, K> Wanted<'a, K, K> {
    pub(crate) fn owned(key: &'a Arc<K>) -> Self {
        Self { key, shared: Shared::Given(key) }
    }
}

impl<'a, K, Q: ?Sized> Wanted<'a, K, Q> {
    pub(crate) fn borrowed(key: &'a Q) -> Self
    where
        Q: ToOwned<Owned = K>,
    {
        Self { key, shared: Shared::Copied(Q::to_owned, OnceLock::new()) }
    }

    pub(crate) fn shared(&self) -> &Arc<K> {
        match &self.shared {
            Shared::Given(key) => key,
            Shared::Copied(copy, copied) => copied.get_or_init(|| Arc::new(copy(self.key))),
        }
    }
}

impl<K, Q: Equivalent<K> + ?Sized> Equivalent<Key<K>> for Sought<'_, Q> {
    fn equivalent(&self, stored: &Key<K>) -> bool {
        self.0.equivalent(&stored.0)
    }
}

impl<K, Q: Equivalent<K> + ?Sized> Equivalent<Key<K>> for Wanted<'_, K, Q> {
    fn equivalent(&self, stored: &Key<K>) -> bool {
        self.key.equivalent(&stored.0)
    }
}

impl<K, Q: Hash + ?Sized> Hash for Wanted<'_, K, Q> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.key.hash(hasher);
    }
}

impl<K, Q: ?Sized> From<&Wanted<'_, K, Q>> for Key<K> {
    fn from(wanted: &Wanted<'_, K, Q>) -> Self {
        Self(Arc::clone(wanted.shared()))
    }
}
