//! Reading the books with every shard locked: the metrics, and the recount that tests use.

use super::cleaner::CleanerState;
use super::shard::{LayerTotals, Locked, Usage};
use super::{BudgetState, LayerState};
use crate::raw::LocalHandle;
use crate::util::sync::atomic::Ordering::SeqCst;
use crate::{CleanerStats, LayerStats, Policy, Stats};
use std::sync::atomic::Ordering::Relaxed;
use std::time::SystemTime;

/// A cleaner in which nothing can change.
struct LockedCleaner<'a> {
    cleaner: &'a CleanerState,
    shards: Vec<Locked<'a>>,
}

impl BudgetState {
    pub(super) fn stats(&self) -> Stats {
        let frozen: Vec<LockedCleaner<'_>> = self.cleaners.iter().map(LockedCleaner::new).collect();
        let limit_bytes = self.limit();
        let resident: Vec<u64> = frozen.iter().map(|it| it.resident().bytes).collect();
        let parts = self.division.present_parts(limit_bytes, &resident);
        let cleaners = frozen.iter().zip(parts).map(|(frozen, limit_bytes)| {
            let layers = self.layers_of(frozen.cleaner.index);
            let names: Vec<&str> = layers.map(|layer| layer.name.as_str()).collect();
            CleanerStats { name: names.join("-"), limit_bytes, ..frozen.stats() }
        });
        let garbage = frozen.iter().map(|frozen| frozen.garbage_bytes(self.charges_bytes));
        Stats {
            limit_bytes,
            resident_bytes: resident.iter().copied().fold(0, u64::saturating_add),
            awaiting_reclaim_bytes: garbage
                .fold(self.activity.deferred_bytes.load(Relaxed), u64::saturating_add),
            cleaners: cleaners.collect(),
            layers: self.layers().map(|layer| frozen[layer.cleaner].layer_stats(layer)).collect(),
        }
    }

    pub(super) fn layer_stats(&self, layer: &LayerState) -> LayerStats {
        LockedCleaner::new(self.cleaner_of(layer)).layer_stats(layer)
    }

    pub(super) fn validate(&self, thread: &LocalHandle) {
        let changes = self.limit_changes.lock();
        // Declared first, so that no cache's listener is dropped under a lock.
        let caches;
        let frozen: Vec<LockedCleaner<'_>> = self.cleaners.iter().map(LockedCleaner::new).collect();
        caches = self.caches.all(thread);

        for layer in self.layers() {
            let of_layer = caches.iter().filter(|cache| cache.meta.layer.index == layer.index);
            let len: usize = of_layer.map(|cache| cache.meta.len()).sum();
            let resident = frozen[layer.cleaner].totals(layer.index).resident();
            assert_eq!(len as u64, resident.entries, "the entries of layer {}", layer.name);
        }
        frozen.iter().for_each(|frozen| frozen.recount(self, thread));

        let is_settled = self.activity.unsettled_calls.load(SeqCst) == 0;
        for level in self.levels() {
            let (mut drawn, mut resident, mut immovable) = (0u64, 0u64, 0u64);
            for member in level.members.iter().map(|cleaner| &frozen[cleaner]) {
                let slot = member.cleaner.levels.iter().position(|own| std::ptr::eq(own, level));
                let slot = slot.expect("a level binds its members");
                for Locked { state, .. } in &member.shards {
                    drawn = drawn.wrapping_add(state.credit).wrapping_add(state.granted[slot]);
                    immovable = immovable.saturating_add(state.parked.bytes());
                }
                resident = resident.saturating_add(member.resident().bytes);
                if changes.may_accounts_exceed {
                    immovable = immovable.saturating_add(member.account_bytes());
                }
            }
            assert_eq!(drawn.wrapping_add(resident), level.used(), "what is drawn on a limit");
            let is_one_cleaner = level.members.iter().count() == 1;
            let most = match is_one_cleaner {
                true => level.cap().max(immovable),
                false => level.cap().saturating_add(immovable),
            };
            assert!(
                !is_settled || resident <= most,
                "{resident} is over a limit of {}",
                level.cap()
            );
        }
        drop(changes);
    }
}

impl<'a> LockedCleaner<'a> {
    fn new(cleaner: &'a CleanerState) -> Self {
        Self { cleaner, shards: cleaner.lock_all() }
    }

    fn totals(&self, layer: usize) -> LayerTotals {
        sum_totals(self.shards.iter().filter_map(|locked| locked.state.totals.get(layer)))
    }

    fn resident(&self) -> Usage {
        sum_totals(self.shards.iter().flat_map(|locked| &locked.state.totals)).resident()
    }

