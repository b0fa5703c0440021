//! Removing many entries, a few at a time, so that no one waits long and no list of them is made.

use super::{Cache, Cause};
use crate::budget::{maintain, remove};
use crate::raw::{EntryArc, LocalHandle, Sweep};
use crate::{KeyHasher, KeySpace};

/// Entries are judged and unlinked in batches of about this many.
const BATCH: usize = 32;
/// If an entry is updated between its judgement and its removal, its successor is judged too. After so
/// many times that is removed unjudged, since to keep a rejected value is worse than to forget one.
const MAX_RETRIES: usize = 16;

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Cache<V, S, H> {
    /// Sweeps the whole cache, removes the entries for which `should_remove` is true, and returns
    /// how many. For one key, use [`Self::remove_when`].
    ///
    /// `should_remove` runs with no lock held. A load that is under way is judged if it ends in time,
    /// and is otherwise not stored.
    ///
    /// ```
    /// let squares = cache_core::Cache::<u32>::with_limit(1 << 20);
    /// (0..10).for_each(|n| drop(squares.insert(n, n * n, 0)));
    /// assert_eq!(squares.remove_if(|_, &square| square > 50), 2);
    /// ```
    pub fn remove_if(&self, mut should_remove: impl FnMut(&S::Key, &V) -> bool) -> usize {
        self.remove_where(Cause::Removed, |key, value| {
            value.is_none_or(|value| should_remove(key, value))
        })
    }

    /// Sweeps the whole cache, removes the entries for which `is_wanted` is false, and returns how
    /// many it removed.
    ///
    /// Unlike [`Self::remove_if`] it leaves loads alone, so it suits a sweep that runs again and again.
    ///
    /// ```
    /// let squares = cache_core::Cache::<u32>::with_limit(1 << 20);
    /// (0..10).for_each(|n| drop(squares.insert(n, n * n, 0)));
    /// assert_eq!(squares.retain(|key, _| key % 2 == 0), 5);
    /// ```
    pub fn retain(&self, mut is_wanted: impl FnMut(&S::Key, &V) -> bool) -> usize {
        self.remove_where(Cause::Removed, |key, value| {
            value.is_some_and(|value| !is_wanted(key, value))
        })
    }

    /// Removes every entry, and frees the values that no one holds. No load that is under way is
    /// stored. As with [`Self::remove_if`], what a listener or another thread inserts meanwhile stays,
    /// unless this call began during another such call.
    ///
    /// ```
    /// let routes = cache_core::Cache::<&str>::with_limit(1 << 20);
    /// let held = routes.insert(1, "eth0", 0);
    /// routes.clear();
    /// assert_eq!((routes.len(), *held), (0, "eth0"));
    /// ```
    pub fn clear(&self) {
        self.remove_where(Cause::Cleared, |_, _| true);
    }

    /// Closes the cache for good: it still answers, but keeps nothing. Dropping it does the same.
    /// To empty a cache and go on using it, call [`Self::clear`].
    ///
    /// ```
    /// let deleted_file = cache_core::Cache::<u8>::with_limit(1 << 20);
    /// deleted_file.release();
    /// assert_eq!(*deleted_file.get(1, || (7, 0)), 7); // a late reader is still served
    /// assert!(deleted_file.is_empty());
    /// ```
    #[doc(alias = "close")]
    pub fn release(&self) {
        self.budget().release_cache(self.state());
        self.clear();
    }

    /// `should_remove` is given no value for a key that is being loaded, or updated after it has expired.
    fn remove_where(
        &self,
        cause: Cause,
        mut should_remove: impl FnMut(&S::Key, Option<&V>) -> bool,
    ) -> usize {
        let thread = LocalHandle::current();
        let mut sweep = match self.meta().is_released() {
            true => Sweep::of_all(&self.table, &thread),
            false => Sweep::begin(&self.table, &thread),
        };
        let (mut batch, mut removed) = (Vec::new(), 0);
        while !sweep.is_done() {
            while batch.len() < BATCH && !sweep.is_done() {
                sweep.step(&mut batch);
            }
            let mut retries = 0;
            while !batch.is_empty() {
                batch.retain(|entry| {
                    let (borrowed, mut value) = (entry.as_erased().borrow(), entry.value());
                    if value.is_some() && self.has_expired(borrowed) {
                        self.expire(&thread, borrowed);
                        value = None;
                    }
                    retries >= MAX_RETRIES
                        || should_remove(S::key(entry.header().hash_ref(), entry.key()), value)
                });
                if !batch.is_empty() {
                    removed += self.remove_batch(&thread, &mut batch, cause);
                }
                retries += 1;
            }
        }
        drop(sweep);
        maintain::trim(self.budget(), &thread, self.state());
        removed
    }

    /// Returns how many values it removed. Leaves in the batch the successors of those that were updated.
    fn remove_batch(
        &self,
        thread: &LocalHandle,
        batch: &mut Vec<EntryArc<S, V>>,
        cause: Cause,
    ) -> usize {
        let (mut unlinked, mut departures, mut retired) = (Vec::new(), Vec::new(), Vec::new());
        let (mut gone, mut removed) = (Vec::new(), 0);
        for doomed in &*batch {
            let mut bucket = self.state().table.lock(thread, doomed.header().hash());
            let Some(entry) = bucket.unlink(doomed.header(), false, &mut retired) else {
                // An insert is later than the sweep, and an update carries on from before it.
                if doomed.header().state().is_taken() {
                    gone.push(doomed);
                }
                continue;
            };
            let departure = self.depart(thread, &entry, cause);
            drop(bucket);
            removed += usize::from(entry.before.is_ready() && !departure.has_expired);
            departures.push(departure);
            unlinked.push(entry);
        }
        remove::unlinked(self.budget(), thread, self.state(), unlinked, retired);
        departures.into_iter().for_each(|departure| self.report(thread, departure));
        let successors =
            gone.into_iter().filter_map(|entry| self.successor(thread, entry)).collect();
        // Ours can be the last counts, so the destructors are run as callbacks.
        for entry in std::mem::replace(batch, successors) {
            self.budget().free(entry.into_erased());
        }
        removed
    }

    fn successor(&self, thread: &LocalHandle, entry: &EntryArc<S, V>) -> Option<EntryArc<S, V>> {
        let found = self.table.find(thread, entry.header().hash(), |key| key == entry.key())?;
        found.to_owned().into_erased().downcast()
    }
}

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Drop for Cache<V, S, H> {
    fn drop(&mut self) {
        self.release();
        // Emptying it took every shard's lock, so no eviction is still on its way to this cache.
        let retired = self.budget().caches.remove(self.meta().id);
        remove::structure(self.budget(), &self.layer.state, retired);
    }
}
