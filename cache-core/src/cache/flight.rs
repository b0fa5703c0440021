//! The two roles in a miss: loading the key, or waiting for whoever is.

use super::{Cache, Mode};
use crate::callbacks;
use crate::counters::ThreadCounters;
use crate::raw::{Fresh, Header, Loader, Owned, PinnedEntry, Placeholder, Thread, Typed};
use crate::waiters::Registration;
use crate::{KeySpace, Lookup};
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};
use std::time::Instant;

/// Reading the clock twice costs as much as a trivial load, so such loads are only sampled.
const QUICK_LOAD_NANOS: u64 = 2_000;
const QUICK_LOADS_PER_TIMING: u8 = 32;

pub(super) enum Role<'a, V: Send + Sync + 'static, S: KeySpace> {
    /// The value turned up after all.
    Found(Owned<V>),
    Load(Flight<'a, V, S>),
    Wait(Waiter<'a, V, S>),
}

/// The duty to load a key. Dropped early, by a panic or a cancellation, it passes to a waiter.
pub(super) struct Flight<'a, V: Send + Sync + 'static, S: KeySpace> {
    pub(super) cache: &'a Cache<V, S>,
    /// `None` once it is filled.
    placeholder: Option<Placeholder<S, V>>,
    /// When the load began, if it is timed.
    started: Option<Instant>,
    /// How the load is counted if it ends now.
    pub(super) failure: Failure,
    is_async: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Failure {
    Panic,
    Error,
    Cancellation,
}

/// A value that other callers can see, and that has yet to be charged.
pub(super) struct Loaded<V> {
    pub(super) entry: Owned<V>,
    pub(super) pin: Option<PinnedEntry<V>>,
    /// Its key changed while it was loading, so it is not in the table.
    pub(super) is_stale: bool,
    pub(super) nanos: u64,
}

/// A wait for another caller's load. Dropped early, it counts as abandoned.
pub(super) struct Waiter<'a, V: Send + Sync + 'static, S: KeySpace> {
    pub(super) cache: &'a Cache<V, S>,
    /// `None` once the wait is over.
    placeholder: Option<Typed<S, V>>,
    registration: Registration,
}

impl<V: Send + Sync + 'static, S: KeySpace> Cache<V, S> {
    /// Starts loading a key, unless it is there or someone else has started.
    #[inline(always)]
    pub(super) fn take_role(
        &self,
        thread: &Thread,
        hash: u32,
        key: impl Lookup<S>,
        loader: Loader,
        mode: Mode,
    ) -> Role<'_, V, S> {
        loop {
            let fresh = Fresh::loading(self.meta().id.number, hash, key.to_stored(), loader);
            let present = match self.table.reserve(thread, fresh) {
                Ok(placeholder) => {
                    return Role::Load(Flight::begin(self, thread, placeholder, loader));
                }
                Err(present) => present,
            };
            if let Some(role) = self.join(thread, present, mode) {
                return role;
            }
        }
    }

    /// `None` if the caller should start again.
    #[cold]
    fn join(&self, thread: &Thread, present: Typed<S, V>, mode: Mode) -> Option<Role<'_, V, S>> {
        let loader = present.header().loader();
        if loader.is_none() {
            if present.header().state().is_cancelled() {
                return None;
            }
            let entry = present.into_owned().ok()?;
            self.count_hit(thread, entry.header(), mode);
            return Some(Role::Found(entry));
        }
        match loader {
            Some(Loader::Thread(index) | Loader::Future(Some(index)))
                if index == thread.index() =>
            {
                if callbacks::has_paused_loader() {
                    self.withdraw(thread, present.header());
                    return None;
                }
                std::panic::panic_any(
                    "a loader asked the cache for the key that it is loading".to_owned(),
                )
            }
            // The callback may be holding up the very thread that has to poll the future.
            Some(Loader::Future(_)) if callbacks::is_in_callback() => {
                self.withdraw(thread, present.header());
                None
            }
            _ => {
                self.counters(thread).waits.add(1);
                let registration = Registration::default();
                Some(Role::Wait(Waiter { cache: self, placeholder: Some(present), registration }))
            }
        }
    }
}

