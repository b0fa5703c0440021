//! The start of a miss, and the load of the caller whose turn it is to load.

use super::failure::{ErrorRule, Failure};
use super::waiter::Waiter;
use super::{Cache, ReadMode};
use crate::budget::maintain;
use crate::callback::{self, CriticalSection};
use crate::counters::{Count, ThreadCounters};
use crate::inflight::SharedError;
use crate::raw::{
    EntryArc, Header, Loader, LocalHandle, NewEntry, PinnedEntry, Placeholder, State, ValueArc,
};
use crate::{KeyHasher, KeySpace, Lookup};
use std::task::Poll;

/// Reading the clock twice costs as much as a trivial load, so such loads are only sampled.
const QUICK_LOAD_NANOS: u64 = 2_000;
const QUICK_LOADS_PER_TIMING: u8 = 32;

pub(super) enum LoadOutcome<'a, V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> {
    /// The value turned up after all.
    Found(ValueArc<V>),
    Load(LoadGuard<'a, V, S, H>),
    Wait(Waiter<'a, V, S, H>),
}

/// The duty to load a key. Dropped early, by a panic or a cancellation, it passes to a waiter.
pub(super) struct LoadGuard<'a, V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> {
    cache: &'a Cache<V, S, H>,
    /// `None` once the load has ended.
    placeholder: Option<Placeholder<S, V>>,
    /// When the load began, if it is timed.
    started: Option<u64>,
    /// How the load is counted if it ends now.
    failure: Failure,
    is_async: bool,
}

pub(super) enum Progress<'a, V: Send + Sync + 'static, S: KeySpace, H: KeyHasher, E> {
    Ended(Result<Loaded<V>, E>),
    Suspended(LoadGuard<'a, V, S, H>),
}

/// A value that other callers can see, and that has yet to be charged.
pub(super) struct Loaded<V> {
    pub(super) entry: ValueArc<V>,
    pub(super) pin: Option<PinnedEntry<V>>,
    /// Its key changed while it was loading, so it is not in the table.
    pub(super) is_stale: bool,
    pub(super) nanos: u64,
}

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Cache<V, S, H> {
    /// Starts loading a key, unless it is there or someone else has started.
    #[inline(always)]
    pub(super) fn begin_or_join_load(
        &self,
        thread: &LocalHandle,
        hash: u32,
        key: impl Lookup<S>,
        loader: Loader,
        mode: ReadMode,
    ) -> LoadOutcome<'_, V, S, H> {
        loop {
            let present = match self.begin_load(thread, hash, key, loader) {
                Ok(guard) => return LoadOutcome::Load(guard),
                Err(present) => present,
            };
            if let Some(outcome) = self.join(thread, present, key, loader, mode) {
                return outcome;
            }
        }
    }

    /// Links a placeholder, or returns the entry that the key has.
    #[inline(always)]
    pub(super) fn begin_load(
        &self,
        thread: &LocalHandle,
        hash: u32,
        key: impl Lookup<S>,
        loader: Loader,
    ) -> Result<LoadGuard<'_, V, S, H>, EntryArc<S, V>> {
        let placeholder = self.table.reserve(thread, self.loading_entry(hash, key, loader))?;
        Ok(LoadGuard::begin(self, thread, placeholder, loader))
    }

    #[inline(always)]
    pub(super) fn loading_entry(
        &self,
        hash: u32,
        key: impl Lookup<S>,
        loader: Loader,
    ) -> NewEntry<S, V> {
        NewEntry::loading(self.meta().id.number, self.prefix, hash, key.to_stored(), loader)
    }

    /// Ends a load that will have no value.
    pub(super) fn give_up_load(
        &self,
        thread: &LocalHandle,
        placeholder: &Header,
        error: Option<SharedError>,
    ) {
        // No callback may run before the followers are told, since it could wait for one.
        let _section = CriticalSection::enter_for_loader();
        self.unlink_unadmitted(thread, placeholder);
        if placeholder.state().has_waiters() {
            self.budget().flights.end(placeholder, error);
        }
    }
}

