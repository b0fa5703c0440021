//! Reads that keep their entry from eviction.

use super::load_guard::LoadOutcome;
use super::waiter::Waited;
use super::{Cache, Private, ReadMode};
use crate::policy::Origin;
use crate::raw::{Loader, LocalHandle, PinnedEntry};
use crate::util::sync::Backoff;
use crate::{Find, KeyHasher, KeySpace, Lookup, Pinned};
use std::task::Poll;

impl<V: Send + Sync + 'static, S: KeySpace, H: KeyHasher> Cache<V, S, H> {
    /// Keeps the entry of `key` from eviction, if it is there. That counts as a hit, and finding
    /// nothing is not counted.
    ///
    /// Pinned entries stay charged. When they fill the limit, new values are returned but not kept.
    /// One entry takes up to a million pins at once.
    ///
    /// ```
    /// let nodes = cache_core::Cache::<Vec<u8>>::with_limit(1 << 20);
    /// nodes.insert(0, vec![0; 4096], 4096);
    /// let root = nodes.pin(0).unwrap();
    /// nodes.layer().budget().set_limit(0);
    /// assert!(nodes.contains_key(0));
    /// drop(root);
    /// ```
    #[inline]
    pub fn pin(&self, key: impl Find<S>) -> Option<Pinned<'_, V>> {
        self.pinned_hit(self.hash(key), key)
    }

    /// Pins the entry of `key`, and loads it first if it is absent.
    ///
    /// It gives `None` if there is no room to keep the value, or the key was removed during the load.
    /// If the key was inserted during the load, the inserted value is pinned.
    ///
    /// ```
    /// let pages = cache_core::Cache::<Vec<u8>>::with_limit(6000);
    /// let read_page = || std::io::Result::Ok((vec![0; 4096], 4096));
    /// let first = pages.try_get_pinned(1, read_page)?;
    /// assert!(first.is_some());
    /// assert!(pages.try_get_pinned(2, read_page)?.is_none()); // the first cannot be evicted
    /// # Ok::<(), std::io::Error>(())
    /// ```
    ///
    /// # Errors
    /// The loader's. It is not cached, and a waiting caller loads instead.
    ///
    /// # Panics
    /// If the loader panics, or asks this cache for the key that it is loading.
    #[inline]
    pub fn try_get_pinned<E>(
        &self,
        key: impl Lookup<S>,
        load: impl FnOnce() -> Result<(V, usize), E>,
    ) -> Result<Option<Pinned<'_, V>>, E> {
        let hash = self.hash(key);
        match self.pinned_hit(hash, key) {
            Some(pinned) => Ok(Some(pinned)),
            None => self.load_pinned(hash, key, load),
        }
    }

    #[inline]
    fn pinned_hit(&self, hash: u32, key: impl Find<S>) -> Option<Pinned<'_, V>> {
        let (thread, mut backoff) = (LocalHandle::current(), Backoff::default());
        // An entry that cannot be pinned is being unlinked, and another may be taking its place.
        while !backoff.is_spent() {
            let pin = PinnedEntry::of_protected(self.find(&thread, hash, key, ReadMode::Normal)?);
            if let Some(pin) = pin {
                let pinned = self.hold(&thread, pin)?;
                self.record_hit(&thread, Pinned::entry(&pinned).header(), ReadMode::Normal);
                return Some(pinned);
            }
            backoff.wait();
        }
        None
    }

    #[inline(never)]
    fn load_pinned<E>(
        &self,
        hash: u32,
        key: impl Lookup<S>,
        load: impl FnOnce() -> Result<(V, usize), E>,
    ) -> Result<Option<Pinned<'_, V>>, E> {
        let thread = LocalHandle::current();
        let loader = Loader::Blocking(thread.index());
        let guard = loop {
            let entry = match self.begin_or_join_load(&thread, hash, key, loader, ReadMode::Normal)
            {
                LoadOutcome::Found(entry) => entry,
                LoadOutcome::Load(guard) => break guard,
                LoadOutcome::Wait(mut waiter) => match waiter.block(&thread, None) {
                    Poll::Ready(Waited::Value(entry)) if !entry.header().state().is_unlinked() => {
                        self.record_hit(&thread, entry.header(), ReadMode::Normal);
                        entry
                    }
                    Poll::Ready(Waited::Load(guard)) => break guard,
                    Poll::Ready(Waited::Value(_) | Waited::Nothing(_)) | Poll::Pending => continue,
                },
            };
            match PinnedEntry::of_value(&entry) {
                Some(pin) => {
                    if let Some(pinned) = self.hold(&thread, pin) {
                        return Ok(Some(pinned));
                    }
                }
                None if entry.header().state().is_unlinked() => {}
                // It has as many pins as it can count.
                None => return Ok(None),
            }
        };
        let mut loaded = guard.run::<_, Private>(&thread, load, true)?;
        let pinned = loaded.pin.take().map(|pin| Pinned::new(pin, &self.layer, &thread));
        self.admit_loaded(&thread, &loaded, ReadMode::Normal);
        if loaded.is_stale {
            let inserted = self.find(&thread, hash, key, ReadMode::Normal);
            return Ok(inserted
                .and_then(PinnedEntry::of_protected)
                .and_then(|pin| self.hold(&thread, pin)));
        }
        let was_admitted = loaded.entry.header().state().was_admitted();
        Ok(if was_admitted { pinned } else { None })
    }

    /// Wraps a pin, once its entry is charged. `None` if there is no room for it.
    #[inline]
    pub(super) fn hold(&self, thread: &LocalHandle, pin: PinnedEntry<V>) -> Option<Pinned<'_, V>> {
        if pin.before.was_admitted() {
            return Some(Pinned::new(pin, &self.layer, thread));
        }
        // The caller who stored it may be running this very code from a callback, so do not wait.
        let entry = pin.entry.clone();
        let pinned = Pinned::new(pin, &self.layer, thread);
        self.admit_or_unlink(thread, &entry, None, ReadMode::Normal, Origin::Neutral, None);
        entry.header().state().was_admitted().then_some(pinned)
    }
}
