//! Changing one key by what it holds, in one step as other callers see it.

use super::failure::Declined;
use super::load_guard::{LoadGuard, LoadOutcome, Progress};
use super::waiter::Waiter;
use super::{Cache, Cause, ReadMode};
use crate::callback;
use crate::inflight::Ticket;
use crate::raw::{Loader, LocalHandle, NewEntry, PinnedEntry, Prefix, ValueArc};
use crate::{CriticalSection, Find, Handle, KeyHasher, KeySpace, Lookup, Pinned};
use std::future::poll_fn;
use std::pin::pin;
use std::task::{Context, Poll};

/// What an [update](Cache::update) does with its key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Update<V> {
    /// Leaves it as it is, present or absent.
    Keep,
    /// Stores a value, of so many heap bytes.
    Replace(V, usize),
    /// Removes it.
    Remove,
}

/// What an update has found, and holds while it decides.
enum Held<'a, V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> {
    /// The pin keeps eviction from passing for another caller's removal.
    Present(ValueArc<V>, Option<Pinned<'a, V>>),
    Absent(LoadGuard<'a, V, S, H>),
}

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Cache<V, S, H> {
    /// Keeps, replaces or removes a key's value as `decide` says, and returns the value that it
    /// left. It counts as a read.
    ///
    /// Updates of one key take turns, in the order of their calls, and wait for a load of it. An
    /// insert or a removal does not wait: it counts as coming after the update, whose value is then
    /// not stored, unless the value that it saw had expired by the time of that removal. `decide` runs
    /// as a loader does, and may use the cache for other keys.
    ///
    /// ```
    /// use cache_core::{KeyedCache, Update};
    ///
    /// let visits = KeyedCache::<String, u64>::with_entry_limit(1000);
    /// let visit = || visits.update("/", |seen| Update::Replace(seen.map_or(1, |n| *n + 1), 0));
    /// std::thread::scope(|scope| (0..8).for_each(|_| drop(scope.spawn(visit))));
    /// assert_eq!(*visits.peek("/").unwrap(), 8);
    /// ```
    pub fn update(
        &self,
        key: impl Lookup<S>,
        decide: impl FnOnce(Option<Handle<V>>) -> Update<V>,
    ) -> Option<Handle<V>> {
        let (thread, hash) = (LocalHandle::current(), self.hash(key));
        let _section = CriticalSection::enter_for_loader();
        let ticket = self.join_updates(hash, key, Some(thread.index()));
        ticket.block();
        let held = loop {
            match self.hold_key(hash, key, Loader::Blocking(thread.index())) {
                Ok(held) => break held,
                Err(mut waiter) => waiter.block_until_over(),
            }
        };
        match held {
            Held::Present(entry, _pin) => {
                let update = decide(Some(Handle(entry.clone())));
                self.apply(key, entry, update)
            }
            Held::Absent(guard) => {
                let load = || decide(None).into_load();
                let loaded = guard.run::<_, Declined>(&thread, load, false).ok()?;
                self.admit_loaded(&thread, &loaded, ReadMode::Normal);
                Some(Handle(loaded.entry))
            }
        }
    }

    /// Like [`Self::update`], with a future that decides. If this call is cancelled, the key stays
    /// as it is and the next update has its turn.
    ///
    /// ```
    /// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
    /// use cache_core::{Cache, Update};
    ///
    /// let stock = Cache::<u32>::with_entry_limit(1000);
    /// stock.insert(7, 1, 0);
    /// let left = stock.update_async(7, async |count| match count {
    ///     Some(count) if *count > 1 => Update::Replace(*count - 1, 0),
    ///     _ => Update::Remove,
    /// });
    /// assert_eq!(left.await, None);
    /// # });
    /// ```
    pub async fn update_async<Decision: Future<Output = Update<V>>>(
        &self,
        key: impl Lookup<S>,
        decide: impl FnOnce(Option<Handle<V>>) -> Decision,
    ) -> Option<Handle<V>> {
        let mut update = pin!(self.update_in_turn(key, decide));
        let poll_in_section = |context: &mut Context<'_>| {
            let _section = CriticalSection::enter_for_loader();
            callback::note_open_load();
            update.as_mut().poll(context)
        };
        poll_fn(poll_in_section).await
    }

    /// Removes a key if `should_remove` is true of its value, and returns that value. Unlike
    /// [`Self::remove`], it leaves a load of the key alone. It takes turns with updates, and asks
    /// again if an insert changes the value meanwhile.
    ///
    /// ```
    /// let versions = cache_core::Cache::<u32>::with_limit(1 << 20);
    /// versions.insert(7, 2, 0);
    /// assert_eq!(versions.remove_when(7, |&version| version < 2), None);
    /// assert_eq!(*versions.remove_when(7, |&version| version < 3).unwrap(), 2);
    /// ```
    pub fn remove_when(
        &self,
        key: impl Find<S>,
        mut should_remove: impl FnMut(&V) -> bool,
    ) -> Option<Handle<V>> {
        let (thread, hash) = (LocalHandle::current(), self.hash(key));
        let present = || Some(self.find(&thread, hash, key, ReadMode::Scan)?.to_owned());
        let _section = CriticalSection::enter_for_loader();
        let with_key = present()?.into_erased().downcast::<S, V>()?;
        let ticket = self.budget().key_locks.join(with_key, Some(thread.index()));
        ticket.block();
        loop {
            let entry = present().filter(|entry| should_remove(entry.value()))?;
            let is_removed = self.remove_entry(&thread, entry.header(), Cause::Removed);
            if is_removed {
                return Some(Handle(entry));
            }
        }
    }

    async fn update_in_turn<Decision: Future<Output = Update<V>>>(
        &self,
        key: impl Lookup<S>,
        decide: impl FnOnce(Option<Handle<V>>) -> Decision,
    ) -> Option<Handle<V>> {
        let hash = self.hash(key);
        let ticket = self.join_updates(hash, key, None);
        poll_fn(|context| ticket.poll(context)).await;
        let held = loop {
            match self.hold_key(hash, key, Loader::Future(None)) {
                Ok(held) => break held,
                Err(mut waiter) => poll_fn(|context| waiter.poll_until_over(context)).await,
            }
        };
        let mut guard = match held {
            Held::Present(entry, _pin) => {
                let update = decide(Some(Handle(entry.clone()))).await;
                return self.apply(key, entry, update);
            }
            Held::Absent(guard) => Some(guard),
        };
        let mut load = pin!(async { decide(None).await.into_load() });
        poll_fn(|context| {
            let Some(open) = guard.take() else { return Poll::Ready(None) };
            match open.poll::<_, Declined>(|| load.as_mut().poll(context)) {
                Progress::Ended(loaded) => Poll::Ready(loaded.ok().map(Handle)),
                Progress::Suspended(open) => {
                    guard = Some(open);
                    Poll::Pending
                }
            }
        })
        .await
    }

    fn join_updates(&self, hash: u32, key: impl Lookup<S>, thread: Option<usize>) -> Ticket<'_> {
        let (cache, key) = (self.meta().id.number, key.to_stored());
        let unlinked =
            NewEntry::<S, V>::loading(cache, Prefix::None, hash, key, Loader::Future(None));
        self.budget().key_locks.join(unlinked.into_typed(), thread)
    }

    /// An error is a load to wait for, before trying again.
    fn hold_key(
        &self,
        hash: u32,
        key: impl Lookup<S>,
        loader: Loader,
    ) -> Result<Held<'_, V, S, H>, Waiter<'_, V, S, H>> {
        let thread = LocalHandle::current();
        loop {
            let entry = match self.find_or_begin_load(&thread, hash, key, loader) {
                LoadOutcome::Found(entry) => entry,
                LoadOutcome::Load(guard) => return Ok(Held::Absent(guard)),
                LoadOutcome::Wait(waiter) => return Err(waiter),
            };
            let pin =
                PinnedEntry::of_value(&entry).map(|pin| Pinned::new(pin, &self.layer, &thread));
            if pin.is_some() || !entry.header().state().is_unlinked() {
                return Ok(Held::Present(entry, pin));
            }
        }
    }

    fn apply(
        &self,
        key: impl Lookup<S>,
        seen: ValueArc<V>,
        update: Update<V>,
    ) -> Option<Handle<V>> {
        let thread = LocalHandle::current();
        match update {
            Update::Keep => Some(Handle(seen)),
            Update::Remove => {
                self.remove_entry(&thread, seen.header(), Cause::Removed);
                None
            }
            Update::Replace(value, size) => {
                let new_entry =
                    self.ready_entry(seen.header().hash(), key.to_stored(), value, size);
                Some(Handle(self.replace(&thread, &seen, new_entry)))
            }
        }
    }
}

impl<V> Update<V> {
    /// For a key that is absent.
    fn into_load(self) -> Result<(V, usize), ()> {
        match self {
            Self::Replace(value, size) => Ok((value, size)),
            Self::Keep | Self::Remove => Err(()),
        }
    }
}
