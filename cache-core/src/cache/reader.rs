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
    #[inline]
    pub fn scan() -> Self {
        Self { thread: LocalHandle::current(), mode: ReadMode::Scan }
    }

    /// Like [`Cache::get`], but borrowed.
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

    /// Like [`Cache::try_get`], but borrowed.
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

    /// Like [`Cache::get_if_present`], but borrowed.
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