impl<'a, V: Send + Sync + 'static, S: KeySpace> Flight<'a, V, S> {
    #[inline(always)]
    fn begin(
        cache: &'a Cache<V, S>,
        thread: &Thread,
        placeholder: Placeholder<S, V>,
        loader: Loader,
    ) -> Self {
        let (counters, is_async) = (cache.counters(thread), matches!(loader, Loader::Future(_)));
        counters.loads_in_flight.add(1);
        cache.budget().expect(cache.state(), placeholder.header().hash());
        let mut flight = Self {
            cache,
            placeholder: Some(placeholder),
            started: None,
            failure: Failure::Panic,
            is_async,
        };
        if is_async {
            cache.meta().add_async_loads(1);
            cache.budget().fit_table(thread, cache.state());
        }
        match counters.untimed_loads_left.load(Relaxed).checked_sub(1) {
            Some(left) if !is_async => counters.untimed_loads_left.store(left, Relaxed),
            _ => flight.started = Some(Instant::now()),
        }
        flight
    }

    /// Says who is running the loader now.
    pub(super) fn set_loader(&self, loader: Loader) {
        if let Some(placeholder) = &self.placeholder {
            placeholder.header().set_loader(loader);
        }
    }

    /// Publishes the value and wakes the waiters. With `pin`, no eviction can come first.
    #[inline(always)]
    pub(super) fn fill(mut self, thread: &Thread, value: V, size: usize, pin: bool) -> Loaded<V> {
        let (cache, counters) = (self.cache, self.cache.counters(thread));
        let placeholder = self.placeholder.take().expect("a flight is filled once");
        let charge = cache.charge(size);
        let (entry, before, pin) = if pin {
            placeholder.fill_pinned(value, charge)
        } else {
            let (entry, before) = placeholder.fill(value, charge);
            (entry, before, None)
        };
        cache.budget().waiters.wake(entry.header(), before);
        self.count_end(counters);
        let nanos = self.started.map_or(0, |started| started.elapsed().as_nanos() as u64);
        counters.count_miss(size as u64, nanos.wrapping_mul(self.loads_timed(counters, nanos)));
        Loaded { entry, pin, is_stale: before.is_cancelled(), nanos }
    }

    /// How many loads this one's time stands for. Decides when the next is timed.
    #[inline]
    fn loads_timed(&self, counters: &ThreadCounters, nanos: u64) -> u64 {
        if self.started.is_none() || self.is_async {
            return 1;
        }
        let untimed_before = counters.untimed_loads.load(Relaxed);
        let untimed = if nanos < QUICK_LOAD_NANOS { QUICK_LOADS_PER_TIMING - 1 } else { 0 };
        counters.untimed_loads.store(untimed, Relaxed);
        counters.untimed_loads_left.store(untimed, Relaxed);
        u64::from(untimed_before) + 1
    }

    #[inline]
    fn count_end(&self, counters: &ThreadCounters) {
        counters.loads_in_flight.subtract(1);
        if self.is_async {
            self.cache.meta().add_async_loads(-1);
        }
    }

    #[cold]
    fn fail(&self, placeholder: &Header) {
        let thread = Thread::current();
        let counters = self.cache.counters(&thread);
        self.count_end(counters);
        match self.failure {
            Failure::Panic => counters.panics.add(1),
            Failure::Error => counters.errors.add(1),
            Failure::Cancellation => counters.abandoned.add(1),
        }
        self.cache.withdraw(&thread, placeholder);
    }
}

impl<V: Send + Sync + 'static, S: KeySpace> Drop for Flight<'_, V, S> {
    #[inline]
    fn drop(&mut self) {
        if let Some(placeholder) = &self.placeholder {
            self.fail(placeholder.header());
        }
    }
}

impl<V: Send + Sync + 'static, S: KeySpace> Waiter<'_, V, S> {
    /// Ready with the value, or with `None` if the caller should start again.
    pub(super) fn poll(&mut self, context: &Context<'_>) -> Poll<Option<Owned<V>>> {
        let Some(placeholder) = &self.placeholder else { return Poll::Ready(None) };
        let waiters = &self.cache.budget().waiters;
        let poll = waiters.poll(placeholder.header(), &mut self.registration, context);
        poll.map(|()| self.conclude(Mode::Normal))
    }

    /// Like [`Self::poll`], and pending only if the deadline has passed.
    pub(super) fn block(
        &mut self,
        deadline: Option<Instant>,
        mode: Mode,
    ) -> Poll<Option<Owned<V>>> {
        let Some(placeholder) = &self.placeholder else { return Poll::Ready(None) };
        let waiters = &self.cache.budget().waiters;
        // That loader may in turn be waiting for one that this callback is holding up.
        if callbacks::is_in_callback() && callbacks::may_hold_up_a_load() {
            let given_up = Instant::now() + callbacks::PATIENCE;
            if deadline.is_none_or(|deadline| given_up < deadline)
                && waiters
                    .block(placeholder.header(), &mut self.registration, Some(given_up))
                    .is_pending()
            {
                self.cache.withdraw(&Thread::current(), placeholder.header());
            }
        }
        let poll = waiters.block(placeholder.header(), &mut self.registration, deadline);
        poll.map(|()| self.conclude(mode))
    }

    fn conclude(&mut self, mode: Mode) -> Option<Owned<V>> {
        let (thread, placeholder) = (Thread::current(), self.placeholder.take()?);
        if placeholder.header().state().is_cancelled() {
            self.cache.counters(&thread).reattempts.add(1);
            return None;
        }
        self.cache.count_hit(&thread, placeholder.header(), mode);
        placeholder.into_owned().ok()
    }
}

impl<V: Send + Sync + 'static, S: KeySpace> Drop for Waiter<'_, V, S> {
    fn drop(&mut self) {
        if let Some(placeholder) = &self.placeholder {
            self.cache.budget().waiters.withdraw(placeholder.header(), &self.registration);
            self.cache.counters(&Thread::current()).abandoned.add(1);
        }
    }
}
