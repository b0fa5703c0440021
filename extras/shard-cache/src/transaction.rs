//! The writer's side: workspaces leave the table, and go back only after a commit.

use crate::state::State;
use crate::write_lease::WriteLeases;
use crate::write_locks::WriteLock;
use crate::write_queue::Scope;
use crate::{Error, Workspace};
use cache_core::CriticalSection;
use std::fmt;

/// A write to any number of workspaces. It has the sole right to its names from the start, so the
/// order in which it takes them cannot deadlock.
///
/// An error, a panic, or a drop without [`commit`](Self::commit) invalidates all that it took. While
/// it lasts, its thread is in a [`CriticalSection`], so no listener or sink runs there.
///
/// ```
/// # use shard_cache::{Error, Manager, Workspace};
/// # struct Total(u64);
/// # impl Workspace for Total { fn size_bytes(&self) -> usize { 0 } }
/// # let manager = Manager::new(1 << 20);
/// let mut write = manager.transaction_for(["shard-1"])?;
/// write.with("shard-1", || Ok(Total(0)), |total| Ok::<_, Error>(total.0 += 1))?;
/// drop(write); // the store was not changed, so the workspace must go
/// assert!(manager.names().is_empty());
/// # Ok::<(), Error>(())
/// ```
pub struct Transaction<'m> {
    state: &'m State,
    leases: WriteLeases<'m>,
    has_failed: bool,
    /// After the leases, so that they have ended when the next writer begins.
    write_lock: Result<WriteLock<'m>, Error>,
    /// Last, so that callbacks run once the write lock is free.
    _section: CriticalSection,
}

impl<'m> Transaction<'m> {
    pub(crate) fn begin(state: &'m State, scope: Scope) -> Self {
        let section = CriticalSection::enter();
        let write_lock = state.write_locks.take(scope);
        Self {
            state,
            leases: WriteLeases::default(),
            has_failed: false,
            write_lock,
            _section: section,
        }
    }

    /// Runs `work` on the named workspace alone, making it with `create` if need be. The workspace
    /// is charged at its size before and after each such step.
    ///
    /// It waits for the readers that are in the workspace. It makes a new one instead if they are
    /// waiting for this thread, or stay longer than both a second and the time it took to make.
    ///
    /// Take every workspace whose part of the store the transaction changes.
    ///
    /// # Errors
    /// After any of these, the transaction can only be dropped:
    ///
    /// - That of `create` or of `work`.
    /// - [`Error::WrongType`] if the name has a workspace that is not a `W`.
    /// - [`Error::Undeclared`] if the transaction was begun for other names.
    /// - [`Error::Aborted`] after a failed step, and [`Error::Deadlock`] if the transaction could not begin.
    ///
    /// # Panics
    /// If `create` or `work` does. That counts as a failed step.
    pub fn with<W: Workspace, R, E: From<Error>>(
        &mut self,
        name: &str,
        create: impl FnOnce() -> Result<W, E>,
        work: impl FnOnce(&mut W) -> Result<R, E>,
    ) -> Result<R, E> {
        let is_covered = self.check()?.covers(name);
        self.has_failed = true;
        if !is_covered {
            return Err(Error::Undeclared(name.to_owned()).into());
        }
        let result = self.leases.get_or_take(self.state, name).write(create, work)?;
        self.has_failed = false;
        Ok(result)
    }

    /// Runs `commit_store`, which must make the changes visible in the store, and if it succeeds
    /// shares the workspaces again.
    ///
    /// ```
    /// # use shard_cache::{Error, Manager, Workspace};
    /// # struct Total(u64);
    /// # impl Workspace for Total { fn size_bytes(&self) -> usize { 0 } }
    /// # let manager = Manager::new(1 << 20);
    /// let mut write = manager.transaction_for(["east"])?;
    /// assert!(write.with("west", || Ok::<_, Error>(Total(0)), |_| Ok(())).is_err());
    /// assert_eq!(write.commit(|| Ok(())), Err(Error::Aborted));
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// That of `commit_store`. It is not run after a failed step ([`Error::Aborted`]), if the transaction
    /// could not begin ([`Error::Deadlock`]), or if a workspace has changes that the store would miss
    /// ([`Error::Unflushed`]).
    pub fn commit<R, E: From<Error>>(
        mut self,
        commit_store: impl FnOnce() -> Result<R, E>,
    ) -> Result<R, E> {
        self.check()?;
        if let Some(lease) = self.leases.iter().find(|lease| lease.has_unflushed_changes()) {
            return Err(Error::Unflushed(lease.name.to_string()).into());
        }
        let result = commit_store()?;
        self.leases.publish();
        Ok(result)
    }

    /// Its write lock, if it may go on.
    pub(crate) fn check(&self) -> Result<&WriteLock<'m>, Error> {
        if self.has_failed {
            return Err(Error::Aborted);
        }
        self.write_lock.as_ref().map_err(Error::clone)
    }
}

impl fmt::Debug for Transaction<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<&str> = self.leases.iter().map(|lease| &*lease.name).collect();
        f.debug_struct("Transaction").field("workspaces", &names).finish_non_exhaustive()
    }
}
