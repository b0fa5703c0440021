//! Delivering notifications to a listener, blocking or async.
//!
//! cache-core's listener only posts each notification to a [`Backlog`]. It is then *pending* on the
//! call that caused it, which does not return before the listener has finished with it. That slows
//! writers to the listener's pace, and keeps a reader from waiting on their notifications. One that
//! is pending on no call, as after a cancellation, is an *orphan*, and later calls drain a few each.
//!
//! This is a second queue, behind that of cache-core's `listener` module. That one fixes each key's
//! order and calls a plain function, on whichever thread gets there first. This one keeps the order,
//! and adds what moka promises: a listener that can await, and a call that waits for it.

mod backlog;
#[cfg(feature = "future")]
mod orphans;
mod panic_latch;
mod pending;

#[cfg(feature = "future")]
pub(crate) use orphans::before_write;
pub(crate) use pending::PendingSet;
#[cfg(feature = "sync")]
pub(crate) use pending::block_on;

use crate::notification::{ListenerFuture, RemovalCause};
use backlog::Backlog;
use cache_core::internal::Awaiting;
use std::hash::Hash;
use std::sync::Arc;

/// The user's function. The future of a blocking one is ready at once.
pub(crate) struct Listener<K, V> {
    pub(crate) call: Arc<dyn Fn(Arc<K>, V, RemovalCause) -> ListenerFuture + Send + Sync>,
    /// Whether it may run outside an async call.
    pub(crate) is_blocking: bool,
}

pub(crate) type SharedBacklog = Arc<Backlog>;

/// Hands a removed entry to a backlog.
pub(crate) trait Post<K, V>:
    Fn(Arc<K>, V, RemovalCause, Option<Awaiting>) + Send + Sync
{
}

impl<K, V, F: Fn(Arc<K>, V, RemovalCause, Option<Awaiting>) + Send + Sync> Post<K, V> for F {}

impl<K: Hash + Send + Sync + 'static, V: Send + 'static> Listener<K, V> {
    /// Returns an empty backlog, and the function that posts to it.
    pub(crate) fn connect(self, cache_name: Option<String>) -> (SharedBacklog, impl Post<K, V>) {
        let shared = Arc::new(Backlog::new(cache_name, self.is_blocking));
        let backlog = Arc::clone(&shared);
        let post = move |key: Arc<K>, value: V, cause: RemovalCause, awaiting: Option<Awaiting>| {
            let (queue, call) = (backlog.queue_of(&key), Arc::clone(&self.call));
            let listen = Box::pin(async move {
                drop(awaiting);
                call(key, value, cause).await
            });
            pending::assign(backlog.post(queue, listen));
        };
        (shared, post)
    }
}
