//! What a caller does when it wants to load a key, and finds another caller's entry there.

use super::load_guard::{LoadGuard, LoadOutcome};
use super::{Cache, ReadMode};
use crate::callback::{self, Obstacle, WaitRule, wait_rule};
use crate::counters::Count;
use crate::inflight::monitor::CallerKind;
use crate::inflight::{Follower, LoadEnd, SharedError, Ticket, Work, block_on, obstacle};
use crate::raw::{EntryArc, Loader, LocalHandle, Placeholder, ValueArc};
use crate::{KeyHasher, KeySpace, Lookup};
use std::task::{Context, Poll};
use std::time::Instant;

/// A wait for another caller. Dropped early, it counts as abandoned.
pub(super) struct Waiter<'a, V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> {
    pub(super) cache: &'a Cache<V, S, H>,
    /// `None` once the wait is over.
    awaited: Option<Box<Awaited<'a, V, S>>>,
}

enum Awaited<'a, V, S> {
    Load(EntryArc<S, V>, Follower),
    /// The key's value has expired, and an update that saw it has yet to end.
    Update(Ticket<'a>),
}

/// How a wait ended.
pub(super) enum Waited<'a, V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> {
    Value(ValueArc<V>),
    /// The loader has failed, and this caller loads in its place.
    Load(LoadGuard<'a, V, S, H>),
    /// The caller starts again, unless it shares the error.
    Nothing(Option<SharedError>),
}

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Cache<V, S, H> {
    /// For a read. `None` if it should start again.
    #[cold]
    pub(super) fn join(
        &self,
        thread: &LocalHandle,
        present: EntryArc<S, V>,
        key: impl Lookup<S>,
        loader: Loader,
        mode: ReadMode,
    ) -> Option<LoadOutcome<'_, V, S, H>> {
        let (hash, key_locks) = (present.header().hash(), &self.budget().key_locks);
        let load_aside = || {
            let placeholder = self.loading_entry(hash, key, loader).into_unlinked_placeholder();
            Some(LoadOutcome::Load(LoadGuard::begin(self, thread, placeholder, loader)))
        };
        let Some(entry) = present.to_owned() else {
            // Taking the load over would undo an update, if that is whose it is.
            let is_being_updated = || key_locks.join(&present).obstacle(thread).is_some();
            if callback::is_in_callback() && is_being_updated() {
                return load_aside();
            }
            return self.wait_for_load(thread, present).map(LoadOutcome::Wait);
        };
        if self.is_live(entry.borrow(), entry.value(), mode) {
            self.count_hit(thread, entry.header(), mode);
            return Some(LoadOutcome::Found(entry));
        }
        self.expire(thread, entry.borrow());
        drop(entry);
        if present.header().state().is_unlinked() {
            self.budget().free(present.into_erased());
            return None;
        }
        let ticket = key_locks.join(&present);
        if ticket.obstacle(thread).is_some_and(|obstacle| wait_rule(obstacle) != WaitRule::Wait) {
            return load_aside();
        }
        Some(LoadOutcome::Wait(Waiter::new(self, thread, Awaited::Update(ticket))))
    }

    /// `None` if the caller should start again.
    pub(super) fn wait_for_load(
        &self,
        thread: &LocalHandle,
        placeholder: EntryArc<S, V>,
    ) -> Option<Waiter<'_, V, S, H>> {
        match wait_rule(obstacle(placeholder.header().loader()?, Work::Load, thread.index())) {
            WaitRule::SelfDeadlock => std::panic::panic_any(
                "a loader asked the cache for the key that it is loading".to_owned(),
            ),
            WaitRule::TakeOver => {
                self.take_over(thread, placeholder.header());
                None
            }
            WaitRule::Wait | WaitRule::WaitFor(_) => {
                let follower = self.budget().flights.join(placeholder.header())?;
                Some(Waiter::new(self, thread, Awaited::Load(placeholder, follower)))
            }
        }
    }
}

impl<'a, V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Waiter<'a, V, S, H> {
    fn new(cache: &'a Cache<V, S, H>, thread: &LocalHandle, awaited: Awaited<'a, V, S>) -> Self {
        cache.counters(thread).add(Count::Waits, 1);
        Self { cache, awaited: Some(Box::new(awaited)) }
    }

    pub(super) fn poll(&mut self, context: &Context<'_>) -> Poll<Waited<'a, V, S, H>> {
        let end = match self.awaited.as_deref_mut() {
            Some(Awaited::Load(_, follower)) => follower.poll(context, CallerKind::Future),
            Some(Awaited::Update(ticket)) => ticket.poll(context).map(|()| LoadEnd::Over(None)),
            None => Poll::Ready(LoadEnd::Over(None)),
        };
        end.map(|end| self.conclude(&LocalHandle::current(), end, Loader::Future(None)))
    }

    /// Like [`Self::poll`], and pending only if the deadline has passed.
    pub(super) fn block(
        &mut self,
        thread: &LocalHandle,
        deadline: Option<Instant>,
    ) -> Poll<Waited<'a, V, S, H>> {
        let patience = match wait_rule(Obstacle::BlockingLoad) {
            WaitRule::WaitFor(timeout) => Some(Instant::now() + timeout),
            _ => None,
        };
        let end = match self.awaited.as_deref_mut() {
            Some(Awaited::Load(placeholder, follower)) => {
                let earlier = deadline.into_iter().chain(patience).min();
                let end = block_on(earlier, |context| follower.poll(context, CallerKind::Thread));
                if end.is_pending() && earlier != deadline {
                    self.cache.take_over(thread, placeholder.header());
                    self.leave(thread, Count::Reattempts);
                    return Poll::Ready(Waited::Nothing(None));
                }
                end
            }
            Some(Awaited::Update(ticket)) => {
                ticket.block(thread, deadline).map(|()| LoadEnd::Over(None))
            }
            None => Poll::Ready(LoadEnd::Over(None)),
        };
        end.map(|end| self.conclude(thread, end, Loader::Blocking(thread.index())))
    }

    fn conclude(
        &mut self,
        thread: &LocalHandle,
        end: LoadEnd<Placeholder<S, V>>,
        loader: Loader,
    ) -> Waited<'a, V, S, H> {
        let (value, has_seen_failure) = match self.awaited.take().as_deref() {
            Some(Awaited::Load(entry, follower)) => (entry.to_owned(), follower.has_seen_failure()),
            Some(Awaited::Update(_)) | None => (None, false),
        };
        let waited = match end {
            LoadEnd::Over(error) => value.map_or(Waited::Nothing(error), Waited::Value),
            LoadEnd::Inherited(placeholder) => {
                placeholder.header().set_loader(loader);
                Waited::Load(LoadGuard::begin(self.cache, thread, placeholder, loader))
            }
        };
        if has_seen_failure || matches!(waited, Waited::Nothing(None)) {
            self.cache.counters(thread).add(Count::Reattempts, 1);
        }
        waited
    }

    /// Ends the wait early, and counts that as `outcome`.
    fn leave(&mut self, thread: &LocalHandle, outcome: Count) {
        let Some(awaited) = self.awaited.take() else { return };
        self.cache.counters(thread).add(outcome, 1);
        if let Awaited::Load(_, follower) = &*awaited
            && let Some(placeholder) = follower.leave::<Placeholder<S, V>>()
        {
            self.cache.give_up_load(thread, placeholder.header(), None);
        }
    }
}

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Drop for Waiter<'_, V, S, H> {
    fn drop(&mut self) {
        if self.awaited.is_some() {
            self.leave(&LocalHandle::current(), Count::Abandoned);
        }
    }
}
