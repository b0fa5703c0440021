//! Changing one key by what it holds, in one step as other callers see it.

use super::claim::{Claim, Seen};
use super::load_guard::LoadGuard;
use super::waiter::Waited;
use super::write::Stored;
use super::{Cache, ReadMode};
use crate::callback::{self, OpenUpdate, WaitRule, wait_rule};
use crate::inflight::Ticket;
use crate::raw::{Loader, LocalHandle, Overwrite};
use crate::{CriticalSection, Find, Handle, KeyHasher, KeySpace, Lookup};
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::Instant;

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

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Cache<V, S, H> {
    /// Keeps, replaces or removes a key's value as `decide` says, and returns the value that it
    /// left. It counts as a read.
    ///
    /// Updates of one key take turns, and wait for a load of it. If the value expires meanwhile, the
    /// update is still stored, and a load waits for it. `decide` runs as a loader does, and may use the
    /// cache for other keys.
    ///
    /// An insert or a removal does not wait. It counts as coming after the update, whose value is then
    /// not stored. But [`Self::remove`] gives its caller what the update saw, so the update then
    /// counts as [`Update::Keep`], and returns that too. Where no change may be lost, take the value
    /// with [`Self::remove_when`], which waits for its turn.
    ///
    /// ```
    /// use cache_core::{KeyedCache, Update};
    ///
    /// let visits = KeyedCache::<String, u64>::with_entry_limit(1000);
    /// let visit = || visits.update("/", |seen| Update::Replace(seen.map_or(1, |n| *n + 1), 0));
    /// std::thread::scope(|scope| (0..8).for_each(|_| drop(scope.spawn(visit))));
    /// assert_eq!(*visits.peek("/").unwrap(), 8);
    /// ```
    ///
    /// # Panics
    /// If `decide` panics, or loads or updates the same key. The key then stays as it is.
    #[doc(alias = "compute", alias = "upsert")]
    pub fn update(
        &self,
        key: impl Lookup<S>,
        decide: impl FnOnce(Option<Handle<V>>) -> Update<V>,
    ) -> Option<Handle<V>> {
        let (thread, hash) = (LocalHandle::current(), self.hash(key));
        let _section = CriticalSection::enter_for_loader();
        let mut ticket = self.join_updates(hash, key);
        block_for_turn(&mut ticket, &thread);
        let claim = loop {
            match self.claim(hash, key, Loader::Blocking(thread.index())) {
                Ok(claim) => break claim,
                Err(mut waiter) => {
                    if let Poll::Ready(Waited::Load(guard)) = waiter.block(&thread, None)
                        && let Some(claim) = self.claim_absent(&thread, guard)
                    {
                        break claim;
                    }
                }
            }
        };
        match claim {
            Claim::Present(seen) => {
                let update = decide(Some(seen.handle()));
                self.apply(key, &seen, update)
            }
            Claim::Absent(guard) => self.apply_to_absent(key, guard, decide(None)),
        }
    }

    /// [Updates](Self::update) a key as a future decides. If this call is cancelled, the key stays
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
    ///
    /// # Panics
    /// As [`Self::update`] does.
    pub async fn update_async<Decision: Future<Output = Update<V>>>(
        &self,
        key: impl Lookup<S>,
        decide: impl FnOnce(Option<Handle<V>>) -> Decision,
    ) -> Option<Handle<V>> {
        InSection { future: Some(self.update_in_turn(key, decide)), poller: None }.await
    }

    /// Removes one key if `should_remove` is true of its value, and returns that value. To sweep the
    /// whole cache, use [`Self::remove_if`].
    ///
    /// Unlike [`Self::remove`], it leaves a load of the key alone. It takes turns with updates, and asks
    /// again if an insert changes the value meanwhile.
    ///
    /// ```
    /// let versions = cache_core::Cache::<u32>::with_limit(1 << 20);
    /// versions.insert(7, 2, 0);
    /// assert_eq!(versions.remove_when(7, |&version| version < 2), None);
    /// assert_eq!(*versions.remove_when(7, |&version| version < 3).unwrap(), 2);
    /// ```
    ///
    /// # Panics
    /// If `should_remove` panics, or updates the same key. The key then stays as it is.
    pub fn remove_when(
        &self,
        key: impl Find<S>,
        mut should_remove: impl FnMut(&V) -> bool,
    ) -> Option<Handle<V>> {
        let (thread, hash) = (LocalHandle::current(), self.hash(key));
        let present = || Some(self.find(&thread, hash, key, ReadMode::Scan)?.to_owned());
        let _section = CriticalSection::enter_for_loader();
        let with_key = present()?.into_erased().downcast::<S, V>()?;
        let mut ticket = self.budget().key_locks.join(&with_key);
        block_for_turn(&mut ticket, &thread);
        loop {
            let entry = present().filter(|entry| should_remove(entry.value()))?;
            let is_removed = self.take_entry(&thread, entry.header());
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
        let (ticket, claim) = loop {
            let mut ticket = self.join_updates(hash, key);
            if rule_for_turn(&ticket, &LocalHandle::current()) != WaitRule::TakeOver {
                poll_fn(|context| ticket.poll(context)).await;
            }
            let mut waiter = match self.claim(hash, key, Loader::Future(None)) {
                Ok(claim) => break (ticket, claim),
                Err(waiter) => waiter,
            };
            // This may never be polled again, so it keeps no turn while it waits.
            drop(ticket);
            if let Waited::Load(guard) = poll_fn(|context| waiter.poll(context)).await
                && let Some(claim) = self.claim_absent(&LocalHandle::current(), guard)
            {
                // If another update has the turn, that one waits for the placeholder.
                let ticket = self.join_updates(hash, key);
                let _ = ticket.take_if_free(Loader::Future(None));
                break (ticket, claim);
            }
        };
        let present = if let Claim::Present(seen) = &claim { Some(seen.handle()) } else { None };
        let mut decision = pin!(async { decide(present).await });
        let mut poll_decision =
            |context: &mut Context<'_>| ticket.while_polled(|| decision.as_mut().poll(context));
        match claim {
            Claim::Present(seen) => self.apply(key, &seen, poll_fn(poll_decision).await),
            Claim::Absent(mut guard) => {
                let poll_as_loader = |context: &mut Context<'_>| {
                    guard.resume(&LocalHandle::current());
                    let polled = poll_decision(context);
                    if polled.is_pending() {
                        guard.suspend();
                    }
                    polled
                };
                let update = poll_fn(poll_as_loader).await;
                self.apply_to_absent(key, guard, update)
            }
        }
    }

    fn join_updates(&self, hash: u32, key: impl Lookup<S>) -> Ticket<'_> {
        let with_key = self.loading_entry(hash, key, Loader::Future(None)).into_typed();
        self.budget().key_locks.join(&with_key)
    }

    fn apply(
        &self,
        key: impl Lookup<S>,
        seen: &Seen<'_, V, S, H>,
        update: Update<V>,
    ) -> Option<Handle<V>> {
        let (thread, header) = (LocalHandle::current(), seen.header());
        let (left, was_first) = match update {
            Update::Keep => return Some(seen.handle()),
            Update::Remove => (None, self.take_entry(&thread, header)),
            Update::Replace(value, size) => {
                let new_entry = self.ready_entry(header.hash(), key.to_stored(), value, size);
                let (entry, stored) = self.store(&thread, new_entry, None, Overwrite::Only(header));
                (Some(Handle(entry)), stored != Stored::Superseded)
            }
        };
        if !was_first && header.state().is_taken() { Some(seen.handle()) } else { left }
    }

    fn apply_to_absent(
        &self,
        key: impl Lookup<S>,
        guard: LoadGuard<'_, V, S, H>,
        update: Update<V>,
    ) -> Option<Handle<V>> {
        let Update::Replace(value, size) = update else {
            guard.decline();
            return None;
        };
        let thread = LocalHandle::current();
        match guard.fill_unless_taken(&thread, value, size) {
            Ok(loaded) => {
                self.admit_loaded(&thread, &loaded, ReadMode::Normal);
                Some(Handle(loaded.entry))
            }
            Err(value) => {
                let unstored = self.ready_entry(self.hash(key), key.to_stored(), value, size);
                let unstored = unstored.into_typed().into_erased();
                self.report_superseded(&thread, &unstored);
                self.budget().free(unstored);
                None
            }
        }
    }
}

