//! A panic in an `init`, a listener or a weigher leaves a cache whole.

use std::panic::{RefUnwindSafe, UnwindSafe};

#[cfg(feature = "sync")]
impl<K, V, S> UnwindSafe for crate::sync::Cache<K, V, S> {}
#[cfg(feature = "sync")]
impl<K, V, S> RefUnwindSafe for crate::sync::Cache<K, V, S> {}

#[cfg(feature = "future")]
impl<K, V, S> UnwindSafe for crate::future::Cache<K, V, S> {}
#[cfg(feature = "future")]
impl<K, V, S> RefUnwindSafe for crate::future::Cache<K, V, S> {}
