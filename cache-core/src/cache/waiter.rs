//! Waiting for another caller's load.

use super::failure::ErrorRule;
use super::{Cache, ReadMode};
use crate::counters::Count;
use crate::callback::{Obstacle, WaitRule, wait_rule};
use crate::inflight::{Registration, SharedError, block_on};
use crate::raw::{EntryArc, LocalHandle, ValueArc};
use crate::{KeyHasher, KeySpace};
use std::task::{Context, Poll};
use std::time::Instant;

/// A wait for another caller's load. Dropped early, it counts as abandoned.
pub(super) struct Waiter<'a, V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> {
    pub(super) cache: &'a Cache<V, S, H>,
    /// `None` once the wait is over.
    placeholder: Option<EntryArc<S, V>>,
    registration: Registration,
}

/// How a wait ended: with the value, or else perhaps with the load's error.
pub(super) type Outcome<V> = Result<ValueArc<V>, Option<SharedError>>;

impl<'a, V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Waiter<'a, V, S, H> {
    pub(super) fn new(cache: &'a Cache<V, S, H>, placeholder: EntryArc<S, V>) -> Self {
        Self { cache, placeholder: Some(placeholder), registration: Registration::default() }
    }

    pub(super) fn poll(&mut self, context: &Context<'_>) -> Poll<Outcome<V>> {
        self.poll_load(context).map(|()| self.conclude(ReadMode::Normal))
    }

    /// Like [`Self::poll`], and pending only if the deadline has passed.
    pub(super) fn block(&mut self, deadline: Option<Instant>, mode: ReadMode) -> Poll<Outcome<V>> {
        self.block_on_load(deadline).map(|()| self.conclude(mode))
    }

    /// Like [`Self::poll`], for a caller that will look for the key again in any case.
    pub(super) fn poll_until_over(&mut self, context: &Context<'_>) -> Poll<()> {
        self.poll_load(context).map(|()| drop(self.leave()))
    }

    pub(super) fn block_until_over(&mut self) {
        let _ = self.block_on_load(None);
        drop(self.leave());
    }

    /// Gives the caller the load's error if it shares that. Otherwise it should start again.
    pub(super) fn retry_unless_shared<E, Rule: ErrorRule<E>>(
        &self,
        error: Option<SharedError>,
    ) -> Result<(), E> {
        let counters = self.cache.counters(&LocalHandle::current());
        let Some(error) = error.and_then(Rule::receive) else {
            counters.add(Count::Reattempts, 1);
            return Ok(());
        };
        counters.add(Count::Errors, 1);
        Err(error)
    }

    fn poll_load(&mut self, context: &Context<'_>) -> Poll<()> {
        let Some(placeholder) = &self.placeholder else { return Poll::Ready(()) };
        self.cache.budget().waiters.poll(placeholder.header(), &mut self.registration, context)
    }

    fn block_on_load(&mut self, deadline: Option<Instant>) -> Poll<()> {
        if let WaitRule::WaitFor(timeout) = wait_rule(Obstacle::BlockingCall)
            && deadline.is_none_or(|deadline| Instant::now() + timeout < deadline)
        {
            let waited =
                block_on(Some(Instant::now() + timeout), |context| self.poll_load(context));
            if let (Poll::Pending, Some(placeholder)) = (waited, &self.placeholder) {
                self.cache.unlink_unadmitted(&LocalHandle::current(), placeholder.header());
            }
        }
        block_on(deadline, |context| self.poll_load(context))
    }

    fn conclude(&mut self, mode: ReadMode) -> Outcome<V> {
        let entry = self.leave()?.into_owned().map_err(|_| None)?;
        self.cache.count_hit(&LocalHandle::current(), entry.header(), mode);
        Ok(entry)
    }

    /// Ends a wait for a load that is over, and returns its entry unless it was cancelled.
    fn leave(&mut self) -> Result<EntryArc<S, V>, Option<SharedError>> {
        let placeholder = self.placeholder.take().ok_or(None)?;
        if !placeholder.header().state().is_cancelled() {
            return Ok(placeholder);
        }
        Err(self.cache.budget().waiters.deregister(placeholder.header(), &self.registration))
    }
}

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Drop for Waiter<'_, V, S, H> {
    fn drop(&mut self) {
        if let Some(placeholder) = &self.placeholder {
            self.cache.budget().waiters.deregister(placeholder.header(), &self.registration);
            self.cache.counters(&LocalHandle::current()).add(Count::Abandoned, 1);
        }
    }
}
