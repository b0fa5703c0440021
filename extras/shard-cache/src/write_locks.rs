//! Who may write which names. A transaction gets all its names at once, or waits with none.

use crate::Error;
use crate::sync::{Mutex, lock};
use crate::waits::{self, GiveUp, Hold, Outcome, PATIENCE, Resource};
use std::collections::BTreeSet;
use std::sync::Arc;

/// The names that a transaction may write.
#[derive(PartialEq, Eq)]
pub(crate) enum Scope {
    All,
    Only(BTreeSet<String>),
}

#[derive(Default)]
pub(crate) struct WriteLockTable(Mutex<Queue>);

#[derive(Default)]
struct Queue {
    /// No two of them overlap.
    running: Vec<Arc<Scope>>,
    /// In order of arrival.
    waiting: Vec<Arc<Scope>>,
}

/// A place in the queue, and then the sole right to write a scope.
pub(crate) struct WriteLock<'m> {
    write_locks: &'m WriteLockTable,
    scope: Arc<Scope>,
    _hold: Hold,
}

impl WriteLockTable {
    /// Waits until no other transaction has any name of the scope.
    pub(crate) fn take(&self, scope: Scope) -> Result<WriteLock<'_>, Error> {
        let scope = Arc::new(scope);
        let write_lock =
            WriteLock { write_locks: self, _hold: Hold::new(Resource::of(&scope)), scope };
        let mut keeps_order = true;
        let mut queue = lock(&self.0);
        queue.waiting.push(Arc::clone(&write_lock.scope));
        loop {
            if let Some(running) = queue.running_against(&write_lock.scope) {
                // Equals wait in single file, so that an unlock wakes one and not all. A
                // thread that holds more waits for the lock itself, so that a cycle is its to break.
                let equal = if waits::holds() == 1 {
                    queue.last_equal_ahead_of(&write_lock.scope)
                } else {
                    None
                };
                let outcome = waits::wait(queue, equal.unwrap_or(running), GiveUp::LastResort);
                if outcome == Outcome::GaveUp {
                    return Err(Error::Deadlock);
                }
            } else if keeps_order && let Some(ahead) = queue.rival_ahead_of(&write_lock.scope) {
                keeps_order = waits::wait(queue, ahead, GiveUp::After(PATIENCE)) == Outcome::Woken;
            } else {
                queue.remove(&write_lock.scope);
                queue.running.push(Arc::clone(&write_lock.scope));
                return Ok(write_lock);
            }
            queue = lock(&self.0);
        }
    }
}

impl Queue {
    fn running_against(&self, scope: &Scope) -> Option<Resource> {
        self.running.iter().find(|other| other.overlaps(scope)).map(Resource::of)
    }

    /// One that must go first, or a stream of narrow transactions could starve a wide one. Those of
    /// equal scope overtake each other as at a mutex, which saves a switch of threads for each.
    fn rival_ahead_of(&self, scope: &Arc<Scope>) -> Option<Resource> {
        self.ahead_of(scope)
            .find(|&other| other != scope && other.overlaps(scope))
            .map(Resource::of)
    }

    fn last_equal_ahead_of(&self, scope: &Arc<Scope>) -> Option<Resource> {
        self.ahead_of(scope).filter(|&other| other == scope).last().map(Resource::of)
    }

    fn ahead_of<'a>(&'a self, scope: &'a Arc<Scope>) -> impl Iterator<Item = &'a Arc<Scope>> {
        self.waiting.iter().take_while(|other| !Arc::ptr_eq(other, scope))
    }

    fn remove(&mut self, scope: &Arc<Scope>) {
        self.running.retain(|other| !Arc::ptr_eq(other, scope));
        self.waiting.retain(|other| !Arc::ptr_eq(other, scope));
    }
}

impl Scope {
    fn overlaps(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Only(these), Self::Only(those)) => !these.is_disjoint(those),
            _ => true,
        }
    }
}

impl WriteLock<'_> {
    pub(crate) fn covers(&self, name: &str) -> bool {
        match &*self.scope {
            Scope::All => true,
            Scope::Only(names) => names.contains(name),
        }
    }
}

impl Drop for WriteLock<'_> {
    fn drop(&mut self) {
        let mut queue = lock(&self.write_locks.0);
        queue.remove(&self.scope);
        let has_waiters = !queue.waiting.is_empty();
        drop(queue);
        if has_waiters {
            waits::wake(Resource::of(&self.scope));
        }
    }
}