impl<'a, V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> LoadGuard<'a, V, S, H> {
    #[inline(always)]
    pub(super) fn begin(
        cache: &'a Cache<V, S, H>,
        thread: &LocalHandle,
        placeholder: Placeholder<S, V>,
        loader: Loader,
    ) -> Self {
        let (counters, is_async) = (cache.counters(thread), matches!(loader, Loader::Future(_)));
        counters.add(Count::LoadsInFlight, 1);
        cache.prefetch_ghost(placeholder.header().hash());
        if is_async {
            cache.meta().add_async_loads(1);
            maintain::fit_table(cache.budget(), thread, cache.state());
        }
        let is_timed = is_async || counters.should_time_load();
        let started = is_timed.then(|| cache.budget().clock.now());
        Self { cache, placeholder: Some(placeholder), started, failure: Failure::Panic, is_async }
    }

    /// Runs the loader. The load has ended by the time that any callback runs.
    #[inline(always)]
    pub(super) fn run<E, Rule: ErrorRule<E>>(
        self,
        thread: &LocalHandle,
        load: impl FnOnce() -> Result<(V, usize), E>,
        pin: bool,
    ) -> Result<Loaded<V>, E> {
        let _section = CriticalSection::enter_for_loader();
        // Bound after the section, so that a panic ends the load first.
        let mut guard = self;
        match load() {
            Ok((value, size)) => Ok(guard.fill(thread, value, size, pin)),
            Err(error) => {
                guard.fail(Failure::Error, Rule::share(&error));
                Err(error)
            }
        }
    }

