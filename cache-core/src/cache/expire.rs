//! What reads and writes do in a cache whose entries expire. Other caches never come here.

use super::write::Condition;
use super::{Cache, Cause, ReadMode};
use crate::budget::remove;
use crate::expiry::{Renewal, Rules};
use crate::raw::{EntryArc, EntryRef, LocalHandle, Unlinked, ValueArc, can_have_timer};
use crate::{Expiry, KeyHasher, KeySpace};

/// More than one, so that writes catch up with the entries that expire.
const EXPIRATIONS_PER_WRITE: usize = 4;

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Cache<V, S, H> {
    /// Has the entries expire. Any that the cache holds already are removed.
    ///
    /// An expired value is never returned, and one caller loads the key again. Those who wait
    /// for a load get its value, however short its life. An expired value's memory is given
    /// back by later writes, and before a live entry is evicted for that room. Until then it
    /// counts in [`Self::len`]. A pin does not put off expiry.
    ///
    /// There is one exception, so that no write stalls. If over 32,768 entries were all due at
    /// once and reads have put each off a little, a write evicts rather than look past them all.
    ///
    /// ```
    /// # use cache_core::{Budget, Cache, Expiry, ManualClock, Share};
    /// # use std::time::Duration;
    /// # let clock = ManualClock::new();
    /// # let budget = Budget::builder(1 << 20).share(Share::new(["a"])).clock(&clock).build().unwrap();
    /// # let layer = budget.layer("a").unwrap();
    /// let minute = Duration::from_secs(60);
    /// let prices = Cache::<u32>::new(&layer).with_expiry(Expiry::new().after_write(minute));
    /// prices.insert(7, 100, 0);
    /// clock.advance(minute); // the budget has a `ManualClock`
    /// assert_eq!(*prices.get(7, || (105, 0)), 105);
    /// ```
    #[doc(alias = "ttl", alias = "time_to_live")]
    #[must_use]
    pub fn with_expiry(mut self, expiry: Expiry<S::Key, V>) -> Self {
        const { assert!(can_have_timer::<S::Stored, V>(), "the key's type is too large") };
        if !self.is_empty() {
            self.clear();
        }
        let (budget, layer) = (&self.layer.budget.state, &self.layer.state);
        let rules = Rules::new(expiry);
        budget.timers(layer);
        self.prefix = rules.prefix();
        if self.size_mask != 0 {
            self.overhead = budget.overhead::<S::Stored, V>(layer, self.prefix);
        }
        self.expiry = Some(Box::new(rules));
        self
    }

    /// Removes up to `most` expired entries now, of this cache and the others of its cleaner.
    ///
    /// Writes do this as they go, and [`Budget::maintain`](crate::Budget::maintain) removes them
    /// all. It is for a listener that should hear of them promptly while nothing is written.
    ///
    /// ```
    /// # use cache_core::{Budget, Cache, Expiry, ManualClock, Share};
    /// # use std::time::Duration;
    /// # let clock = ManualClock::new();
    /// # let budget = Budget::builder(1 << 20).share(Share::new(["a"])).clock(&clock).build().unwrap();
    /// # let layer = budget.layer("a").unwrap();
    /// let expiry = Expiry::new().after_write(Duration::from_secs(10));
    /// let leases = Cache::<()>::new(&layer).with_expiry(expiry);
    /// leases.insert(1, (), 0);
    /// clock.advance(Duration::from_secs(60));
    /// leases.remove_expired(100);
    /// assert_eq!(layer.stats().expirations, 1);
    /// ```
    pub fn remove_expired(&self, most: usize) {
        let budget = self.budget();
        remove::expired(
            budget,
            &LocalHandle::current(),
            &self.layer.state,
            budget.clock.now(),
            most,
        );
    }

    /// Whether a ready entry may be returned. If so, a normal read renews it.
    #[inline]
    pub(super) fn is_live(&self, entry: EntryRef<'_>, value: &V, mode: ReadMode) -> bool {
        match self.renewing_rules(mode) {
            Some(rules) => self.renew(rules, entry, value, self.budget().clock.now()),
            None => !self.has_expired(entry),
        }
    }

    /// `None` if a read of this mode moves no deadline.
    #[inline]
    pub(super) fn renewing_rules(&self, mode: ReadMode) -> Option<&Rules<S, V>> {
        self.expiry.as_deref().filter(|rules| mode == ReadMode::Normal && rules.renews())
    }

    /// False if the entry has expired.
    #[inline]
    pub(super) fn renew(
        &self,
        rules: &Rules<S, V>,
        entry: EntryRef<'_>,
        value: &V,
        now: u64,
    ) -> bool {
        match (rules.renew(entry, value, now), entry.timer()) {
            (Renewal::Expired, _) => return false,
            (Renewal::Moved { from, to }, Some(timer)) => {
                self.budget().timers(&self.layer.state).renew(timer, from, to, now);
            }
            _ => {}
        }
        true
    }

    #[inline]
    pub(super) fn has_expired(&self, entry: EntryRef<'_>) -> bool {
        entry.timer().is_some_and(|timer| !self.budget().clock.is_before(timer.deadline()))
    }

    /// Sets the timer of an entry that no reader can see yet.
    #[inline(never)]
    pub(super) fn start_timer(
        &self,
        thread: &LocalHandle,
        entry: EntryRef<'_>,
        value: &V,
        replaced: Option<EntryRef<'_>>,
    ) {
        let Some(rules) = &self.expiry else { return };
        let now = self.budget().clock.now();
        rules.start(entry, value, replaced, now);
        remove::expired(self.budget(), thread, &self.layer.state, now, EXPIRATIONS_PER_WRITE);
    }

    /// The same for an entry that is about to be linked with its value.
    #[inline(never)]
    pub(super) fn start_timer_of_write(&self, thread: &LocalHandle, entry: &EntryArc<S, V>) {
        let Some(value) = entry.value() else { return };
        let replaced = self.live_entry(thread, entry.header().hash(), |key| key == entry.key());
        let sees_reads = self.expiry.as_ref().is_some_and(|rules| rules.sees_reads);
        let inherits_from = if sees_reads { replaced.as_ref().map(ValueArc::borrow) } else { None };
        self.start_timer(thread, entry.as_erased().borrow(), value, inherits_from);
    }

    /// Unlinks an expired entry, unless someone else has. One that an update has seen stays until that
    /// ends, so that no load comes between the two.
    #[cold]
    pub(super) fn expire(&self, thread: &LocalHandle, entry: EntryRef<'_>) {
        let Some(timer) = entry.timer() else { return };
        timer.fire();
        let depart = |unlinked: &Unlinked| self.depart(thread, unlinked, Cause::Expired);
        self.unlink(thread, entry.header(), Condition::IsNotBeingUpdated(timer), depart);
    }

    /// The key's live entry, before a write replaces or removes it. One that has expired leaves
    /// now, for that cause.
    #[inline(never)]
    pub(super) fn live_entry(
        &self,
        thread: &LocalHandle,
        hash: u32,
        is_key: impl Fn(&S::Stored) -> bool,
    ) -> Option<ValueArc<V>> {
        let entry = self.table.find(thread, hash, is_key)?.to_owned();
        if self.has_expired(entry.borrow()) {
            self.expire(thread, entry.borrow());
            self.budget().free(entry.into_erased());
            return None;
        }
        Some(entry)
    }
}
