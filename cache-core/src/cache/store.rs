//! Changing one key. Each change also cancels a load of that key, whose value would be stale.

use super::{Cache, Cause, Mode};
use crate::budget::Candidate;
use crate::notices::Posted;
use crate::policy::Origin;
use crate::raw::{Fresh, Header, Owned, Thread, Timer, Unlinked};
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
        let (thread, (hash, key)) = (Thread::current(), self.keys.split(&self.hasher, key));
        let fresh = self.ready_entry(hash, key, value, size);
        let (entry, is_kept) = self.store(&thread, fresh, |_| true);
        if is_kept {
            return Ok(Handle(entry));
        }
        let is_oversized = self.budget().is_oversized(&self.layer.state, entry.header().charge());
        Err(Refused { value: Handle(entry), is_oversized })
    }

    /// Removes a key and returns its value. A load of the key that is under way is not stored.
    pub fn remove(&self, key: impl Find<S>) -> Option<Handle<V>> {
        let (thread, hash) = (Thread::current(), self.hash(key));
        let (mut notice, mut retired) = (None, Vec::new());
        let is_key = |stored: &S::Stored| key.is(stored);
        if self.expiry.is_some() {
            self.live_entry(&thread, hash, is_key);
        }
        let (entry, unlinked) = self.table.remove(&thread, hash, is_key, &mut retired, |old| {
            notice = self.post_notice(&thread, old, Cause::Removed);
        })?;
        let had_value = unlinked.before.is_ready();
        self.wake_waiters(&unlinked);
        self.budget().take_back(&thread, self.state(), [unlinked], &mut retired);
        self.deliver(notice);
        entry.into_owned().ok().filter(|_| had_value).map(Handle)
    }

    /// Unlinks this very entry. False if someone else has.
    pub(super) fn remove_entry(&self, thread: &Thread, entry: &Header, cause: Cause) -> bool {
        self.unlink(thread, entry, false, |unlinked| self.post_notice(thread, unlinked, cause))
    }

    /// Stores an update's value, unless another write has come since it saw `seen`.
    pub(super) fn replace(&self, thread: &Thread, seen: &Owned<V>, fresh: Fresh<S, V>) -> Owned<V> {
        let is_unchanged = |present: Option<&Header>| match present {
            Some(present) => std::ptr::eq(present, seen.header()),
            None => seen.borrow().timer().is_some_and(Timer::has_fired),
        };
        self.store(thread, fresh, is_unchanged).0
    }

    #[inline]
    pub(super) fn ready_entry(
        &self,
        hash: u32,
        key: S::Stored,
        value: V,
        size: usize,
    ) -> Fresh<S, V> {
        Fresh::ready(self.meta().id.number, self.prefix, hash, key, value, self.charge(size))
    }

    /// Links an entry if the caller `accepts` what its key has, and says whether it was kept.
    #[inline(always)]
    fn store(
        &self,
        thread: &Thread,
        fresh: Fresh<S, V>,
        accepts: impl FnOnce(Option<&Header>) -> bool,
    ) -> (Owned<V>, bool) {
        if self.expiry.is_some() {
            self.start_timer_of_write(thread, fresh.as_typed());
        }
        let mut notice = None;
        let on_unlink = |old: &Unlinked| notice = self.post_notice(thread, old, Cause::Replaced);
        let (entry, replaced) = match self.table.insert(thread, fresh, accepts, on_unlink) {
            Ok(linked) => linked,
            Err(overtaken) => {
                self.report_overtaken(thread, &overtaken);
                return (overtaken, false);
            }
        };
        let origin = if let Some(old) = &replaced {
            self.wake_waiters(old);
            Origin::Neutral
        } else {
            let hash = entry.header().hash();
            self.budget().expect(self.state(), hash);
            self.policy().origin_of_insert(thread, self.meta().ghost_id(hash), hash)
        };
        let is_kept = self.keep(thread, &entry, replaced, Mode::Normal, origin, 0);
        self.deliver(notice);
        (entry, is_kept)
    }

    /// Has a linked entry charged. If it cannot be kept, unlinks it and returns false.
    #[inline(always)]
    pub(super) fn keep(
        &self,
        thread: &Thread,
        entry: &Owned<V>,
        replaced: Option<Unlinked>,
        mode: Mode,
        origin: Origin,
        load_nanos: u64,
    ) -> bool {
        let (budget, cache) = (self.budget(), self.state());
        // A release that this does not see has yet to scan the entry's bucket.
        let is_released = cache.meta.is_released();
        if is_released || budget.is_oversized(&self.layer.state, entry.header().charge()) {
            self.counters(thread).oversized.add((!is_released).into());
            self.withdraw(thread, entry.header());
            if replaced.is_some() {
                budget.take_back(thread, cache, replaced, &mut Vec::new());
            }
            return false;
        }
        let candidate = Candidate { cache, entry: entry.as_counted() };
        let is_admitted = match (replaced, mode) {
            (Some(old), _) => budget.admit_over(thread, candidate, old),
            (None, Mode::Normal) => budget.admit(thread, candidate, origin, load_nanos),
            (None, Mode::Scan) => budget.admit_if_free(thread, candidate),
        };
        if !is_admitted {
            self.counters(thread).bypassed.add(1);
            self.withdraw(thread, entry.header());
        }
        is_admitted
    }

    /// Unlinks a placeholder, or an entry that has not been admitted.
    #[cold]
    pub(super) fn withdraw(&self, thread: &Thread, entry: &Header) {
        self.unlink(thread, entry, true, |unlinked| self.post_refusal(thread, unlinked));
    }

    fn post_refusal(&self, thread: &Thread, entry: &Unlinked) -> Option<Posted> {
        if !entry.before.is_ready() {
            return None;
        }
        self.meta().post_unkept(self.budget(), thread, &entry.share(), Cause::Refused)
    }

    /// Tells of a value that was never linked, since another write came first.
    #[cold]
    pub(super) fn report_overtaken(&self, thread: &Thread, entry: &Owned<V>) {
        let (budget, entry) = (self.budget(), entry.as_counted());
        self.deliver(self.meta().post_unkept(budget, thread, entry, Cause::Replaced));
    }

    /// `post` runs under the bucket's lock. False if the entry was not there to be unlinked.
    pub(super) fn unlink(
        &self,
        thread: &Thread,
        entry: &Header,
        only_unadmitted: bool,
        post: impl FnOnce(&Unlinked) -> Option<Posted>,
    ) -> bool {
        let mut retired = Vec::new();
        let mut bucket = self.state().table.lock(thread, entry.hash());
        let Some(unlinked) = bucket.unlink(entry, only_unadmitted, &mut retired) else {
            return false;
        };
        let notice = post(&unlinked);
        drop(bucket);
        self.wake_waiters(&unlinked);
        self.budget().take_back(thread, self.state(), [unlinked], &mut retired);
        self.deliver(notice);
        true
    }

    /// The caller holds the lock of the entry's bucket.
    #[inline]
    pub(super) fn post_notice(
        &self,
        thread: &Thread,
        entry: &Unlinked,
        cause: Cause,
    ) -> Option<Posted> {
        self.meta().post_notice(self.budget(), thread, entry, cause)
    }

    #[inline]
    pub(super) fn wake_waiters(&self, entry: &Unlinked) {
        self.budget().waiters.wake(entry.header(), entry.before);
    }

    #[inline]
    fn deliver(&self, notice: Option<Posted>) {
        if let Some(notice) = notice {
            self.budget().deliver(notice);
        }
    }
}
