//! Changing one key. Each change also unlinks a load of that key, whose value would be stale.

use super::claim::{is_claimed, was_claimed};
use super::{Cache, Cause, ReadMode};
use crate::budget::{Admission, maintain, remove};
use crate::counters::Count;
use crate::curve::Use;
use crate::listener::QueuedNotification;
use crate::policy::Origin;
use crate::raw::{ErasedArc, Header, LocalHandle, NewEntry, Overwrite, Timer, Unlinked, ValueArc};
use crate::{Find, Handle, KeyHasher, KeySpace, Refused};
use std::time::Duration;

/// What became of a value that was to be stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stored {
    Kept,
    /// There was no room.
    Refused,
    /// Another write came first.
    Superseded,
}

/// How a removal meets an update of its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Removal {
    /// Its caller learns what the key held, so the update counts as one that changed nothing.
    Take,
    /// The same, except that it comes before an update of a key that is absent.
    TakeIfPresent,
    /// Its caller learns nothing, so it can come after the update.
    Discard,
}

/// What must hold of an entry for it to be unlinked.
#[derive(Clone, Copy)]
pub(super) enum Condition<'a> {
    None,
    IsUnadmitted,
    IsNotBeingUpdated(&'a Timer),
}

/// What has to be told of an entry that has been unlinked, once no lock is held.
#[derive(Default)]
#[must_use]
pub(super) struct Departure {
    notification: Option<QueuedNotification>,
    pub(super) has_expired: bool,
}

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

    /// [Inserts](Self::insert) a value that took `cost` to make, which counts as time in loaders.
    ///
    /// [`Sharing::Auto`](crate::Sharing::Auto) gives memory to the caches whose misses cost most. Where the
    /// cost is not stated, it takes the usual time from a look-up that found nothing to the insert of that
    /// key. If there are no such look-ups, it assumes the cost of the budget's other loads.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let plans = cache_core::Cache::<&str>::with_limit(1 << 20);
    /// plans.insert_with_cost(7, "index scan", 0, Duration::from_millis(3));
    /// assert_eq!(plans.layer().stats().miss_nanos, 3_000_000);
    /// ```
    pub fn insert_with_cost(
        &self,
        key: S::Key,
        value: V,
        size: usize,
        cost: Duration,
    ) -> Handle<V> {
        let (thread, (hash, key)) = (LocalHandle::current(), self.keys.split(&self.hasher, key));
        let nanos = u64::try_from(cost.as_nanos()).unwrap_or(u64::MAX);
        self.counters(&thread).count_load_time(nanos);
        Handle(
            self.store(
                &thread,
                self.ready_entry(hash, key, value, size),
                Some(nanos),
                Overwrite::Anything,
            )
            .0,
        )
    }

    /// [Inserts](Self::insert) a value, and says whether it was kept.
    ///
    /// ```
    /// let small = cache_core::Cache::<Vec<u8>>::with_limit(1000);
    /// assert!(small.try_insert(7, vec![0; 100], 100).is_ok());
    /// assert!(small.try_insert(7, vec![0; 5000], 5000).unwrap_err().is_oversized);
    /// ```
    ///
    /// # Errors
    /// [`Refused`], with the value, if it is larger than the layer can hold or no room could be made.
    /// The key is then absent.
    #[inline]
    pub fn try_insert(&self, key: S::Key, value: V, size: usize) -> Result<Handle<V>, Refused<V>> {
        let (thread, (hash, key)) = (LocalHandle::current(), self.keys.split(&self.hasher, key));
        let new_entry = self.ready_entry(hash, key, value, size);
        let (entry, stored) = self.store(&thread, new_entry, None, Overwrite::Anything);
        if stored == Stored::Kept {
            return Ok(Handle(entry));
        }
        let is_oversized = self.budget().is_oversized(&self.layer.state, entry.header().charge());
        Err(Refused { value: Handle(entry), is_oversized })
    }

    /// Removes a key and returns its value. A load of the key that is under way is not stored, though
    /// those who are waiting for it still get its value.
    ///
    /// ```
    /// let codes = cache_core::Cache::<&str>::with_limit(1 << 20);
    /// codes.insert(7, "use once", 0);
    /// assert_eq!(*codes.remove(7).unwrap(), "use once");
    /// assert!(codes.remove(7).is_none());
    /// ```
    #[doc(alias = "invalidate")]
    pub fn remove(&self, key: impl Find<S>) -> Option<Handle<V>> {
        self.remove_key(key, Removal::Take)
    }

    /// For moka-compat, whose computes cannot always say that they changed nothing.
    #[doc(hidden)]
    pub fn remove_as(&self, key: impl Find<S>, removal: Removal) -> Option<Handle<V>> {
        self.remove_key(key, removal)
    }

    fn remove_key(&self, key: impl Find<S>, removal: Removal) -> Option<Handle<V>> {
        let (thread, hash) = (LocalHandle::current(), self.hash(key));
        let (mut departure, mut retired) = (Departure::default(), Vec::new());
        let is_key = |stored: &S::Stored| key.is(stored);
        if self.expiry.is_some() {
            self.live_entry(&thread, hash, is_key);
        }
        let is_spared = |entry: &Header| removal == Removal::TakeIfPresent && is_claimed(entry);
        let (entry, unlinked) =
            self.table.remove(&thread, hash, is_key, is_spared, &mut retired, |old| {
                // An update pins what it has seen, or else has a placeholder.
                let may_be_updated = old.before.is_pinned() || was_claimed(old);
                if removal != Removal::Discard && may_be_updated && !has_fired(old) {
                    old.header().mark_taken();
                }
                departure = self.depart(&thread, old, Cause::Removed);
            })?;
        let had_value = unlinked.before.is_ready() && !departure.has_expired;
        remove::unlinked(self.budget(), &thread, self.state(), [unlinked], retired);
        self.report(&thread, departure);
        self.reclaim_if_due(&thread);
        if had_value { entry.into_owned().ok().map(Handle) } else { None }
    }

    /// Unlinks this very entry for a caller who acts on its value. False if someone else has.
    pub(super) fn take_entry(&self, thread: &LocalHandle, entry: &Header) -> bool {
        let was_linked = self.unlink(thread, entry, Condition::None, |unlinked| {
            unlinked.header().mark_taken();
            self.depart(thread, unlinked, Cause::Removed)
        });
        self.reclaim_if_due(thread);
        was_linked
    }

    /// Unlinks another caller's placeholder, for a callback that cannot wait for it.
    pub(super) fn take_over(&self, thread: &LocalHandle, placeholder: &Header) {
        self.unlink(thread, placeholder, Condition::IsUnadmitted, |unlinked| {
            if was_claimed(unlinked) {
                unlinked.header().mark_taken();
            }
            self.depart_unadmitted(thread, unlinked)
        });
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

    #[inline(always)]
    pub(super) fn store(
        &self,
        thread: &LocalHandle,
        new_entry: NewEntry<S, V>,
        stated_nanos: Option<u64>,
        overwrite: Overwrite<'_>,
    ) -> (ValueArc<V>, Stored) {
        if self.expiry.is_some() {
            self.start_timer_of_write(thread, new_entry.as_typed());
        }
        let mut departure = Departure::default();
        let on_unlink = |old: &Unlinked| departure = self.depart(thread, old, Cause::Replaced);
        let (entry, replaced) = match self.table.insert(thread, new_entry, overwrite, on_unlink) {
            Ok(linked) => linked,
            Err(superseded) => {
                self.report_superseded(thread, superseded.as_erased());
                return (superseded, Stored::Superseded);
            }
        };
        let is_overwrite = replaced.is_some();
        let (origin, nanos) = if is_overwrite {
            (Origin::Neutral, stated_nanos)
        } else {
            let hash = entry.header().hash();
            self.prefetch_ghost(hash);
            let origin = self.policy().origin_of_insert(thread, self.meta().ghost_id(hash), hash);
            (origin, stated_nanos.or(self.fetch_nanos(hash)))
        };
        let is_kept =
            self.admit_or_unlink(thread, &entry, replaced, ReadMode::Normal, origin, nanos);
        self.add_to_curve(thread, entry.header(), Use::Write(nanos));
        if is_overwrite {
            self.report(thread, departure);
            self.reclaim_if_due(thread);
        }
        (entry, if is_kept { Stored::Kept } else { Stored::Refused })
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
        load_nanos: Option<u64>,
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
        self.unlink(thread, entry, Condition::IsUnadmitted, |it| {
            self.depart_unadmitted(thread, it)
        });
    }

    fn depart_unadmitted(&self, thread: &LocalHandle, entry: &Unlinked) -> Departure {
        if !entry.before.is_ready() {
            return Departure::default();
        }
        let notification = self.meta().queue_rejection(thread, &entry.share(), Cause::Refused);
        Departure { notification, has_expired: false }
    }

    /// Tells of a value that was never linked, since another write came first.
    #[cold]
    pub(super) fn report_superseded(&self, thread: &LocalHandle, entry: &ErasedArc) {
        self.deliver(self.meta().queue_rejection(thread, entry, Cause::Replaced));
    }

    /// `on_unlink` runs under the bucket's lock. False if the entry was not there to be unlinked.
    pub(super) fn unlink(
        &self,
        thread: &LocalHandle,
        entry: &Header,
        condition: Condition<'_>,
        on_unlink: impl FnOnce(&Unlinked) -> Departure,
    ) -> bool {
        let mut retired = Vec::new();
        let mut bucket = self.state().table.lock(thread, entry.hash());
        if matches!(condition, Condition::IsNotBeingUpdated(timer) if timer.is_being_updated()) {
            return false;
        }
        let only_unadmitted = matches!(condition, Condition::IsUnadmitted);
        let Some(unlinked) = bucket.unlink(entry, only_unadmitted, &mut retired) else {
            return false;
        };
        let departure = on_unlink(&unlinked);
        drop(bucket);
        remove::unlinked(self.budget(), thread, self.state(), [unlinked], retired);
        self.report(thread, departure);
        true
    }

    /// The caller holds the lock of the entry's bucket. `cause` is for one that had not expired.
    #[inline]
    pub(super) fn depart(&self, thread: &LocalHandle, entry: &Unlinked, cause: Cause) -> Departure {
        let has_expired = self.expiry.is_some() && has_fired(entry);
        let cause = if has_expired { Cause::Expired } else { cause };
        Departure {
            notification: self.meta().queue_notification(thread, entry, cause),
            has_expired,
        }
    }

    #[inline]
    pub(super) fn report(&self, thread: &LocalHandle, departure: Departure) {
        if departure.has_expired {
            remove::count_expiration(self.budget(), thread, &self.layer.state);
        }
        self.deliver(departure.notification);
    }

    #[inline]
    fn deliver(&self, notification: Option<QueuedNotification>) {
        if let Some(notification) = notification {
            self.budget().deliver(notification);
        }
    }

    /// A value may hold far more than its size says, such as a file, so it must not wait long for a
    /// batch of garbage to fill.
    #[inline(always)]
    pub(super) fn reclaim_if_due(&self, thread: &LocalHandle) {
        if Self::HAS_DESTRUCTORS {
            maintain::reclaim_if_due(self.budget(), thread, self.layer.state.cleaner);
        }
    }

    /// Starts fetching what the admission of a key will read.
    #[inline]
    pub(super) fn prefetch_ghost(&self, hash: u32) {
        self.policy().ghosts.prefetch(self.meta().ghost_id(hash));
    }
}

fn has_fired(entry: &Unlinked) -> bool {
    entry.before.is_ready() && entry.borrow().timer().is_some_and(Timer::has_fired)
}
