//! The miss: finding out whose turn it is, loading, and publishing the value.

use super::{Cache, Mode};
use crate::flight::{Delivery, FlightId, Waiter};
use crate::raw::{Thread, Typed};
use crate::{Handle, KeySpace, LayerStats, Lookup, Pinned, WaitError};
use std::sync::Arc;
use std::task::Poll;
use std::time::Instant;

/// Reading the clock twice costs as much as a trivial load, so such loads are only sampled.
const QUICK_LOAD_NANOS: u64 = 2_000;
const QUICK_LOADS_PER_TIMING: u8 = 32;

pub(super) enum Turn<'a, V: Send + Sync + 'static, S: KeySpace> {
    Found(Handle<V>),
    Load(Lead<'a, V, S>),
    Wait(Wait<'a, V, S>),
}

/// The duty to load a key. Dropped early, by a panic or a cancellation, it passes to a waiter.
pub(super) struct Lead<'a, V: Send + Sync + 'static, S: KeySpace> {
    cache: &'a Cache<V, S>,
    pub(super) flight: FlightId,
    hash: u32,
    /// When a timed load began, and how many loads it stands for.
    timer: Option<(Instant, u8)>,
    pub(super) state: LeadState,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum LeadState {
    /// In the loader, which only a panic leaves early.
    Running,
    Suspended,
    Failed,
    /// Counted as a miss; a listener or a bucket may still panic before the value is stored.
    Loaded,
    Landed,
}

/// A wait for another caller's load. Dropped early, it counts as abandoned.
pub(super) struct Wait<'a, V: Send + Sync + 'static, S: KeySpace> {
    cache: &'a Cache<V, S>,
    pub(super) waiter: Waiter,
    over: bool,
}

impl<V: Send + Sync + 'static, S: KeySpace> Cache<V, S> {
    #[inline(never)]
    pub(crate) fn load<E>(
        &self,
        key: impl Lookup<S>,
        mode: Mode,
        load: impl FnOnce() -> Result<(V, usize), E>,
    ) -> Result<Handle<V>, E> {
        self.load_until(key, mode, None, load).map_err(WaitError::into_load_error)
    }

    #[inline]
    pub(super) fn load_until<E>(
        &self,
        key: impl Lookup<S>,
        mode: Mode,
        deadline: Option<Instant>,
        load: impl FnOnce() -> Result<(V, usize), E>,
    ) -> Result<Handle<V>, WaitError<E>> {
        loop {
            match self.take_turn(key, mode, Some(Thread::current().index())) {
                Turn::Found(handle) => return Ok(handle),
                Turn::Load(lead) => {
                    return lead
                        .finish(key, mode, load(), |_| ())
                        .map(|(handle, _)| handle)
                        .map_err(WaitError::Load);
                }
                Turn::Wait(mut wait) => {
                    let Poll::Ready(outcome) = wait.waiter.block(deadline) else {
                        return Err(WaitError::TimedOut);
                    };
                    if let Some(handle) = wait.conclude(outcome, mode) {
                        return Ok(handle);
                    }
                }
            }
        }
    }

    #[inline(never)]
    pub(super) fn load_pinned<E>(
        &self,
        key: impl Lookup<S>,
        load: impl FnOnce() -> Result<(V, usize), E>,
    ) -> Result<Option<Pinned<'_, V>>, E> {
        loop {
            let found = match self.take_turn(key, Mode::Normal, Some(Thread::current().index())) {
                Turn::Found(handle) => Some(handle),
                Turn::Load(lead) => {
                    let pin = |entry: &Typed<S::Stored, V>| self.pin_owned(&entry.to_owned());
                    return Ok(lead.finish(key, Mode::Normal, load(), pin)?.1.flatten());
                }
                Turn::Wait(mut wait) => match wait.waiter.block(None) {
                    Poll::Ready(outcome) => wait.conclude(outcome, Mode::Normal),
                    Poll::Pending => None,
                },
            };
            if let Some(pinned) = found.and_then(|handle| self.pin_owned(&handle.0)) {
                return Ok(Some(pinned));
            }
        }
    }

    /// `thread` is the caller's if its loader will run on it without suspending.
    #[inline]
    pub(super) fn take_turn(
        &self,
        key: impl Lookup<S>,
        mode: Mode,
        thread: Option<usize>,
    ) -> Turn<'_, V, S> {
        let hash = key.hash_in(&self.keys);
        // Outlives the lock, so that an unused key is dropped outside it.
        let mut flight_key = Some(Box::new(key.to_stored()));
        let turn = self.layer.edit(|ledger, _| {
            ledger.expect_claim(self.layer.index, ledger.ghost_id(self.home, hash));
            let writer = &ledger.homes[self.home as usize].table;
            if let Some(entry) = self.table.find_exact(writer, hash, |stored| key.is(stored)) {
                return Some(Turn::Found(Handle(entry.into_owned())));
            }
            let books = &mut ledger.layers[self.layer.index];
            if let Some(flight) = ledger.flights.find(self.home, hash, |stored| key.is(stored)) {
                if flight.thread == Some(Thread::current().index())
                    || super::future::is_being_polled(self, flight.id)
                {
                    return None;
                }
                books.stats.waits += 1;
                return Some(Turn::Wait(Wait { cache: self, waiter: flight.join(), over: false }));
            }
            let flight = ledger.flights.start(self.home, hash, flight_key.take()?, thread);
            let timer =
                (books.untimed_loads == 0).then(|| (Instant::now(), books.loads_per_timing));
            books.untimed_loads = books.untimed_loads.saturating_sub(1);
            Some(Turn::Load(Lead { cache: self, flight, hash, timer, state: LeadState::Running }))
        });
        if let Some(Turn::Found(handle)) = &turn {
            self.count_hit(&Thread::current(), handle.0.header(), mode);
        }
        turn.expect("a loader asked the cache for the key that it is loading")
    }