    pub(super) fn poll<E, Rule: ErrorRule<E>>(
        self,
        poll_loader: impl FnOnce() -> Poll<Result<(V, usize), E>>,
    ) -> Progress<'a, V, S, H, E> {
        let (thread, cache) = (LocalHandle::current(), self.cache);
        let section = CriticalSection::enter_for_loader();
        // Bound after the section, so that a panic ends the load first.
        let mut guard = self;
        guard.resume(&thread);
        match poll_loader() {
            Poll::Pending => {
                guard.suspend();
                Progress::Suspended(guard)
            }
            Poll::Ready(Err(error)) => {
                guard.fail(Failure::Error, Rule::share(&error));
                Progress::Ended(Err(error))
            }
            Poll::Ready(Ok((value, size))) => {
                let loaded = guard.fill(&thread, value, size, false);
                drop(section);
                cache.admit_loaded(&thread, &loaded, ReadMode::Normal);
                Progress::Ended(Ok(loaded))
            }
        }
    }

    pub(super) fn placeholder(&self) -> Option<&Header> {
        self.placeholder.as_ref().map(Placeholder::header)
    }

    pub(super) fn decline(mut self) {
        self.fail(Failure::Declined, None);
    }

    /// Comes before each poll of the loader, since helpers that start during it must know.
    pub(super) fn resume(&mut self, thread: &LocalHandle) {
        self.failure = Failure::Panic;
        callback::note_open_load();
        self.set_loader(Loader::Future(Some(thread.index())));
    }

    /// Follows a poll that left the loader pending.
    pub(super) fn suspend(&mut self) {
        self.failure = Failure::Cancellation;
        self.set_loader(Loader::Future(None));
    }

    /// Counts only a share of the time so far, for one of `loads` that were made together.
    pub(super) fn share_time(&mut self, loads: u64) {
        if let Some(started) = &mut self.started {
            let nanos = self.cache.budget().clock.now().saturating_sub(*started);
            *started += nanos - nanos / loads;
        }
    }

    /// Says who is running the loader now.
    fn set_loader(&self, loader: Loader) {
        if let Some(placeholder) = &self.placeholder {
            placeholder.header().set_loader(loader);
        }
    }

    /// Publishes the value and wakes the waiters. With `pin`, no eviction can come first.
    #[inline(always)]
    pub(super) fn fill(
        mut self,
        thread: &LocalHandle,
        value: V,
        size: usize,
        pin: bool,
    ) -> Loaded<V> {
        self.start_timer(thread, &value);
        let placeholder = self.placeholder.take().expect("a placeholder is filled once");
        let charge = self.cache.charge(size);
        let (entry, before, pin) = if pin {
            PinnedEntry::fill(placeholder, value, charge)
        } else {
            let (entry, before) = placeholder.fill(value, charge);
            (entry, before, None)
        };
        let nanos = self.finish(thread, &entry, before, size);
        Loaded { entry, pin, is_stale: before.is_unlinked(), nanos }
    }

    /// [Fills](Self::fill) an update's placeholder, or gives the value back if a removal has taken that.
    /// A reader may have found the placeholder before the removal, so it must then never get a value.
    pub(super) fn fill_unless_taken(
        mut self,
        thread: &LocalHandle,
        value: V,
        size: usize,
    ) -> Result<Loaded<V>, V> {
        self.start_timer(thread, &value);
        let hash = self.placeholder().expect("a placeholder is filled once").hash();
        let bucket = self.cache.state().table.lock(thread, hash);
        let Some(placeholder) = self.placeholder.take_if(|it| !it.header().state().is_taken())
        else {
            drop(bucket);
            self.decline();
            return Err(value);
        };
        let (entry, before) = placeholder.fill(value, self.cache.charge(size));
        drop(bucket);
        let nanos = self.finish(thread, &entry, before, size);
        Ok(Loaded { entry, pin: None, is_stale: before.is_unlinked(), nanos })
    }

    /// Comes while the load is still open, since it may run the user's code and panic.
    #[inline(always)]
    fn start_timer(&self, thread: &LocalHandle, value: &V) {
        if self.cache.expiry.is_some()
            && let Some(placeholder) = &self.placeholder
        {
            self.cache.start_timer(thread, placeholder.borrow(), value, None);
        }
    }

    /// Wakes the waiters of an entry that has been filled, counts its load, and returns how long that took.
    #[inline(always)]
    fn finish(&self, thread: &LocalHandle, entry: &ValueArc<V>, before: State, size: usize) -> u64 {
        let (cache, counters) = (self.cache, self.cache.counters(thread));
        if before.has_waiters() {
            cache.budget().flights.end(entry.header(), None);
        }
        self.count_end(counters);
        let (nanos, counted_nanos) = self.time(counters);
        counters.count_miss(size as u64, counted_nanos);
        nanos
    }

    /// About how long this load took, and the time of all the loads that it is counted for. Decides when
    /// the next is timed.
    #[inline]
    fn time(&self, counters: ThreadCounters<'_>) -> (u64, u64) {
        let Some(started) = self.started else { return (counters.quick_load_nanos(), 0) };
        let nanos = self.cache.budget().clock.now().saturating_sub(started);
        if self.is_async {
            return (nanos, nanos);
        }
        let untimed = if nanos < QUICK_LOAD_NANOS { QUICK_LOADS_PER_TIMING - 1 } else { 0 };
        let untimed_before = counters.skip_timing(untimed, nanos);
        (nanos, nanos.saturating_mul(u64::from(untimed_before) + 1))
    }

    #[inline]
    fn count_end(&self, counters: ThreadCounters<'_>) {
        counters.subtract(Count::LoadsInFlight, 1);
        if self.is_async {
            self.cache.meta().add_async_loads(-1);
        }
    }

    #[cold]
    pub(super) fn fail(&mut self, failure: Failure, shared_error: Option<SharedError>) {
        let Some(mut placeholder) = self.placeholder.take() else { return };
        let thread = LocalHandle::current();
        let counters = self.cache.counters(&thread);
        self.count_end(counters);
        let count = match failure {
            Failure::Panic => Count::Panics,
            Failure::Error => Count::Errors,
            Failure::Cancellation => Count::Abandoned,
            Failure::Declined => Count::Misses,
        };
        counters.add(count, 1);
        self.cache.note_absent(placeholder.header().hash());
        self.cache.add_absent_to_curve(placeholder.header().hash());

        let (state, address) = (placeholder.header().state(), placeholder.header().address());
        if shared_error.is_none() && state.has_waiters() && state.is_loading() {
            // No thread is running it until a follower takes it.
            placeholder.header().set_loader(Loader::Future(None));
            placeholder.header().set_mark(0);
            match self.cache.budget().flights.pass_on(address, placeholder) {
                Ok(()) => return,
                Err(unwanted) => placeholder = unwanted,
            }
        }
        self.cache.give_up_load(&thread, placeholder.header(), shared_error);
    }
}

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Drop for LoadGuard<'_, V, S, H> {
    #[inline]
    fn drop(&mut self) {
        if self.placeholder.is_some() {
            self.fail(self.failure, None);
        }
    }
}
