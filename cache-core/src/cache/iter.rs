//! Going through a cache's entries, a bucket at a time.

use super::Cache;
use crate::raw::{EntryArc, LocalHandle, ScanCursor, ValueArc};
use crate::{DefaultHasher, Handle, KeyHasher, KeySpace};
use std::fmt;
use std::iter::FusedIterator;

/// The entries of a cache. See [`Cache::iter`].
pub struct Iter<'a, V: Send + Sync + 'static, S: KeySpace, H: KeyHasher = DefaultHasher> {
    cache: &'a Cache<V, S, H>,
    cursor: ScanCursor,
    /// What is left of the last bucket.
    bucket: Vec<EntryArc<S, V>>,
}

/// A key and its value. Like a [`Handle`], it stays valid after they have left the cache.
///
/// ```
/// let scores = cache_core::KeyedCache::<&str, u32>::with_limit(1 << 20);
/// scores.insert("red", 3, 0);
/// scores.insert("blue", 5, 0);
/// let best = scores.iter().max_by_key(|entry| *entry.value()).unwrap();
/// scores.clear();
/// assert_eq!(*best.key(), "blue");
/// ```
pub struct Entry<V, S> {
    entry: EntryArc<S, V>,
    value: ValueArc<V>,
}

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Cache<V, S, H> {
    /// The entries, in no particular order.
    ///
    /// A key that is there throughout comes exactly once, with the value that it has when its turn
    /// comes; one that is added meanwhile may come too. No lock is held between items, and neither
    /// the policy, the metrics, expiry nor any load is affected.
    ///
    /// ```
    /// let squares = cache_core::Cache::<u32>::with_limit(1 << 20);
    /// (1..=3).for_each(|n| drop(squares.insert(n, n * n, 0)));
    /// let sum: u32 = squares.iter().map(|entry| entry.key() + entry.value()).sum();
    /// assert_eq!(sum, 20);
    /// ```
    pub fn iter(&self) -> Iter<'_, V, S, H> {
        Iter { cache: self, cursor: ScanCursor::default(), bucket: Vec::new() }
    }

    /// The live value of the key of an entry that a scan met.
    fn present_value(&self, thread: &LocalHandle, met: &EntryArc<S, V>) -> Option<ValueArc<V>> {
        let value = if met.header().state().is_unlinked() {
            self.table.find(thread, met.header().hash(), |key| key == met.key())?.to_owned()
        } else {
            met.to_owned()?
        };
        Some(value).filter(|value| !self.has_expired(value.borrow()))
    }
}

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Iterator for Iter<'_, V, S, H> {
    type Item = Entry<V, S>;

    fn next(&mut self) -> Option<Self::Item> {
        let thread = LocalHandle::current();
        loop {
            let Some(entry) = self.bucket.pop() else {
                if self.cursor.is_done() {
                    return None;
                }
                self.cache.table.scan(&thread, &mut self.cursor, &mut self.bucket);
                continue;
            };
            match self.cache.present_value(&thread, &entry) {
                Some(value) => return Some(Entry { entry, value }),
                None => self.cache.budget().free(entry.into_erased()),
            }
        }
    }
}

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> FusedIterator for Iter<'_, V, S, H> {}

impl<'a, V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> IntoIterator for &'a Cache<V, S, H> {
    type Item = Entry<V, S>;
    type IntoIter = Iter<'a, V, S, H>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<V, S: KeySpace> Entry<V, S> {
    /// Its key.
    pub fn key(&self) -> &S::Key {
        S::key(self.entry.header().hash_ref(), self.entry.key())
    }

    /// Its value.
    pub fn value(&self) -> &V {
        self.value.value()
    }

    /// Its value, as a read gives it.
    pub fn into_handle(self) -> Handle<V> {
        Handle(self.value)
    }
}

impl<V: fmt::Debug, S: KeySpace<Key: fmt::Debug>> fmt::Debug for Entry<V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Entry").field(self.key()).field(self.value()).finish()
    }
}

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> fmt::Debug for Iter<'_, V, S, H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").field("cache", self.cache).finish_non_exhaustive()
    }
}