    fn count(&self, count: impl FnOnce(&mut LayerStats)) {
        count(&mut self.layer.lock().layers[self.layer.index].stats);
    }
}

impl<V: Send + Sync + 'static, S: KeySpace> Lead<'_, V, S> {
    /// Stores the loader's result and hands it to the waiters. If the value is kept, `on_stored`
    /// sees it before anything can evict it.
    #[inline]
    pub(super) fn finish<E, R>(
        mut self,
        key: impl Lookup<S>,
        mode: Mode,
        loaded: Result<(V, usize), E>,
        on_stored: impl Fn(&Typed<S::Stored, V>) -> R,
    ) -> Result<(Handle<V>, Option<R>), E> {
        let (value, size) = loaded.inspect_err(|_| self.state = LeadState::Failed)?;
        let cache = self.cache;
        let layer = cache.layer.index;
        let timing = self.timer.map(|(start, loads)| (start.elapsed().as_nanos() as u64, loads));
        let mut entry = cache.new_entry(self.hash, key.to_stored(), value, size);
        let (mut claim, mut stored) = (None, None);
        loop {
            let done = cache.layer.edit(|ledger, chores| {
                if self.state != LeadState::Loaded {
                    self.state = LeadState::Loaded;
                    let books = &mut ledger.layers[layer];
                    books.stats.count_miss(
                        size as u64,
                        timing.map_or(0, |(nanos, loads)| nanos * u64::from(loads)),
                    );
                    if let Some((nanos, _)) = timing {
                        books.loads_per_timing =
                            if nanos < QUICK_LOAD_NANOS { QUICK_LOADS_PER_TIMING } else { 1 };
                        books.untimed_loads = books.loads_per_timing - 1;
                    }
                }
                // A flight is grounded when its key changes under it; the value is then stale.
                if ledger.flights.contains(self.flight) {
                    let nanos = timing.map_or(0, |(nanos, _)| nanos);
                    match cache.try_store(ledger, chores, &mut entry, &mut claim, mode, nanos) {
                        Poll::Pending => return false,
                        Poll::Ready(kept) => stored = kept.then(|| on_stored(&entry)),
                    }
                }
                if let Some(flight) = ledger.flights.end(self.flight) {
                    chores.retire(flight.landed(|| Arc::new(Handle(entry.to_owned()))));
                }
                self.state = LeadState::Landed;
                true
            });
            if done {
                return Ok((Handle(entry.into_owned()), stored));
            }
        }
    }
}

impl<V: Send + Sync + 'static, S: KeySpace> Drop for Lead<'_, V, S> {
    #[inline]
    fn drop(&mut self) {
        if self.state == LeadState::Landed {
            return;
        }
        let mut ledger = self.cache.layer.lock();
        let stats = &mut ledger.layers[self.cache.layer.index].stats;
        match self.state {
            LeadState::Running => stats.panics += 1,
            LeadState::Suspended => stats.abandoned += 1,
            LeadState::Failed => stats.errors += 1,
            LeadState::Loaded | LeadState::Landed => {}
        }
        let flight = ledger.flights.end(self.flight);
        drop(ledger);
        drop(flight);
    }
}

impl<V: Send + Sync + 'static, S: KeySpace> Wait<'_, V, S> {
    /// The value that the load delivered, or `None` to begin again.
    pub(super) fn conclude(mut self, outcome: Option<Delivery>, mode: Mode) -> Option<Handle<V>> {
        self.over = true;
        let handle = outcome.and_then(|delivery| delivery.downcast_ref::<Handle<V>>().cloned());
        match &handle {
            Some(handle) => self.cache.count_hit(&Thread::current(), handle.0.header(), mode),
            None => self.cache.count(|stats| stats.reattempts += 1),
        }
        handle
    }
}

impl<V: Send + Sync + 'static, S: KeySpace> Drop for Wait<'_, V, S> {
    fn drop(&mut self) {
        if !self.over {
            self.cache.count(|stats| stats.abandoned += 1);
        }
    }
}