    fn account_bytes(&self) -> u64 {
        self.cleaner.accounts.lock().iter().map(|(_, account)| account.bytes()).sum()
    }

    fn garbage_bytes(&self, charges_bytes: bool) -> u64 {
        self.shards.iter().fold(0, |sum, Locked { shard, state, .. }| {
            let structures = if charges_bytes { state.garbage.structure_bytes() } else { 0 };
            let parts =
                [state.garbage.charge(), state.foreign_bytes, shard.inbox.bytes(), structures];
            parts.into_iter().fold(sum, u64::saturating_add)
        })
    }

    fn layer_stats(&self, layer: &LayerState) -> LayerStats {
        let totals = self.totals(layer.index);
        LayerStats {
            name: layer.name.clone(),
            occupied_bytes: totals.occupied.bytes,
            released_bytes: totals.released.bytes,
            entries_released: totals.released.entries.wrapping_add(totals.items_released),
            evictions: totals.evictions,
            expirations: totals.expirations,
            tables_shrunk: layer.tables_shrunk.load(Relaxed),
            callback_panics: layer.callback_panics.load(Relaxed),
            resident_bytes: totals.resident().bytes,
            entries: totals.resident().entries,
            ..layer.counters.snapshot()
        }
    }

    fn stats(&self) -> CleanerStats {
        let (cleaner, policy) = (self.cleaner, self.cleaner.common.policy);
        let in_use =
            self.shards.iter().filter(|it| it.state.queued_bytes > 0 || it.shard.index == 0);
        let oldest = in_use.filter_map(|it| it.state.order.oldest_generation());
        let oldest = oldest.min_by_key(|generation| generation.number);
        let ticks = cleaner.common.admitted.ticks();
        CleanerStats {
            policy,
            resident_bytes: self.resident().bytes,
            buckets_added: cleaner.buckets_added.load(Relaxed),
            buckets_removed: cleaner.buckets_removed.load(Relaxed),
            generations_started: if policy == Policy::TwoQueue { 0 } else { ticks },
            generations_cleaned: oldest.map_or(0, |generation| generation.number),
            oldest_unix_nanos: unix_nanos(oldest.map_or(cleaner.created, |it| it.time)),
            ..CleanerStats::default()
        }
    }

    /// Other threads may have unlinked entries that they have yet to count out. So the cleaner's
    /// total is compared exactly, and each layer must hold no less than is linked.
    fn recount(&self, budget: &BudgetState, thread: &LocalHandle) {
        let mut erased = Usage::bytes(self.account_bytes());
        let mut linked_bytes = vec![0u64; budget.layers().count()];
        for Locked { shard, state, .. } in &self.shards {
            let queues = state.order.queues();
            let queued = queues.iter().fold(0u64, |sum, queue| sum.wrapping_add(queue.bytes()));
            assert_eq!(queued, state.queued_bytes, "a shard's bytes");
            for queue in queues.into_iter().chain([&state.parked]) {
                let mut in_queue = Usage::default();
                for entry in queue.iter() {
                    assert_eq!(
                        (entry.state().shard(), entry.queue()),
                        (Some(shard.index), queue.id())
                    );
                    in_queue += Usage::entry(entry.charge());
                    let Some(cache) = budget.caches.get(thread, entry.cache()) else {
                        assert!(entry.state().is_unlinked(), "an entry outlived its cache");
                        continue;
                    };
                    let bucket = cache.table.lock(thread, entry.hash());
                    assert_eq!(bucket.contains(entry), !entry.state().is_unlinked());
                    if bucket.contains(entry) {
                        linked_bytes[cache.meta.layer.index] += entry.charge();
                    }
                }
                assert_eq!(in_queue, Usage { bytes: queue.bytes(), entries: queue.len() as u64 });
                erased += in_queue;
            }
            erased -= state.dead;
        }
        assert_eq!(erased, self.resident(), "a cleaner's books");
        for (layer, linked) in linked_bytes.into_iter().enumerate() {
            assert!(linked <= self.totals(layer).resident().bytes, "the books of layer {layer}");
        }
    }
}

impl LayerTotals {
    fn resident(mut self) -> Usage {
        self.occupied -= self.released;
        self.occupied
    }
}

fn sum_totals<'a>(all: impl Iterator<Item = &'a LayerTotals>) -> LayerTotals {
    let mut sum = LayerTotals::default();
    for totals in all {
        sum.occupied += totals.occupied;
        sum.released += totals.released;
        sum.evictions += totals.evictions;
        sum.expirations += totals.expirations;
        sum.items_released += totals.items_released;
    }
    sum
}

fn unix_nanos(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, |since| since.as_nanos() as u64)
}
