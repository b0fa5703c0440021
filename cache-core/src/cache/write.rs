//! Changing one key. Each change also cancels a load of that key, whose value would be stale.

use super::{Cache, Cause, ReadMode};
use crate::counters::Count;
use crate::budget::{Admission, remove};
use crate::listener::QueuedNotification;
use crate::policy::Origin;
use crate::raw::{Header, LocalHandle, NewEntry, Timer, Unlinked, ValueArc};
use crate::{Find, Handle, KeyHasher, KeySpace, Refused};

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Cache<V, S, H> {
    /// Stores a value of `size` heap bytes, in place of the key's present one. If there is no room
    /// for it, the key ends up absent. A load of the key that is under way is not stored.
    ///
    /// ```
    /// let names = cache_core::Cache::<String>::with_limit(1 << 20);
    /// names.insert(7, "seven".to_owned(), 5);
    /// assert_eq!(*names.get_if_present(7).unwrap(), "seven");
    /// ```
    pub fn insert(&self, key: S::Key, value: V, size: usize) -> Handle<V> {
        self.try_insert(key, value, size).unwrap_or_else(|refused| refused.value)
    }

    /// Like [`Self::insert`], but says whether the value was kept.
    ///
    /// ```
    /// let small = cache_core::Cache::<Vec<u8>>::with_limit(1000);
    /// assert!(small.try_insert(7, vec![0; 100], 100).is_ok());
    /// assert!(small.try_insert(7, vec![0; 5000], 5000).unwrap_err().is_oversized);
    /// ```
    #[inline]
    pub fn try_insert(&self, key: S::Key, value: V, size: usize) -> Result<Handle<V>, Refused<V>> {
        let (thread, (hash, key)) = (LocalHandle::current(), self.keys.split(&self.hasher, key));
        let new_entry = self.ready_entry(hash, key, value, size);
        let (entry, is_kept) = self.store(&thread, new_entry, |_| true);
        if is_kept {
            return Ok(Handle(entry));
        }
        let is_oversized = self.budget().is_oversized(&self.layer.state, entry.header().charge());
        Err(Refused { value: Handle(entry), is_oversized })
    }

    /// Removes a key and returns its value. A load of the key that is under way is not stored.
    pub fn remove(&self, key: impl Find<S>) -> Option<Handle<V>> {
        let (thread, hash) = (LocalHandle::current(), self.hash(key));
        let (mut notification, mut retired) = (None, Vec::new());
        let is_key = |stored: &S::Stored| key.is(stored);
        if self.expiry.is_some() {
            self.live_entry(&thread, hash, is_key);
        }
        let (entry, unlinked) = self.table.remove(&thread, hash, is_key, &mut retired, |old| {
            notification = self.queue_notification(&thread, old, Cause::Removed);
        })?;
        let had_value = unlinked.before.is_ready();
        self.wake_waiters(&unlinked);
        remove::unlinked(self.budget(), &thread, self.state(), [unlinked], retired);
        self.deliver(notification);
        if had_value { entry.into_owned().ok().map(Handle) } else { None }
    }

    /// Unlinks this very entry. False if someone else has.
    pub(super) fn remove_entry(&self, thread: &LocalHandle, entry: &Header, cause: Cause) -> bool {
        self.unlink(thread, entry, false, |unlinked| {
            self.queue_notification(thread, unlinked, cause)
        })
    }

    /// Stores an update's value, unless another write has come since it saw `seen`.
    pub(super) fn replace(
        &self,
        thread: &LocalHandle,
        seen: &ValueArc<V>,
        new_entry: NewEntry<S, V>,
    ) -> ValueArc<V> {
        let is_unchanged = |present: Option<&Header>| match present {
            Some(present) => std::ptr::eq(present, seen.header()),
            None => seen.borrow().timer().is_some_and(Timer::has_fired),
        };
        self.store(thread, new_entry, is_unchanged).0
    }

    #[inline]
    pub(super) fn ready_entry(
        &self,
        hash: u32,
        key: S::Stored,
        value: V,
        size: usize,
    ) -> NewEntry<S, V> {
        NewEntry::ready(self.meta().id.number, self.prefix, hash, key, value, self.charge(size))
    }

    /// Links an entry if the caller `accepts` what its key has, and says whether it was kept.
    #[inline(always)]
    fn store(
        &self,
        thread: &LocalHandle,
        new_entry: NewEntry<S, V>,
        accepts: impl FnOnce(Option<&Header>) -> bool,
    ) -> (ValueArc<V>, bool) {
        if self.expiry.is_some() {
            self.start_timer_of_write(thread, new_entry.as_typed());
        }
        let mut notification = None;
        let on_unlink =
            |old: &Unlinked| notification = self.queue_notification(thread, old, Cause::Replaced);
        let (entry, replaced) = match self.table.insert(thread, new_entry, accepts, on_unlink) {
            Ok(linked) => linked,
            Err(superseded) => {
                self.report_superseded(thread, &superseded);
                return (superseded, false);
            }
        };
        let origin = if let Some(old) = &replaced {
            self.wake_waiters(old);
            Origin::Neutral
        } else {
            let hash = entry.header().hash();
            self.prefetch_ghost(hash);
            self.policy().origin_of_insert(thread, self.meta().ghost_id(hash), hash)
        };
        let is_kept = self.admit_or_unlink(thread, &entry, replaced, ReadMode::Normal, origin, 0);
        self.deliver(notification);
        (entry, is_kept)
    }

    /// Has a linked entry charged. If it cannot be kept, unlinks it and returns false.
    #[inline(always)]
    pub(super) fn admit_or_unlink(
        &self,
        thread: &LocalHandle,
        entry: &ValueArc<V>,
        replaced: Option<Unlinked>,
        mode: ReadMode,
        origin: Origin,
        load_nanos: u64,
    ) -> bool {
        let (budget, cache) = (self.budget(), self.state());
        // A release that this does not see has yet to scan the entry's bucket.
        let is_released = cache.meta.is_released();
        if is_released || budget.is_oversized(&self.layer.state, entry.header().charge()) {
            self.counters(thread).add(Count::Oversized, (!is_released).into());
            self.unlink_unadmitted(thread, entry.header());
            if replaced.is_some() {
                remove::unlinked(budget, thread, cache, replaced, Vec::new());
            }
            return false;
        }
        let admission = Admission { budget, thread, cache, entry: entry.as_erased() };
        let is_admitted = match (replaced, mode) {
            (Some(old), _) => admission.replace(old),
            (None, ReadMode::Normal) => admission.insert(origin, load_nanos),
            (None, ReadMode::Scan) => admission.insert_if_free(),
        };
        if !is_admitted {
            self.counters(thread).add(Count::Bypassed, 1);
            self.unlink_unadmitted(thread, entry.header());
        }
        is_admitted
    }

    /// Unlinks a placeholder, or an entry that has not been admitted.
    #[cold]
    pub(super) fn unlink_unadmitted(&self, thread: &LocalHandle, entry: &Header) {
        self.unlink(thread, entry, true, |unlinked| self.queue_refusal(thread, unlinked));
    }

    fn queue_refusal(&self, thread: &LocalHandle, entry: &Unlinked) -> Option<QueuedNotification> {
        if !entry.before.is_ready() {
            return None;
        }
        self.meta().queue_rejection(thread, &entry.share(), Cause::Refused)
    }

    /// Tells of a value that was never linked, since another write came first.
    #[cold]
    pub(super) fn report_superseded(&self, thread: &LocalHandle, entry: &ValueArc<V>) {
        let entry = entry.as_erased();
        self.deliver(self.meta().queue_rejection(thread, entry, Cause::Replaced));
    }

    /// `post` runs under the bucket's lock. False if the entry was not there to be unlinked.
    pub(super) fn unlink(
        &self,
        thread: &LocalHandle,
        entry: &Header,
        only_unadmitted: bool,
        post: impl FnOnce(&Unlinked) -> Option<QueuedNotification>,
    ) -> bool {
        let mut retired = Vec::new();
        let mut bucket = self.state().table.lock(thread, entry.hash());
        let Some(unlinked) = bucket.unlink(entry, only_unadmitted, &mut retired) else {
            return false;
        };
        let notification = post(&unlinked);
        drop(bucket);
        self.wake_waiters(&unlinked);
        remove::unlinked(self.budget(), thread, self.state(), [unlinked], retired);
        self.deliver(notification);
        true
    }

    /// The caller holds the lock of the entry's bucket.
    #[inline]
    pub(super) fn queue_notification(
        &self,
        thread: &LocalHandle,
        entry: &Unlinked,
        cause: Cause,
    ) -> Option<QueuedNotification> {
        self.meta().queue_notification(thread, entry, cause)
    }

    #[inline]
    pub(super) fn wake_waiters(&self, entry: &Unlinked) {
        self.budget().waiters.wake(entry.header(), entry.before);
    }

    #[inline]
    pub(super) fn deliver(&self, notification: Option<QueuedNotification>) {
        if let Some(notification) = notification {
            self.budget().disposer.deliver(notification, self.budget().limit());
        }
    }

    /// Starts fetching what the admission of a key will read.
    #[inline]
    pub(super) fn prefetch_ghost(&self, hash: u32) {
        self.policy().ghosts.prefetch(self.meta().ghost_id(hash));
    }
}
