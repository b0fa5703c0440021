//! The writer's side: workspaces leave the shelf, and go back only after a commit.

use crate::loan::Loans;
use crate::state::State;
use crate::turns::{Scope, Turn};
use crate::{Error, Workspace};
use cache_core::CriticalSection;
use std::fmt;

/// A write to any number of workspaces. It has the sole right to its names from the start, so the
/// order in which it takes them cannot deadlock.
///
/// An error, a panic, or a drop without [`commit`](Self::commit) scraps all that it took. While
/// it lasts, its thread is in a [`CriticalSection`], so no listener or sink runs there.
pub struct Transaction<'m> {
    state: &'m State,
    loans: Loans<'m>,
    has_failed: bool,
    /// After the loans, so that they have ended when the next writer begins.
    turn: Result<Turn<'m>, Error>,
    /// Last, so that callbacks run once the turn is free.
    _section: CriticalSection,
}

impl<'m> Transaction<'m> {
    pub(crate) fn begin(state: &'m State, scope: Scope) -> Self {
        let section = CriticalSection::enter();
        let turn = state.turns.take(scope);
        Self { state, loans: Loans::default(), has_failed: false, turn, _section: section }
    }

    /// Runs `work` on the named workspace alone, making it with `create` if need be. The workspace
    /// is charged at its size before and after each such step.
    ///
    /// It waits for the readers that are in the workspace. It makes a new one instead if they are
    /// waiting for this thread, or stay longer than both a second and the time it took to make.
    ///
    /// Take every workspace whose part of the store the transaction changes.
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
        let result = self.loans.get_or_take(self.state, name).write(create, work)?;
        self.has_failed = false;
        Ok(result)
    }

    /// Runs `commit_store`, which must make the changes visible in the store, and if it succeeds
    /// shares the workspaces again.
    ///
    /// # Errors
    ///
    /// `commit_store` is not run after a failed step ([`Error::Aborted`]), nor if a workspace has
    /// changes that the store would miss ([`Error::Unflushed`]).
    pub fn commit<R, E: From<Error>>(
        mut self,
        commit_store: impl FnOnce() -> Result<R, E>,
    ) -> Result<R, E> {
        self.check()?;
        if let Some(loan) = self.loans.iter().find(|loan| loan.has_unflushed_changes()) {
            return Err(Error::Unflushed(loan.name.to_string()).into());
        }
        let result = commit_store()?;
        self.loans.publish();
        Ok(result)
    }

    /// Its turn, if it may go on.
    pub(crate) fn check(&self) -> Result<&Turn<'m>, Error> {
        if self.has_failed {
            return Err(Error::Aborted);
        }
        self.turn.as_ref().map_err(Error::clone)
    }
}

impl fmt::Debug for Transaction<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<&str> = self.loans.iter().map(|loan| &*loan.name).collect();
        f.debug_struct("Transaction").field("workspaces", &names).finish_non_exhaustive()
    }
}
