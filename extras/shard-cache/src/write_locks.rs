//! Who may write which names. A transaction gets all its names at once, or waits with none.

use crate::Error;
use crate::sync::{Mutex, lock};
use crate::waits::{self, GiveUp, Hold, Outcome, PATIENCE, Resource};
use crate::write_queue::{Running, Scope, Ticket, Waiting};
use std::sync::Arc;

#[derive(Default)]
pub(crate) struct WriteLockTable(Mutex<Queue>);

#[derive(Default)]
struct Queue {
    running: Running,
    waiting: Waiting,
    next_ticket: Ticket,
}

/// A place in the queue, and then the sole right to write a scope.
pub(crate) struct WriteLock<'m> {
    write_locks: &'m WriteLockTable,
    scope: Arc<Scope>,
    /// `Some` while it waits.
    ticket: Option<Ticket>,
    _hold: Hold,
}

/// Whom a transaction waits for next.
#[derive(Clone, Copy)]
enum Obstacle {
    /// One that has its names, or an equal that waits for the same.
    Holder(Resource),
    /// A rival ahead, while a running transaction keeps this one out anyway.
    Predecessor(Resource),
    /// A rival ahead, and nothing else.
    Order(Resource),
}

impl WriteLockTable {
    /// Waits until no other transaction has any name of the scope.
    pub(crate) fn take(&self, scope: Scope) -> Result<WriteLock<'_>, Error> {
        let scope = Arc::new(scope);
        let hold = Hold::new(Resource::of(&scope));
        let mut write_lock = WriteLock { write_locks: self, scope, ticket: None, _hold: hold };
        // A line that is slow behind a running transaction is no reason to leave the order for good.
        let (mut keeps_order, mut follows) = (true, true);
        let mut queue = lock(&self.0);
        let ticket = queue.next_ticket.advance();
        while let Some(obstacle) = queue.obstacle(&write_lock.scope, ticket, keeps_order && follows)
        {
            if write_lock.ticket.is_none() {
                queue.waiting.insert(&write_lock.scope, ticket);
                write_lock.ticket = Some(ticket);
            }
            match obstacle {
                Obstacle::Holder(holder) => {
                    let outcome = waits::wait(queue, holder, GiveUp::LastResort);
                    if outcome == Outcome::GaveUp {
                        return Err(Error::Deadlock);
                    }
                    follows = true;
                }
                Obstacle::Predecessor(rival) => {
                    follows = waits::wait(queue, rival, GiveUp::After(PATIENCE)) == Outcome::Woken;
                }
                Obstacle::Order(rival) => {
                    keeps_order =
                        waits::wait(queue, rival, GiveUp::After(PATIENCE)) == Outcome::Woken;
                }
            }
            queue = lock(&self.0);
        }
        if let Some(ticket) = write_lock.ticket.take() {
            queue.waiting.remove(&write_lock.scope, ticket);
        }
        queue.running.insert(&write_lock.scope);
        drop(queue);
        Ok(write_lock)
    }
}

impl Queue {
    /// `None` if the transaction may begin.
    fn obstacle(&self, scope: &Scope, ticket: Ticket, keeps_order: bool) -> Option<Obstacle> {
        let has_rivals = keeps_order && !self.waiting.is_empty();
        let rival = if has_rivals { self.waiting.rival_ahead(scope, ticket) } else { None };
        let Some(running) = self.running.against(scope) else { return rival.map(Obstacle::Order) };
        // Writers wait in single file, so that an unlock wakes one and not all. A thread that holds
        // more waits for the lock itself, so that a cycle is its to break.
        if waits::holds() != 1 {
            return Some(Obstacle::Holder(running));
        }
        Some(match (self.waiting.equal_ahead(scope, ticket), rival) {
            (Some(equal), _) => Obstacle::Holder(equal),
            (None, Some(rival)) => Obstacle::Predecessor(rival),
            (None, None) => Obstacle::Holder(running),
        })
    }
}

impl WriteLock<'_> {
    pub(crate) fn covers(&self, name: &str) -> bool {
        self.scope.covers(name)
    }
}

impl Drop for WriteLock<'_> {
    fn drop(&mut self) {
        let mut queue = lock(&self.write_locks.0);
        match self.ticket {
            Some(ticket) => queue.waiting.remove(&self.scope, ticket),
            None => queue.running.remove(&self.scope),
        }
        let has_waiters = !queue.waiting.is_empty();
        drop(queue);
        if has_waiters {
            waits::wake(Resource::of(&self.scope));
        }
    }
}