/// # Panics
/// If a call further up this thread's stack has the turn, where it could only hang.
fn rule_for_turn(ticket: &Ticket<'_>, thread: &LocalHandle) -> WaitRule {
    let rule = ticket.obstacle(thread).map_or(WaitRule::Wait, wait_rule);
    assert!(
        rule != WaitRule::SelfDeadlock,
        "an update asked the cache to update the key that it is deciding on"
    );
    rule
}

/// A callback that may be holding up the turn's holder goes on without it. Of two updates that saw one
/// value, the later to end then counts as `Keep`.
fn block_for_turn(ticket: &mut Ticket<'_>, thread: &LocalHandle) {
    let deadline = match rule_for_turn(ticket, thread) {
        WaitRule::TakeOver => return,
        WaitRule::WaitFor(timeout) => Some(Instant::now() + timeout),
        WaitRule::Wait | WaitRule::SelfDeadlock => None,
    };
    let _ = ticket.block(thread, deadline);
}

pin_project_lite::pin_project! {
    /// Polls and drops a future in a critical section, so that no callback runs while it has a turn.
    struct InSection<F> {
        #[pin]
        future: Option<F>,
        poller: Option<OpenUpdate>,
    }

    impl<F> PinnedDrop for InSection<F> {
        fn drop(this: Pin<&mut Self>) {
            let _section = CriticalSection::enter_for_loader();
            this.project().future.set(None);
        }
    }
}

impl<F: Future> Future for InSection<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        let _section = CriticalSection::enter_for_loader();
        callback::note_open_load();
        let this = self.project();
        *this.poller = OpenUpdate::on_this_thread();
        let polled =
            this.future.as_pin_mut().expect("it is there until it is dropped").poll(context);
        if polled.is_ready() {
            *this.poller = None;
        }
        polled
    }
}
