//! What an eviction listener is told.

use cache_core::Cause;
use std::pin::Pin;

/// What an async listener returns. `future::FutureExt::boxed` makes one.
pub type ListenerFuture = Pin<Box<dyn Future<Output = ()> + Send>>;

/// Why a value left its cache.
///
/// ```
/// # use moka_compat as moka;
/// use moka::notification::RemovalCause;
///
/// let (sender, causes) = std::sync::mpsc::channel();
/// let slot = moka::sync::Cache::builder()
///     .max_capacity(1)
///     .eviction_listener(move |_, _, cause| sender.send(cause).unwrap())
///     .build();
/// slot.insert('a', 1);
/// slot.insert('a', 2);
/// slot.insert('b', 3);
/// assert!(causes.try_iter().eq([RemovalCause::Replaced, RemovalCause::Size]));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RemovalCause {
    /// Its time was up.
    Expired,
    /// It was invalidated or removed.
    Explicit,
    /// Its key was given another value.
    Replaced,
    /// There was no room for it.
    Size,
}

impl RemovalCause {
    /// Whether the cache removed it of its own accord.
    pub fn was_evicted(&self) -> bool {
        match self {
            Self::Expired | Self::Size => true,
            Self::Explicit | Self::Replaced => false,
        }
    }

    pub(crate) fn of(cause: Cause) -> Self {
        match cause {
            Cause::Expired => Self::Expired,
            Cause::Removed | Cause::Cleared => Self::Explicit,
            Cause::Replaced => Self::Replaced,
            _ => Self::Size,
        }
    }
}
