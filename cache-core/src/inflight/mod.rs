//! Callers that wait for one another on a key: for its load, or for a turn to update it.

mod key_locks;
mod waiters;

pub(crate) use key_locks::{KeyLocks, Ticket};
pub(crate) use waiters::{Registration, SharedError, Waiters, block_on};
