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
///
/// ```
/// # use shard_cache::{Error, Manager, Workspace};
/// # struct Total(u64);
/// # impl Workspace for Total { fn size_bytes(&self) -> usize { 0 } }
/// let manager = Manager::new(64 << 20);
/// for _request in 0..3 {
///     let reading = manager.read(|| Ok::<_, Error>(vec![4, 5]))?; // a snapshot of the store
///     let sum = |rows: &Vec<u64>| Ok::<_, Error>(Total(rows.iter().sum()));
///     assert_eq!(reading.with("shard-1", sum, |total, _| Ok(total.0))?, 9);
/// }
/// assert_eq!(manager.layer().stats().misses, 1); // summed once
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct Manager(Arc<State>);

impl Manager {
    /// A manager with a limit of its own, in a layer named `shards`.
    pub fn new(limit_bytes: u64) -> Self {
        Self::in_layer(&Cleaner::new(limit_bytes).layer("shards"))
    }

    /// A manager on a shared budget.
    ///
    /// ```
    /// use shard_cache::{Manager, cache_core::Cleaner};
    ///
    /// let cleaner = Cleaner::new(64 << 20);
    /// let graphs = Manager::in_layer(&cleaner.layer("graphs"));
    /// let terms = Manager::in_layer(&cleaner.layer("terms"));
    /// graphs.layer().budget().set_limit(32 << 20);
    /// assert_eq!(terms.layer().budget().limit(), 32 << 20);
    /// ```
    pub fn in_layer(layer: &Layer) -> Self {
        Self(State::new(layer))
    }

    /// Begins reading. `open` must take a new snapshot of the store; doing that here is what tells
    /// the manager which writes the reader may have missed.
    ///
    /// # Errors
    /// That of `open`.
    pub fn read<S, E>(&self, open: impl FnOnce() -> Result<S, E>) -> Result<Reading<'_, S>, E> {
        Reading::begin(&self.0, open)
    }

    /// Begins writing any names, after every other transaction of this manager has ended. Begin the
    /// store's own transaction after this one, and commit it in [`Transaction::commit`].
    ///
    /// If that wait could never end, as when this thread has a transaction of the manager open
    /// already, it returns at once, and each call of the transaction fails with [`Error::Deadlock`].
    ///
    /// ```
    /// # use shard_cache::{Error, Manager, Workspace};
    /// # struct Total(u64);
    /// # impl Workspace for Total { fn size_bytes(&self) -> usize { 0 } }
    /// # let manager = Manager::new(1 << 20);
    /// let mut move_rows = manager.transaction();
    /// move_rows.with("east", || Ok(Total(10)), |east| Ok::<_, Error>(east.0 -= 3))?;
    /// move_rows.with("west", || Ok(Total(0)), |west| Ok::<_, Error>(west.0 += 3))?;
    /// move_rows.commit(|| Ok::<_, Error>(()))?;
    /// assert_eq!(manager.names().len(), 2);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn transaction(&self) -> Transaction<'_> {
        Transaction::begin(&self.0, Scope::All)
    }

    /// Begins a [transaction](Self::transaction) for these names alone, so it runs in parallel with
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
    ///
    /// The manager stays usable, and the next use of the name builds it again.
    ///
    /// ```
    /// # use shard_cache::{Error, Manager, Workspace};
    /// # struct Total(u64);
    /// # impl Workspace for Total { fn size_bytes(&self) -> usize { 0 } }
    /// # let manager = Manager::new(1 << 20);
    /// # let reading = manager.read(|| Ok::<_, Error>(()))?;
    /// reading.with("shard-1", |_| Ok::<_, Error>(Total(9)), |_, _| Ok(()))?;
    /// assert_eq!(manager.names(), ["shard-1"]);
    /// manager.release("shard-1");
    /// assert!(manager.names().is_empty());
    /// # Ok::<(), Error>(())
    /// ```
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
