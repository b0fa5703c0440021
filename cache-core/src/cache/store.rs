//! Changing one key. Each change also cancels a load of that key, whose value would be stale.

use super::{Cache, Cause, Mode};
use crate::budget::Candidate;
use crate::notices::Posted;
use crate::raw::{Fresh, Header, Owned, Thread, Unlinked};
use crate::{Handle, KeySpace, Lookup};

impl<V: Send + Sync + 'static, S: KeySpace> Cache<V, S> {
    /// Stores a value of `size` heap bytes, in place of the key's present one. If there is no room
    /// for it, the key ends up absent. A load of the key that is under way is not stored.
    ///
    /// ```
    /// let names = cache_core::Cache::<String>::with_limit(1 << 20);
    /// names.insert(7, "seven".to_owned(), 5);
    /// assert_eq!(*names.get_if_present(7).unwrap(), "seven");
    /// ```
    pub fn insert(&self, key: S::Key, value: V, size: usize) -> Handle<V> {
        let (thread, (hash, key)) = (Thread::current(), self.keys.split(key));
        let fresh = Fresh::ready(self.meta().id.number, hash, key, value, self.charge(size));
        let mut notice = None;
        let (entry, replaced) = self.table.insert(&thread, fresh, |old| {
            notice = self.post_notice(&thread, old, Cause::Replaced);
        });
        match &replaced {
            Some(old) => self.wake_waiters(old),
            None => self.budget().expect(self.state(), hash),
        }
        self.keep(&thread, &entry, replaced, Mode::Normal, 0);
        self.deliver(notice);
        Handle(entry)
    }

    /// Removes a key and returns its value. A load of the key that is under way is not stored.
    pub fn remove(&self, key: impl Lookup<S>) -> Option<Handle<V>> {
        let (thread, hash) = (Thread::current(), key.hash_in(&self.keys));
        let (mut notice, mut retired) = (None, Vec::new());
        let is_key = |stored: &S::Stored| key.is(stored);
        let (entry, unlinked) = self.table.remove(&thread, hash, is_key, &mut retired, |old| {
            notice = self.post_notice(&thread, old, Cause::Removed);
        })?;
        let had_value = unlinked.before.is_ready();
        self.wake_waiters(&unlinked);
        self.budget().take_back(&thread, self.state(), [unlinked], &mut retired);
        self.deliver(notice);
        entry.into_owned().ok().filter(|_| had_value).map(Handle)
    }

    /// Has a linked entry charged, or unlinks it if it cannot be kept.
    #[inline(always)]
    pub(super) fn keep(
        &self,
        thread: &Thread,
        entry: &Owned<V>,
        replaced: Option<Unlinked>,
        mode: Mode,
        load_nanos: u64,
    ) {
        let (budget, cache) = (self.budget(), self.state());
        // A release that this does not see has yet to scan the entry's bucket.
        let is_released = cache.meta.is_released();
        if is_released || budget.is_oversized(&self.layer.state, entry.header().charge()) {
            self.counters(thread).oversized.add((!is_released).into());
            self.withdraw(thread, entry.header());
            if replaced.is_some() {
                budget.take_back(thread, cache, replaced, &mut Vec::new());
            }
            return;
        }
        let (entry, may_evict) = (entry.as_counted(), mode == Mode::Normal);
        if !budget.admit(thread, Candidate { cache, entry, replaced, may_evict, load_nanos }) {
            self.counters(thread).bypassed.add(1);
            self.withdraw(thread, entry.header());
        }
    }

    /// Unlinks an entry that has not been admitted. No listener hears of it.
    #[cold]
    pub(super) fn withdraw(&self, thread: &Thread, entry: &Header) {
        let mut retired = Vec::new();
        let unlinked =
            self.state().table.lock(thread, entry.hash()).unlink(entry, true, &mut retired);
        if let Some(unlinked) = unlinked {
            self.wake_waiters(&unlinked);
            self.budget().take_back(thread, self.state(), [unlinked], &mut retired);
        }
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
