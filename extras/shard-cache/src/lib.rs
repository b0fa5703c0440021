#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod held;
mod items;
mod manager;
mod shelf;
mod sync;
mod transaction;

pub use cache_core;
pub use items::{ByteStore, ByteStoreMut, Item, ItemCache};
pub use manager::{Manager, Reading};
pub use transaction::Transaction;

/// Anything that is worth keeping between a shard's requests, and can be rebuilt from its store.
pub trait Workspace: std::any::Any + Send + Sync {
    /// The heap that it owns. Asked after each use, so it should be quick.
    fn size_bytes(&self) -> usize;
}

/// A misuse of a [`Manager`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The workspace of that name has another type.
    #[error("the workspace {0:?} is not of the type asked for")]
    WrongType(String),
    /// An earlier step of the transaction failed or panicked, so it can only be dropped.
    #[error("the transaction has already failed")]
    Aborted,
}
