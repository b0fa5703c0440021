//! A blocking miss: loading the value, or waiting for it.

use super::failure::ErrorRule;
use super::load_guard::{LoadOutcome, Loaded};
use super::waiter::Waited;
use super::{Cache, ReadMode};
use crate::budget::maintain;
use crate::counters::Count;
use crate::curve::Use;
use crate::inflight::SharedError;
use crate::policy::Origin;
use crate::raw::{Loader, LocalHandle, ValueArc};
use crate::{KeyHasher, KeySpace, Lookup, WaitError};
use std::task::Poll;
use std::time::Instant;

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Cache<V, S, H> {
    /// Everything that a read does when the quick look at its key did not find a value.
    #[inline(never)]
    pub(crate) fn load<E, Rule: ErrorRule<E>>(
        &self,
        hash: u32,
        key: impl Lookup<S>,
        mode: ReadMode,
        deadline: Option<Instant>,
        load: impl FnOnce() -> Result<(V, usize), E>,
    ) -> Result<ValueArc<V>, WaitError<E>> {
        let thread = LocalHandle::current();
        let loader = Loader::Blocking(thread.index());
        let guard = loop {
            let mut waiter = match self.begin_or_join_load(&thread, hash, key, loader, mode) {
                LoadOutcome::Found(entry) => return Ok(entry),
                LoadOutcome::Load(guard) => break guard,
                LoadOutcome::Wait(waiter) => waiter,
            };
            match waiter.block(&thread, deadline) {
                Poll::Ready(Waited::Value(entry)) => {
                    self.count_hit(&thread, entry.header(), mode);
                    return Ok(entry);
                }
                Poll::Ready(Waited::Load(guard)) => break guard,
                Poll::Ready(Waited::Nothing(error)) => {
                    self.retry_unless_shared::<E, Rule>(error).map_err(WaitError::Load)?;
                }
                Poll::Pending => return Err(WaitError::TimedOut),
            }
        };
        let loaded = guard.run::<E, Rule>(&thread, load, false).map_err(WaitError::Load)?;
        self.admit_loaded(&thread, &loaded, mode);
        Ok(loaded.entry)
    }

    /// Gives a caller who has waited the load's error, if it shares that.
    pub(super) fn retry_unless_shared<E, Rule: ErrorRule<E>>(
        &self,
        error: Option<SharedError>,
    ) -> Result<(), E> {
        let Some(error) = error else { return Ok(()) };
        let (thread, received) = (LocalHandle::current(), Rule::receive(error));
        let outcome = if received.is_some() { Count::Errors } else { Count::Reattempts };
        self.counters(&thread).add(outcome, 1);
        received.map_or(Ok(()), Err)
    }

    #[inline(always)]
    pub(super) fn admit_loaded(&self, thread: &LocalHandle, loaded: &Loaded<V>, mode: ReadMode) {
        if loaded.is_stale {
            self.report_superseded(thread, loaded.entry.as_erased());
            // The placeholder was retired with no charge, and must not hold the value for long.
            maintain::reclaim(self.budget(), thread, self.layer.cleaner());
        } else {
            let Loaded { entry, nanos, .. } = loaded;
            self.admit_or_unlink(thread, entry, None, mode, Origin::Miss, Some(*nanos));
            self.add_to_curve(thread, entry.header(), Use::Load(*nanos));
        }
    }
}
