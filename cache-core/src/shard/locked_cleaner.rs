//! A cleaner with every shard locked, so that its accounting can be read and recounted.

use super::CleanerShared;
use super::ledger::{LayerTotals, Ledger, Usage};
use super::lock::{Locked, ShardState};
use crate::policy::GenerationStart;
use crate::raw::LocalHandle;

pub(crate) struct LockedCleaner<'a> {
    pub(crate) cleaner: &'a CleanerShared,
    shards: Vec<Locked<'a>>,
}

impl<'a> LockedCleaner<'a> {
    pub(crate) fn new(cleaner: &'a CleanerShared) -> Self {
        let mut shards = Vec::new();
        // One may open until the first is locked.
        while shards.len() < cleaner.shards.opened() {
            shards.push(cleaner.shards.get(shards.len()).lock_remote());
        }
        Self { cleaner, shards }
    }

    pub(crate) fn totals(&self, layer: usize) -> LayerTotals {
        self.states().filter_map(|state| state.ledger.totals().get(layer)).sum()
    }

    /// It ends with the last layer that has been charged here.
    pub(crate) fn totals_by_layer(&self) -> Vec<LayerTotals> {
        let layers = self.states().map(|state| state.ledger.totals().len()).max().unwrap_or(0);
        (0..layers).map(|layer| self.totals(layer)).collect()
    }

    pub(crate) fn resident_bytes(&self) -> u64 {
        self.states().flat_map(|state| state.ledger.totals()).sum::<LayerTotals>().resident().bytes
    }

    /// The credit and the reservations on the limit at `position` of its chain. It wraps.
    pub(crate) fn unspent_bytes(&self, position: usize) -> u64 {
        self.states().map(|state| state.ledger.unspent(position)).fold(0, u64::wrapping_add)
    }

    pub(crate) fn parked_bytes(&self) -> u64 {
        self.states().map(|state| state.queues.parked_bytes()).sum()
    }

    pub(crate) fn garbage_bytes(&self) -> u64 {
        let own =
            self.states().map(|state| state.pending.garbage_bytes(self.cleaner.charges_bytes));
        let remote = self.shards.iter().map(|locked| locked.shard.remote_removals.bytes());
        own.chain(remote).fold(0, u64::saturating_add)
    }

    pub(crate) fn oldest_generation(&self) -> Option<GenerationStart> {
        let in_use =
            self.shards.iter().filter(|it| it.state.queues.bytes() > 0 || it.shard.index == 0);
        in_use
            .filter_map(|it| it.state.queues.policy().oldest_generation())
            .min_by_key(|it| it.number)
    }

    /// Panics if an invariant of its shards does not hold.
    ///
    /// Other threads may have unlinked entries that they have yet to uncharge. So the cleaner's
    /// total is compared exactly, and each layer must be charged no less than is linked.
    pub(crate) fn check(&self, thread: &LocalHandle, layers: usize, account_bytes: u64) {
        let (mut present, mut linked_bytes) = (Usage::bytes(account_bytes), vec![0; layers]);
        for Locked { shard, state, .. } in &self.shards {
            state.pending.check();
            for entry in state.queues.check(shard.index) {
                present += Usage::entry(entry.charge());
                let Some(cache) = self.cleaner.caches.get(thread, entry.cache()) else {
                    assert!(entry.state().is_unlinked(), "an entry outlived its cache");
                    continue;
                };
                let bucket = cache.table.lock(thread, entry.hash());
                assert_eq!(bucket.contains(entry), !entry.state().is_unlinked());
                if bucket.contains(entry) {
                    linked_bytes[cache.meta.layer.index] += entry.charge();
                }
            }
        }
        Ledger::check(self.states().map(|state| &state.ledger), present);
        assert_eq!(self.parked_bytes(), self.cleaner.quota.parked_bytes(), "what is parked");
        for (layer, linked) in linked_bytes.into_iter().enumerate() {
            assert!(linked <= self.totals(layer).resident().bytes, "the charge of layer {layer}");
        }
    }

    fn states(&self) -> impl Iterator<Item = &ShardState> + Clone {
        self.shards.iter().map(|locked| &*locked.state)
    }
}
