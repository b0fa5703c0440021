//! Callers that wait for one another on a key: for its load, or for a turn to update it.

mod alarm;
mod flights;
mod key_locks;
pub(crate) mod monitor;

pub(crate) use flights::{Flights, Follower, LoadEnd, SharedError};
pub(crate) use key_locks::{KeyLocks, Ticket};

use crate::callback::{self, Obstacle};
use crate::raw::Loader;
use std::task::{Context, Poll};
use std::time::Instant;

/// What a key is held for.
#[derive(Clone, Copy)]
pub(crate) enum Work {
    Load,
    Update,
}

/// What the holder of a key is to a caller on the thread with that index.
pub(crate) fn obstacle(holder: Loader, work: Work, thread: usize) -> Obstacle {
    match (holder, work) {
        (Loader::Blocking(index) | Loader::Future(Some(index)), _) if index == thread => {
            Obstacle::OwnCall
        }
        (Loader::Blocking(_), Work::Load) => Obstacle::BlockingLoad,
        (Loader::Blocking(_), Work::Update) => Obstacle::BlockingUpdate,
        (Loader::Future(_), Work::Load) => Obstacle::FutureLoad,
        (Loader::Future(_), Work::Update) => Obstacle::FutureUpdate,
    }
}

/// Parks the thread until `poll` is ready. Still pending if the deadline passed.
pub(crate) fn block_on<T>(
    deadline: Option<Instant>,
    mut poll: impl FnMut(&Context<'_>) -> Poll<T>,
) -> Poll<T> {
    let _awaiting = callback::is_in_callback().then(callback::AwaitingLoad::begin);
    crate::util::block_on::block_on(deadline, |context| poll(context))
}
