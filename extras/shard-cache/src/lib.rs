#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod held;
mod history;
mod items;
mod manager;
mod read_lease;
mod reading;
mod state;
mod sync;
mod table;
mod transaction;
mod unflushed;
mod unwind_safety;
mod waits;
mod write_lease;
mod write_locks;
mod write_queue;

pub use cache_core;
pub use items::{ByteStore, ByteStoreMut, Item, ItemCache};
pub use manager::Manager;
pub use reading::Reading;
pub use transaction::Transaction;

/// Anything that is worth keeping between a shard's requests, and can be rebuilt from its store.
///
/// ```
/// use shard_cache::{Item, ItemCache, Workspace};
///
/// struct Graph<Node> {
///     entry_points: Vec<u64>,
///     nodes: ItemCache<Node>,
/// }
///
/// impl<Node: Item> Workspace for Graph<Node> {
///     fn size_bytes(&self) -> usize {
///         self.entry_points.capacity() * size_of::<u64>() + self.nodes.size_bytes()
///     }
///
///     fn has_unflushed_changes(&self) -> bool {
///         self.nodes.has_unflushed_changes()
///     }
/// }
/// # struct Node;
/// # impl Item for Node {
/// #     type Error = ();
/// #     fn decode(_: &[u8], _: &[u8]) -> Result<Self, ()> { Ok(Self) }
/// #     fn encode(&self) -> Vec<u8> { Vec::new() }
/// #     fn size_bytes(&self) -> usize { 0 }
/// # }
///
/// let mut graph = Graph { entry_points: vec![7], nodes: ItemCache::new() };
/// graph.nodes.put(b"7", Node);
/// assert!(graph.has_unflushed_changes());
/// ```
pub trait Workspace: std::any::Any + Send + Sync {
    /// The heap that it owns. Asked after each use, so it should be quick.
    fn size_bytes(&self) -> usize;

    /// Whether it holds changes that its store has not been given. [`Transaction::commit`] then
    /// fails. A workspace with an [`ItemCache`] inside should pass the question on.
    fn has_unflushed_changes(&self) -> bool {
        false
    }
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
    /// The workspace of that name has changes that the store was not given, so nothing was committed.
    #[error("the workspace {0:?} has changes that were not flushed before the commit")]
    Unflushed(String),
    /// The name is not among those given to [`Manager::transaction_for`].
    #[error("the transaction was not begun for the workspace {0:?}")]
    Undeclared(String),
    /// The transaction could never have begun. End this thread's other ones, and try again.
    #[error("deadlock: the transaction would wait for one that cannot end before this thread's do")]
    Deadlock,
}
