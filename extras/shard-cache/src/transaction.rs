//! The writer's side: workspaces leave the shelf, and go back only after a commit.

use crate::held::Shared;
use crate::manager::Inner;
use crate::sync::{MutexGuard, lock};
use crate::{Error, Workspace};
use cache_core::CriticalSection;
use std::fmt;
use std::sync::{Arc, PoisonError};

/// A write to any number of workspaces. A manager has one at a time, so the order in which they
/// are taken cannot deadlock.
///
/// An error, a panic, or a drop without [`commit`](Self::commit) scraps all that it took. While
/// it lasts, its thread is in a [`CriticalSection`], so no listener or sink runs there.
pub struct Transaction<'m> {
    inner: &'m Inner,
    taken: Vec<(String, Option<Shared>)>,
    is_sound: bool,
    _turn: MutexGuard<'m, ()>,
    /// Last, so that callbacks run once the turn is free.
    _section: CriticalSection,
}

impl<'m> Transaction<'m> {
    pub(crate) fn begin(inner: &'m Inner) -> Self {
        let (section, turn) = (CriticalSection::enter(), lock(&inner.writer));
        Self { inner, taken: Vec::new(), is_sound: true, _turn: turn, _section: section }
    }

    /// Runs `work` on the named workspace alone, making it with `create` if need be. It waits for
    /// the readers that are in it, so do not call it from inside a read of the same name.
    ///
    /// Take every workspace whose part of the store the transaction changes.
    pub fn with<W: Workspace, R, E: From<Error>>(
        &mut self,
        name: &str,
        create: impl FnOnce() -> Result<W, E>,
        work: impl FnOnce(&mut W) -> Result<R, E>,
    ) -> Result<R, E> {
        if !std::mem::take(&mut self.is_sound) {
            return Err(Error::Aborted.into());
        }
        let at = self
            .taken
            .iter()
            .position(|(taken, _)| taken == name)
            .unwrap_or_else(|| self.take(name));
        let workspace = match &mut self.taken[at].1 {
            Some(workspace) => workspace,
            vacant => vacant.insert(self.inner.create(name, create)?),
        };
        let typed = Arc::get_mut(workspace).and_then(|workspace| workspace.downcast_mut());
        let result = work(typed.ok_or_else(|| Error::WrongType(name.to_owned()))?)?;
        self.is_sound = true;
        Ok(result)
    }

    /// Runs `commit_store`, which must make the changes visible in the store, and if it succeeds
    /// shares the workspaces again. After a failed step it is not run.
    pub fn commit<R, E: From<Error>>(
        mut self,
        commit_store: impl FnOnce() -> Result<R, E>,
    ) -> Result<R, E> {
        if !self.is_sound {
            return Err(Error::Aborted.into());
        }
        let result = commit_store()?;
        self.taken.reverse();
        while let Some((name, workspace)) = self.taken.last() {
            let charged =
                workspace.as_ref().and_then(|workspace| self.inner.reserve_for(name, workspace));
            let mut shelf = lock(&self.inner.shelf);
            match (shelf.end_write(name), workspace, charged) {
                (true, Some(workspace), Some(charged)) => {
                    let version = shelf.version;
                    shelf.put(name, Arc::clone(workspace), charged, version);
                }
                _ => self.inner.account.release(charged.unwrap_or(0)),
            }
            drop(shelf);
            self.taken.pop();
        }
        Ok(result)
    }

    fn take(&mut self, name: &str) -> usize {
        let mut shelf = lock(&self.inner.shelf);
        let slot = shelf.begin_write(name);
        if let Some(slot) = &slot {
            // Off the shelf it is in the caller's hands, and cannot be pruned, so it is not charged.
            self.inner.account.release(slot.charged);
            self.inner.account.record_hit(slot.charged);
            while Arc::strong_count(&slot.workspace) > 1 {
                shelf = self.inner.reader_left.wait(shelf).unwrap_or_else(PoisonError::into_inner);
            }
        }
        let is_spoilt = shelf.is_spoilt(name);
        drop(shelf);
        self.taken.push((name.to_owned(), slot.map(|slot| slot.workspace).filter(|_| !is_spoilt)));
        self.taken.len() - 1
    }
}

impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        let mut shelf = lock(&self.inner.shelf);
        for (name, _) in &self.taken {
            shelf.end_write(name);
        }
    }
}

impl fmt::Debug for Transaction<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<&str> = self.taken.iter().map(|(name, _)| name.as_str()).collect();
        f.debug_struct("Transaction").field("workspaces", &names).finish_non_exhaustive()
    }
}
