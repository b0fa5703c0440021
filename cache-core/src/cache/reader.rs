//! The tuned read path: borrowed hits that write to no shared cache line.

use crate::cache::{Private, ReadMode};
use crate::handle::Borrow;
use crate::raw::{LocalHandle, Probe, Protected};
use crate::{Cache, Find, KeyHasher, KeySpace, Lookup, Ref, WaitError};
use std::convert::Infallible;
use std::fmt;

/// Reads any number of caches on one thread. Make one per query or batch.
///
/// A hit takes no lock, allocates nothing and counts no reference. A thread can hold
/// six [`Ref`]s at that price; further ones count references, as a [`Handle`](crate::Handle) does.
/// A reader that holds no `Ref` holds no memory, however long it lives.
///
/// ```
/// use cache_core::{Cache, Cleaner, Reader};
///
/// let cleaner = Cleaner::new(1 << 20);
/// let offsets = Cache::<usize>::new(&cleaner.layer("offsets"));
/// let blocks = Cache::<Vec<u8>>::new(&cleaner.layer("blocks"));
///
/// let reader = Reader::new();
/// let offset = reader.get(&offsets, 12, || (2, 0));
/// let block = reader.get(&blocks, 0, || (b"abcd".to_vec(), 4));
/// assert_eq!(block[*offset], b'c');
/// ```
pub struct Reader {
    thread: LocalHandle,
    mode: ReadMode,
}

impl Reader {
    /// An ordinary reader.
    #[inline]
    pub fn new() -> Self {
        Self { thread: LocalHandle::current(), mode: ReadMode::Normal }
    }

    /// A reader for one pass over much data. Its hits do not make an entry look popular, and what
    /// it loads is kept only in free space, so it displaces nothing.
    ///
    /// ```
    /// use cache_core::{Cache, Reader};
    ///
    /// let blocks = Cache::<Vec<u8>>::with_limit(64 << 10);
    /// let read_block = || (vec![0; 4096], 4096);
    /// blocks.get(0, read_block);
    ///
    /// let backup = Reader::scan();
    /// (1..1000).for_each(|block| drop(backup.get(&blocks, block, read_block)));
    /// assert!(blocks.contains_key(0));
    /// ```
    #[inline]
    pub fn scan() -> Self {
        Self { thread: LocalHandle::current(), mode: ReadMode::Scan }
    }

    /// Borrows the value of `key`, loaded if it is absent. See [`Cache::get`], and the example of [`Reader`].
    ///
    /// # Panics
    /// If the loader panics, or asks this cache for the key that it is loading.
    #[inline]
    pub fn get<'a, V: Send + Sync + 'static, S: KeySpace>(
        &'a self,
        cache: &'a Cache<V, S, impl KeyHasher>,
        key: impl Lookup<S>,
        load: impl FnOnce() -> (V, usize),
    ) -> Ref<'a, V> {
        let Ok(value) = self.try_get(cache, key, || Ok::<_, Infallible>(load()));
        value
    }

    /// Borrows the value of `key`, loaded if it is absent by a loader that can fail.
    ///
    /// ```
    /// # use cache_core::{KeyedCache, Reader};
    /// let numbers = KeyedCache::<String, u64>::with_limit(1 << 20);
    /// let reader = Reader::new();
    /// let mut sum = 0;
    /// for text in ["7", "30", "7"] {
    ///     sum += *reader.try_get(&numbers, text, || text.parse().map(|n| (n, text.len())))?;
    /// }
    /// assert_eq!((sum, numbers.len()), (44, 2));
    /// # Ok::<(), std::num::ParseIntError>(())
    /// ```
    ///
    /// # Errors
    /// The loader's. It is not cached, and a waiting caller loads instead.
    ///
    /// # Panics
    /// If the loader panics, or asks this cache for the key that it is loading.
    #[inline]
    pub fn try_get<'a, V: Send + Sync + 'static, S: KeySpace, E>(
        &'a self,
        cache: &'a Cache<V, S, impl KeyHasher>,
        key: impl Lookup<S>,
        load: impl FnOnce() -> Result<(V, usize), E>,
    ) -> Result<Ref<'a, V>, E> {
        let hash = cache.hash(key);
        match cache.quick_hit(&self.thread, hash, key, self.mode) {
            Probe::Found(entry) => Ok(Ref(Borrow::Protected(entry))),
            Probe::Absent | Probe::Unknown => self.look_further(cache, hash, key, load),
        }
    }

    /// Borrows the value of `key` if it is there, counted as a hit or a miss. Never loads or waits.
    ///
    /// ```
    /// # use cache_core::{Cache, Reader};
    /// let blocks = Cache::<u8>::with_limit(1 << 20);
    /// blocks.insert(1, 0, 0);
    /// let reader = Reader::new();
    /// let to_fetch = (0..3).filter(|&block| reader.get_if_present(&blocks, block).is_none());
    /// assert_eq!(to_fetch.collect::<Vec<_>>(), [0, 2]);
    /// ```
    #[inline]
    pub fn get_if_present<'a, V: Send + Sync + 'static, S: KeySpace>(
        &'a self,
        cache: &'a Cache<V, S, impl KeyHasher>,
        key: impl Find<S>,
    ) -> Option<Ref<'a, V>> {
        let hash = cache.hash(key);
        let Some(entry) = cache.hit(&self.thread, hash, key, self.mode) else {
            cache.count_absent(&self.thread, hash, self.mode);
            return None;
        };
        Some(Ref(self.borrow(entry)))
    }

    #[inline]
    fn borrow<'a, V>(&'a self, entry: Protected<'a, V>) -> Borrow<'a, V> {
        match entry.may_be_kept(&self.thread) {
            true => Borrow::Protected(entry),
            false => Borrow::Owned(entry.to_owned()),
        }
    }

    #[cold]
    #[inline(never)]
    fn look_further<'a, V: Send + Sync + 'static, S: KeySpace, E>(
        &'a self,
        cache: &'a Cache<V, S, impl KeyHasher>,
        hash: u32,
        key: impl Lookup<S>,
        load: impl FnOnce() -> Result<(V, usize), E>,
    ) -> Result<Ref<'a, V>, E> {
        let borrow = match cache.hit(&self.thread, hash, key, self.mode) {
            Some(entry) => self.borrow(entry),
            None => {
                let loaded = cache.load::<E, Private>(hash, key, self.mode, None, load);
                Borrow::Owned(loaded.map_err(WaitError::into_load_error)?)
            }
        };
        Ok(Ref(borrow))
    }
}

impl Default for Reader {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("mode", &self.mode).finish_non_exhaustive()
    }
}
