//! A panic in a user's code leaves a cache and its budget whole, since none runs under their locks.
//! The compiler cannot see that through parking_lot's locks and boxed callbacks.

use crate::{Account, Budget, Cache, Expiry, Iter, KeyHasher, KeySpace, Layer, Pinned};
use std::panic::{RefUnwindSafe, UnwindSafe};

impl UnwindSafe for Budget {}
impl RefUnwindSafe for Budget {}

impl UnwindSafe for Layer {}
impl RefUnwindSafe for Layer {}

impl UnwindSafe for Account {}
impl RefUnwindSafe for Account {}

impl<K, V> UnwindSafe for Expiry<K, V> {}
impl<K, V> RefUnwindSafe for Expiry<K, V> {}

impl<V> UnwindSafe for Pinned<'_, V> {}
impl<V> RefUnwindSafe for Pinned<'_, V> {}

impl<V: Send + Sync, S: KeySpace, H: KeyHasher> UnwindSafe for Cache<V, S, H> {}
impl<V: Send + Sync, S: KeySpace, H: KeyHasher> RefUnwindSafe for Cache<V, S, H> {}

impl<V: Send + Sync, S: KeySpace, H: KeyHasher> UnwindSafe for Iter<'_, V, S, H> {}
impl<V: Send + Sync, S: KeySpace, H: KeyHasher> RefUnwindSafe for Iter<'_, V, S, H> {}
