//! Removing many entries, a few at a time, so that no one waits long and no list of them is made.

use super::{Cache, Cause};
use crate::budget::{maintain, remove};
use crate::raw::{EntryArc, LocalHandle, ScanCursor};
use crate::{KeyHasher, KeySpace};

/// Entries are judged and unlinked in batches of about this many.
const BATCH: usize = 32;
/// An entry that is replaced between its judgement and its removal may have been updated from the
/// rejected value, so its successor is judged too, up to so many times.
const MAX_RETRIES: usize = 16;

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Cache<V, S, H> {
    /// Removes the entries for which `should_remove` is true, and returns how many. It runs with no lock
    /// held. A load that is under way is judged if it ends in time, and is otherwise not stored.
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

    /// Removes the entries for which `is_wanted` is false, and returns how many. Unlike
    /// [`Self::remove_if`] it leaves loads alone, so it suits a sweep that runs again and again.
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
    /// stored. As with [`Self::remove_if`], what a listener or another thread inserts meanwhile stays.
    pub fn clear(&self) {
        self.remove_where(Cause::Cleared, |_, _| true);
    }

    /// Clears the cache for good: it still answers, but keeps nothing. Dropping it does the same.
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
        // Before anything is removed, so that what is inserted in answer to that can be told apart.
        let is_released = self.meta().is_released();
        if !is_released {
            self.table.mark_all(&thread);
        }
        let (mut cursor, mut batch, mut removed) = (ScanCursor::default(), Vec::new(), 0);
        while !cursor.is_done() {
            while batch.len() < BATCH && !cursor.is_done() {
                self.table.scan(&thread, &mut cursor, &mut batch);
            }
            for _ in 0..MAX_RETRIES {
                batch.retain(|entry| {
                    if !is_released && !entry.header().state().predates_sweep() {
                        return false;
                    }
                    let (borrowed, mut value) = (entry.as_erased().borrow(), entry.value());
                    if value.is_some() && self.has_expired(borrowed) {
                        self.expire(&thread, borrowed);
                        value = None;
                    }
                    should_remove(S::key(entry.header().hash_ref(), entry.key()), value)
                });
                if batch.is_empty() {
                    break;
                }
                removed += self.remove_batch(&thread, &mut batch, cause);
            }
            batch.drain(..).for_each(|entry| self.budget().free(entry.into_erased()));
        }
        maintain::trim(self.budget(), &thread, self.state());
        removed
    }

    /// Returns how many values it removed. Leaves in the batch the successors of those that had gone.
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
                gone.push(doomed);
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
