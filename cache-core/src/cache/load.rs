//! A blocking miss: loading the value, or waiting for it.

use super::failure::ErrorRule;
use super::flight::{Flight, Loaded, Role};
use super::{Cache, Mode};
use crate::policy::Origin;
use crate::raw::{Loader, Owned, Thread};
use crate::{CriticalSection, KeyHasher, KeySpace, Lookup, WaitError};
use std::task::Poll;
use std::time::Instant;

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Cache<V, S, H> {
    /// Everything that a read does when the quick look at its key did not find a value.
    #[inline(never)]
    pub(crate) fn load<E, Rule: ErrorRule<E>>(
        &self,
        hash: u32,
        key: impl Lookup<S>,
        mode: Mode,
        deadline: Option<Instant>,
        load: impl FnOnce() -> Result<(V, usize), E>,
    ) -> Result<Owned<V>, WaitError<E>> {
        let thread = Thread::current();
        loop {
            match self.take_role(&thread, hash, key, Loader::Thread(thread.index()), mode) {
                Role::Found(entry) => return Ok(entry),
                Role::Load(flight) => {
                    let loaded =
                        flight.run::<E, Rule>(&thread, load, false).map_err(WaitError::Load)?;
                    self.keep_loaded(&thread, &loaded, mode);
                    return Ok(loaded.entry);
                }
                Role::Wait(mut waiter) => match waiter.block(deadline, mode) {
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
    pub(super) fn keep_loaded(&self, thread: &Thread, loaded: &Loaded<V>, mode: Mode) {
        if loaded.is_stale {
            self.report_overtaken(thread, &loaded.entry);
            // The placeholder was retired with no charge, and must not hold the value for long.
            self.budget().reclaim(thread, &self.layer.state);
        } else {
            self.keep(thread, &loaded.entry, None, mode, Origin::Miss, loaded.nanos);
        }
    }
}

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Flight<'_, V, S, H> {
    /// Runs the loader. The flight has ended by the time that any callback runs.
    #[inline(always)]
    pub(super) fn run<E, Rule: ErrorRule<E>>(
        self,
        thread: &Thread,
        load: impl FnOnce() -> Result<(V, usize), E>,
        pin: bool,
    ) -> Result<Loaded<V>, E> {
        let _section = CriticalSection::enter_for_loader();
        // Bound after the section, so that a panic ends the flight first.
        let mut flight = self;
        match load() {
            Ok((value, size)) => Ok(flight.fill(thread, value, size, pin)),
            Err(error) => {
                flight.note_error::<E, Rule>(&error);
                Err(error)
            }
        }
    }
}
