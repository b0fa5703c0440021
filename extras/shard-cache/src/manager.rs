//! The manager of the workspaces.

use crate::state::State;
use crate::sync::lock;
use crate::write_queue::Scope;
use crate::{Error, Reading, Transaction};
use cache_core::{Cleaner, Layer};
use std::fmt;
use std::sync::Arc;

/// Named workspaces, made on demand and pruned, least recently used first. Clones share them.
///
/// The layer's metrics count a use of a shared workspace as a hit, and making one as a miss.
#[derive(Clone)]
pub struct Manager(Arc<State>);

impl Manager {
    /// A manager with a limit of its own, in a layer named `shards`.
    pub fn new(limit_bytes: u64) -> Self {
        Self::in_layer(&Cleaner::new(limit_bytes).layer("shards"))
    }

    /// A manager on a shared budget.
    pub fn in_layer(layer: &Layer) -> Self {
        Self(State::new(layer))
    }

    /// Begins reading. `open` must take a new snapshot of the store; doing that here is what tells
    /// the manager which writes the reader may have missed.
    pub fn read<S, E>(&self, open: impl FnOnce() -> Result<S, E>) -> Result<Reading<'_, S>, E> {
        Reading::begin(&self.0, open)
    }

    /// Begins writing any names, after every other transaction of this manager has ended. Begin the
    /// store's own transaction after this one, and commit it in [`Transaction::commit`].
    ///
    /// If that wait could never end, as when this thread has a transaction of the manager open
    /// already, it returns at once, and each call of the transaction fails with [`Error::Deadlock`].
    pub fn transaction(&self) -> Transaction<'_> {
        Transaction::begin(&self.0, Scope::All)
    }

    /// Like [`Self::transaction`], but for these names alone, so it runs in parallel with
    /// transactions for other names. It takes them all at once, and their order does not matter.
    ///
    /// ```
    /// use shard_cache::{Error, Manager, Workspace};
    ///
    /// struct Count(u64);
    /// impl Workspace for Count {
    ///     fn size_bytes(&self) -> usize { 0 }
    /// }
    ///
    /// let manager = Manager::new(1 << 20);
    /// let write = |shard: &str| {
    ///     let mut transaction = manager.transaction_for([shard])?;
    ///     transaction.with(shard, || Ok(Count(0)), |count| Ok(count.0 += 1))?;
    ///     transaction.commit(|| Ok::<_, Error>(()))
    /// };
    /// std::thread::scope(|scope| {
    ///     scope.spawn(|| write("east").unwrap());
    ///     scope.spawn(|| write("west").unwrap());
    /// });
    /// assert_eq!(manager.names().len(), 2);
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::Deadlock`] if a transaction that has one of the names is this thread's own, or is
    /// waiting for one of this thread's. A thread that has no transaction open never gets it.
    pub fn transaction_for(
        &self,
        names: impl IntoIterator<Item: AsRef<str>>,
    ) -> Result<Transaction<'_>, Error> {
        let names = names.into_iter().map(|name| name.as_ref().into()).collect();
        let transaction = Transaction::begin(&self.0, Scope::Only(names));
        transaction.check()?;
        Ok(transaction)
    }

    /// Drops a workspace, as when its shard is closed. Those who are using it finish first, and
    /// none of them puts it back.
    pub fn release(&self, name: &str) {
        let slot = lock(&self.0.table).release(name);
        self.0.discard(slot);
    }

    /// The shared workspaces that are not being written, least recently used first.
    pub fn names(&self) -> Vec<String> {
        lock(&self.0.table).names()
    }

    /// The layer that it is charged to, which leads to its metrics and its budget.
    pub fn layer(&self) -> &Layer {
        self.0.account.layer()
    }
}

impl fmt::Debug for Manager {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
