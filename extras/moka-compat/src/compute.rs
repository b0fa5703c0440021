//! A compute as an update of cache-core: what it asks for, and what its caller is told.

use crate::Equivalent;
use crate::entry::{Entry, Origin};
use crate::key::Wanted;
use crate::ops::compute::{CompResult, Op};
use crate::store::{HasherBound, KeyBound, Store, ValueBound};
use cache_core::{ByEquivalent, Handle, Update};
use std::hash::Hash;
use std::sync::Arc;

/// What a compute has seen and decided. Whether that takes effect is not known yet.
pub(crate) struct Decided<V> {
    seen: Option<Handle<V>>,
    op: Op<V>,
}

impl<V: ValueBound> Decided<V> {
    pub(crate) fn new(seen: Option<Handle<V>>, op: Op<V>) -> Self {
        Self { seen, op }
    }

    pub(crate) fn update<K: KeyBound, Q: ?Sized>(
        &self,
        store: &Store<K, V, impl HasherBound>,
        key: &Wanted<'_, K, Q>,
    ) -> Update<V> {
        match &self.op {
            Op::Nop => Update::Keep,
            Op::Remove => Update::Remove,
            Op::Put(value) => {
                let (value, size) = store.sized(key, value.clone());
                Update::Replace(value, size)
            }
        }
    }

    /// `left` is what the update returned. If that is what it saw, a `remove` has taken that value.
    pub(crate) fn into_result<K: KeyBound, Q: Equivalent<K> + Hash + ?Sized>(
        self,
        store: &Store<K, V, impl HasherBound>,
        key: &Wanted<'_, K, Q>,
        left: Option<&Handle<V>>,
    ) -> CompResult<K, V> {
        let present = || store.core.peek(ByEquivalent(key));
        let (key, is_unchanged) = (Arc::clone(key.shared()), is_same(self.seen.as_ref(), left));
        match (self.op, self.seen) {
            (Op::Nop | Op::Remove, None) => CompResult::StillNone(key),
            (Op::Remove, Some(_)) if is_unchanged => CompResult::StillNone(key),
            (Op::Remove, Some(seen)) => CompResult::Removed(store.found(&seen)),
            (Op::Nop, Some(seen)) => CompResult::Unchanged(store.found(&seen)),
            (Op::Put(_), Some(seen)) if is_unchanged => CompResult::Unchanged(store.found(&seen)),
            (Op::Put(value), Some(_)) => {
                CompResult::ReplacedWith(Entry { key, value, origin: Origin::Replaced })
            }
            // A listener within this very compute has computed the key first.
            (Op::Put(value), None) if left.is_none() => {
                let value = present().map_or(value, |present| V::clone(&present));
                CompResult::Unchanged(Entry { key, value, origin: Origin::Found })
            }
            (Op::Put(value), None) => {
                CompResult::Inserted(Entry { key, value, origin: Origin::Inserted })
            }
        }
    }
}

/// Whether both hold the very same stored value.
pub(crate) fn is_same<V>(one: Option<&Handle<V>>, other: Option<&Handle<V>>) -> bool {
    one.zip(other).is_some_and(|(one, other)| std::ptr::eq::<V>(&**one, &**other))
}
