//! Changing a cache's contents. Each change also grounds the loads that it makes stale.

use super::{Cache, Cause, Mode};
use crate::budget::{Chores, Claim, Ledger, Room};
use crate::raw::{Touch, Typed};
use crate::{Handle, KeySpace, Lookup};
use std::task::Poll;

impl<V: Send + Sync + 'static, S: KeySpace> Cache<V, S> {
    /// Stores a value of `size` heap bytes, in place of the key's present one. If there is no room
    /// for it, the key ends up absent. A load of the key that is under way is not stored.
    pub fn insert(&self, key: S::Key, value: V, size: usize) -> Handle<V> {
        let (hash, key) = self.keys.split(key);
        let mut entry = self.new_entry(hash, key, value, size);
        let mut claim = None;
        let mut replaced = None;
        loop {
            let stored = self.layer.edit(|ledger, chores| {
                let old =
                    self.take(ledger, chores, hash, |key| key == entry.key(), Cause::Replaced);
                let stored =
                    self.try_store(ledger, chores, &mut entry, &mut claim, Mode::Normal, 0);
                if let Some(old) = &old {
                    let hits = old.header().touch().hits;
                    entry
                        .header()
                        .set_touch(Touch { tick: self.layer.counters.stamp().tick(), hits });
                }
                replaced = old;
                stored
            });
            drop(replaced.take());
            if stored.is_ready() {
                return Handle(entry.into_owned());
            }
        }
    }

    /// Removes a key and returns its value. A load of the key that is under way is not stored.
    pub fn remove(&self, key: impl Lookup<S>) -> Option<Handle<V>> {
        let hash = key.hash_in(&self.keys);
        let removed = self.layer.edit(|ledger, chores| {
            self.take(ledger, chores, hash, |stored| key.is(stored), Cause::Removed)
        });
        removed.map(|entry| Handle(entry.into_owned()))
    }

    /// Removes the entries for which `doomed` is true, and returns how many. It runs with no lock
    /// held. No load that is under way is stored, since its value could not be judged.
    pub fn remove_if(&self, mut doomed: impl FnMut(&S::Key, &V) -> bool) -> usize {
        let mut entries = self.layer.edit(|ledger, chores| self.ground_and_list(ledger, chores));
        entries.retain(|entry| {
            S::with_key(entry.header().hash(), entry.key(), |key| doomed(key, entry.value()))
        });
        let removed = self.layer.edit(|ledger, chores| {
            entries
                .iter()
                .filter(|entry| ledger.remove(entry.header(), Cause::Removed, chores))
                .count()
        });
        self.layer.budget.maintain();
        removed
    }

    /// Removes every entry. No load that is under way is stored.
    pub fn clear(&self) {
        if self.remove_all(false) {
            self.layer.budget.maintain();
        }
    }

    /// Clears the cache for good: it still answers, but keeps nothing. Dropping it does the same.
    pub fn release(&self) {
        if self.remove_all(true) {
            self.layer.budget.maintain();
        }
    }

    /// Says whether there was anything to remove.
    fn remove_all(&self, release: bool) -> bool {
        let entries = self.layer.edit(|ledger, chores| {
            if release {
                ledger.release_home(self.home);
            }
            let entries = self.ground_and_list(ledger, chores);
            for entry in &entries {
                ledger.remove(entry.header(), Cause::Cleared, chores);
            }
            entries
        });
        !entries.is_empty()
    }

    fn ground_and_list(
        &self,
        ledger: &mut Ledger,
        chores: &mut Chores,
    ) -> Vec<Typed<S::Stored, V>> {
        ledger.flights.end_all(self.home).for_each(|flight| chores.retire(flight));
        self.table.entries(&ledger.homes[self.home as usize].table)
    }

    fn take(
        &self,
        ledger: &mut Ledger,
        chores: &mut Chores,
        hash: u32,
        is_key: impl Fn(&S::Stored) -> bool,
        cause: Cause,
    ) -> Option<Typed<S::Stored, V>> {
        let flight = ledger.flights.find(self.home, hash, &is_key).map(|flight| flight.id);
        if let Some(flight) = flight.and_then(|id| ledger.flights.end(id)) {
            chores.retire(flight);
        }
        let entry = self.table.find_exact(&ledger.homes[self.home as usize].table, hash, is_key)?;
        ledger.remove(entry.header(), cause, chores);
        Some(entry)
    }

    #[inline]
    pub(super) fn new_entry(
        &self,
        hash: u32,
        key: S::Stored,
        value: V,
        size: usize,
    ) -> Typed<S::Stored, V> {
        Typed::new(self.home, hash, self.overhead.saturating_add(size as u64), key, value)
    }

    /// Links a fresh entry for an absent key, and says whether it was kept. Pending means: do the
    /// chores, and call again with the same claim.
    #[inline]
    pub(super) fn try_store(
        &self,
        ledger: &mut Ledger,
        chores: &mut Chores,
        entry: &mut Typed<S::Stored, V>,
        claim: &mut Option<Claim>,
        mode: Mode,
        load_nanos: u64,
    ) -> Poll<bool> {
        if ledger.homes[self.home as usize].released {
            return Poll::Ready(false);
        }
        let (layer, charge) = (self.layer.index, entry.header().charge());
        let id = ledger.ghost_id(self.home, entry.header().hash());
        let claim = claim.get_or_insert_with(|| match mode {
            Mode::Normal => ledger.claim(layer, id, charge, load_nanos),
            Mode::Scan => ledger.claim_free_space(layer, charge),
        });
        match ledger.make_room(claim, chores) {
            Room::AfterChores => Poll::Pending,
            Room::Made => {
                let writer = &mut ledger.homes[self.home as usize].table;
                let node = self.table.link(writer, entry, &mut ledger.graveyard);
                ledger.admit(layer, node, claim);
                Poll::Ready(true)
            }
            room @ (Room::Oversized | Room::Refused) => {
                ledger.turn_away(layer, id, claim, room);
                Poll::Ready(false)
            }
        }
    }
}

impl<V: Send + Sync + 'static, S: KeySpace> Drop for Cache<V, S> {
    fn drop(&mut self) {
        self.remove_all(true);
        // Readers borrow the cache, so there are none, and its garbage needs no barrier.
        let mut ledger = self.layer.lock();
        let remains = ledger.graveyard.exhume_table(&mut self.table);
        let home = ledger.homes.remove(self.home as usize);
        ledger.tidy();
        drop(ledger);
        drop((remains, home));
    }
}
