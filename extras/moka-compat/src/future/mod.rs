//! The async cache. It runs on any runtime, and starts no task.

mod builder;
mod cache;
mod selector;

pub use crate::iter::Iter;
pub use builder::CacheBuilder;
pub use cache::Cache;
pub use selector::{OwnedKeyEntrySelector, RefKeyEntrySelector};

use std::pin::Pin;

/// Tells one call of [`Cache::invalidate_entries_if`] from another.
pub type PredicateId = String;

/// Makes a [`ListenerFuture`](crate::notification::ListenerFuture) of any future.
pub trait FutureExt: Future {
    /// Pins it in a box, and forgets its type.
    fn boxed<'a, T>(self) -> Pin<Box<dyn Future<Output = T> + Send + 'a>>
    where
        Self: Future<Output = T> + Sized + Send + 'a,
    {
        Box::pin(self)
    }
}

impl<F: Future + ?Sized> FutureExt for F {}
