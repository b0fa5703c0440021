//! The blocking cache.

mod builder;
mod cache;
mod segmented;
mod selector;

pub use crate::iter::Iter;
pub use builder::CacheBuilder;
pub use cache::Cache;
pub use segmented::SegmentedCache;
pub use selector::{OwnedKeyEntrySelector, RefKeyEntrySelector};

/// Tells one call of [`Cache::invalidate_entries_if`] from another.
pub type PredicateId = String;

/// The former home of [`Cache::run_pending_tasks`]. As in moka, no cache implements it.
pub trait ConcurrentCacheExt<K, V> {
    /// Runs the pending tasks.
    fn sync(&self);
}
