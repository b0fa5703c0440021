//! A blocking miss: loading the value, or waiting for it.

use super::failure::ErrorRule;
use super::load_guard::{LoadOutcome, Loaded};
use super::{Cache, ReadMode};
use crate::budget::maintain;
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
        loop {
            match self.begin_or_join_load(
                &thread,
                hash,
                key,
                Loader::Blocking(thread.index()),
                mode,
            ) {
                LoadOutcome::Found(entry) => return Ok(entry),
                LoadOutcome::Load(guard) => {
                    let loaded =
                        guard.run::<E, Rule>(&thread, load, false).map_err(WaitError::Load)?;
                    self.admit_loaded(&thread, &loaded, mode);
                    return Ok(loaded.entry);
                }
                LoadOutcome::Wait(mut waiter) => match waiter.block(deadline, mode) {
                    Poll::Ready(Ok(entry)) => return Ok(entry),
                    Poll::Ready(Err(error)) => {
                        waiter.retry_unless_shared::<E, Rule>(error).map_err(WaitError::Load)?;
                    }
                    Poll::Pending => return Err(WaitError::TimedOut),
                },
            }
        }
    }

    #[inline(always)]
    pub(super) fn admit_loaded(&self, thread: &LocalHandle, loaded: &Loaded<V>, mode: ReadMode) {
        if loaded.is_stale {
            self.report_superseded(thread, &loaded.entry);
            // The placeholder was retired with no charge, and must not hold the value for long.
            maintain::reclaim(self.budget(), thread, self.layer.cleaner());
        } else {
            self.admit_or_unlink(thread, &loaded.entry, None, mode, Origin::Miss, loaded.nanos);
        }
    }
}
