//! What an update holds while it decides, so that only another write can change its key.

use super::load_guard::LoadGuard;
use super::waiter::Waiter;
use super::{Cache, ReadMode};
use crate::raw::{Header, Loader, LocalHandle, PinnedEntry, Timer, Unlinked, ValueArc};
use crate::{Handle, KeyHasher, KeySpace, Lookup, Pinned};

/// No policy uses the mark of a placeholder.
const CLAIMED: u8 = 1;

pub(super) enum Claim<'a, V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> {
    Present(Seen<'a, V, S, H>),
    /// The update is the key's load.
    Absent(LoadGuard<'a, V, S, H>),
}

/// An entry that neither eviction nor expiry unlinks while this lives.
pub(super) struct Seen<'a, V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> {
    cache: &'a Cache<V, S, H>,
    entry: ValueArc<V>,
    /// `None` if the entry has as many pins as it can count.
    _pin: Option<Pinned<'a, V>>,
}

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Cache<V, S, H> {
    /// An error is a load to wait for, before trying again.
    pub(super) fn claim(
        &self,
        hash: u32,
        key: impl Lookup<S>,
        loader: Loader,
    ) -> Result<Claim<'_, V, S, H>, Waiter<'_, V, S, H>> {
        let thread = LocalHandle::current();
        loop {
            let found = self.hit(&thread, hash, key, ReadMode::Normal).map(|it| it.to_owned());
            if let Some(seen) = found.and_then(|entry| Seen::new(self, &thread, entry)) {
                return Ok(Claim::Present(seen));
            }
            let present = match self.begin_load(&thread, hash, key, loader) {
                Ok(guard) => match self.claim_absent(&thread, guard) {
                    Some(claim) => return Ok(claim),
                    None => continue,
                },
                Err(present) => present,
            };
            if present.value().is_none() {
                if let Some(waiter) = self.wait_for_load(&thread, present) {
                    return Err(waiter);
                }
            } else if self.has_expired(present.as_erased().borrow()) {
                // Another update holds it only if this one has gone on without its turn.
                present.as_erased().borrow().timer().inspect(|timer| timer.fire());
                self.take_entry(&thread, present.header());
                self.budget().free(present.into_erased());
            }
        }
    }

    /// `None` if the placeholder has been unlinked.
    pub(super) fn claim_absent<'a>(
        &'a self,
        thread: &LocalHandle,
        guard: LoadGuard<'a, V, S, H>,
    ) -> Option<Claim<'a, V, S, H>> {
        let placeholder = guard.placeholder()?;
        let bucket = self.state().table.lock(thread, placeholder.hash());
        placeholder.set_mark(CLAIMED);
        let is_linked = placeholder.state().is_loading();
        drop(bucket);
        if is_linked {
            return Some(Claim::Absent(guard));
        }
        guard.decline();
        None
    }
}

/// Whether it is the placeholder of an update. The caller holds the lock of its bucket.
pub(super) fn is_claimed(entry: &Header) -> bool {
    entry.mark() == CLAIMED && entry.state().is_loading()
}

/// Like [`is_claimed`], for an entry that the caller has just unlinked under that lock.
pub(super) fn was_claimed(entry: &Unlinked) -> bool {
    entry.header().mark() == CLAIMED && entry.before.is_loading()
}

impl<'a, V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Seen<'a, V, S, H> {
    /// `None` if the entry has been unlinked.
    fn new(cache: &'a Cache<V, S, H>, thread: &LocalHandle, entry: ValueArc<V>) -> Option<Self> {
        let pin = PinnedEntry::of_value(&entry).and_then(|pin| cache.hold(thread, pin));
        if let Some(timer) = entry.borrow().timer() {
            let _bucket = cache.state().table.lock(thread, entry.header().hash());
            timer.begin_update();
        }
        let seen = Self { cache, entry, _pin: pin };
        if seen.header().state().is_unlinked() { None } else { Some(seen) }
    }

    pub(super) fn header(&self) -> &Header {
        self.entry.header()
    }

    pub(super) fn handle(&self) -> Handle<V> {
        Handle(self.entry.clone())
    }
}

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Drop for Seen<'_, V, S, H> {
    fn drop(&mut self) {
        let timer = self.entry.borrow().timer();
        timer.inspect(|timer| timer.end_update());
        if timer.is_some_and(Timer::has_fired) {
            self.cache.expire(&LocalHandle::current(), self.entry.borrow());
        }
    }
}
