//! The books of a budget: everything that its one lock guards.

use super::account::AccountBooks;
use super::demand::Demand;
use super::{Chores, Sharing};
use crate::counters::HitCounters;
use crate::flight::Flights;
use crate::policy::{GhostId, Order, QUEUE_BYTES_PER_ENTRY, Queue, unix_nanos};
use crate::raw::{Erased, Graveyard, Header, Node, TABLE_BYTES_PER_ENTRY, TableWriter};
use crate::{Cause, CleanerStats, LayerStats, Policy, Stats};
use slab::Slab;
use std::sync::Arc;
use std::time::SystemTime;

/// The queue of entries that eviction found pinned. No policy uses this number.
const PARKED: u8 = u8::MAX;

pub(crate) type Listener = Arc<dyn Fn(Erased, Cause) + Send + Sync>;

pub(crate) struct Ledger {
    pub(super) limit: u64,
    pub(super) used: u64,
    pub(super) entries: usize,
    pub(super) sharing: Sharing,
    charge_bookkeeping: bool,
    pub(super) cleaners: Vec<CleanerBooks>,
    pub(super) joint_caps: Vec<JointCap>,
    pub(crate) layers: Vec<LayerBooks>,
    pub(crate) homes: Slab<Home>,
    homes_opened: u32,
    pub(super) loaded_since_fading: u64,
    pub(crate) flights: Flights,
    pub(crate) graveyard: Graveyard,
    pub(super) being_freed: u64,
    /// Bytes that had been evicted, and were still on the heap, when the lock was taken.
    pub(super) backlog: u64,
}

pub(super) struct CleanerBooks {
    policy: Policy,
    pub(super) order: Box<dyn Order>,
    pub(super) parked: Queue,
    pub(super) accounts: Slab<AccountBooks>,
    pub(super) demand: Demand,
    pub(super) fraction: f64,
    pub(super) cap: u64,
    /// At or below this, it is not evicted for another cleaner's sake.
    pub(super) floor: u64,
    pub(super) used: u64,
    pub(super) entries: usize,
    pub(super) tick: u32,
    pub(super) stats: CleanerStats,
}

pub(super) struct JointCap {
    pub(super) members: u64,
    pub(super) fraction: f64,
    pub(super) cap: u64,
}

pub(crate) struct LayerBooks {
    pub(super) cleaner: usize,
    pub(super) counters: Arc<HitCounters>,
    pub(crate) stats: LayerStats,
    /// Loads left before the next one is timed, and how many that one will stand for.
    pub(crate) untimed_loads: u8,
    pub(crate) loads_per_timing: u8,
}

/// The writing side of one cache.
pub(crate) struct Home {
    pub(crate) table: TableWriter,
    pub(crate) listener: Option<Listener>,
    layer: u32,
    /// Unlike the home's number, never reused, so a new cache inherits no ghosts.
    serial: u32,
    pub(crate) released: bool,
}

impl CleanerBooks {
    pub(super) fn new(policy: Policy, fraction: f64) -> Self {
        let oldest_unix_nanos = unix_nanos(SystemTime::now());
        Self {
            policy,
            order: policy.build(),
            parked: Queue::new(PARKED),
            accounts: Slab::new(),
            demand: Demand::default(),
            fraction,
            cap: 0,
            floor: 0,
            used: 0,
            entries: 0,
            tick: 0,
            stats: CleanerStats { policy, oldest_unix_nanos, ..CleanerStats::default() },
        }
    }
}

impl LayerBooks {
    pub(super) fn snapshot(&self) -> LayerStats {
        let mut stats = self.stats.clone();
        self.counters.add_to(&mut stats);
        stats
    }
}

impl Ledger {
    pub(super) fn new(
        sharing: Sharing,
        charge_bookkeeping: bool,
        cleaners: Vec<CleanerBooks>,
        joint_caps: Vec<JointCap>,
    ) -> Self {
        Self {
            limit: 0,
            used: 0,
            entries: 0,
            // A lone cleaner has no one to share with, so it skips the cost of measuring demand.
            sharing: if cleaners.len() == 1 { Sharing::Fixed } else { sharing },
            charge_bookkeeping,
            cleaners,
            joint_caps,
            layers: Vec::new(),
            homes: Slab::new(),
            homes_opened: 0,
            loaded_since_fading: 0,
            flights: Flights::default(),
            graveyard: Graveyard::default(),
            being_freed: 0,
            backlog: 0,
        }
    }

    pub(super) fn add_layer(&mut self, cleaner: usize, name: &str) -> usize {
        let books = &mut self.cleaners[cleaner];
        if !books.stats.name.is_empty() {
            books.stats.name.push('-');
        }
        books.stats.name.push_str(name);
        let counters = Arc::<HitCounters>::default();
        counters.set_tick(books.tick);
        let stats = LayerStats { name: name.to_owned(), ..LayerStats::default() };
        self.layers.push(LayerBooks {
            cleaner,
            counters,
            stats,
            untimed_loads: 0,
            loads_per_timing: 1,
        });
        self.layers.len() - 1
    }

    pub(crate) fn open_home(&mut self, layer: usize, table: TableWriter) -> u32 {
        self.homes_opened = self.homes_opened.wrapping_add(1);
        self.cleaner_of(layer).stats.buckets_added += 1;
        let (layer, serial) = (layer as u32, self.homes_opened);
        self.homes.insert(Home { table, listener: None, layer, serial, released: false }) as u32
    }

    pub(crate) fn release_home(&mut self, home: u32) {
        let home = &mut self.homes[home as usize];
        if !std::mem::replace(&mut home.released, true) {
            let layer = home.layer as usize;
            self.cleaner_of(layer).stats.buckets_removed += 1;
        }
    }

    /// What an entry of `entry_size` bytes is charged on top of its value's heap: the worst case
    /// of each structure that grows with the number of entries.
    pub(crate) fn overhead(&self, layer: usize, entry_size: u64) -> u64 {
        let policy = self.cleaners[self.layers[layer].cleaner].policy;
        let demand = if self.sharing == Sharing::Auto { Demand::BYTES_PER_ENTRY } else { 0 };
        let structures =
            TABLE_BYTES_PER_ENTRY + QUEUE_BYTES_PER_ENTRY + policy.ghost_bytes_per_entry();
        if self.charge_bookkeeping { entry_size + structures + demand } else { 0 }
    }

    pub(crate) fn ghost_id(&self, home: u32, hash: u32) -> GhostId {
        GhostId::new(self.homes[home as usize].serial, hash)
    }

    pub(super) fn cleaner_of(&mut self, layer: usize) -> &mut CleanerBooks {
        &mut self.cleaners[self.layers[layer].cleaner]
    }

    pub(super) fn charge(&mut self, layer: usize, bytes: u64, entries: usize) {
        let LayerBooks { cleaner, stats, .. } = &mut self.layers[layer];
        stats.occupied_bytes = stats.occupied_bytes.wrapping_add(bytes);
        stats.resident_bytes += bytes;
        stats.entries += entries as u64;
        let cleaner = &mut self.cleaners[*cleaner];
        cleaner.used += bytes;
        cleaner.entries += entries;
        self.used += bytes;
        self.entries += entries;
    }

    pub(super) fn credit(&mut self, layer: usize, bytes: u64, entries: usize) {
        let LayerBooks { cleaner, stats, .. } = &mut self.layers[layer];
        stats.released_bytes = stats.released_bytes.wrapping_add(bytes);
        stats.resident_bytes -= bytes;
        stats.entries -= entries as u64;
        stats.entries_released += entries as u64;
        let cleaner = &mut self.cleaners[*cleaner];
        cleaner.used -= bytes;
        cleaner.entries -= entries;
        self.used -= bytes;
        self.entries -= entries;
    }

    /// Removes an entry, pinned or not, if it is still in its cache.
    pub(crate) fn remove(&mut self, header: &Header, cause: Cause, chores: &mut Chores) -> bool {
        let home = &self.homes[header.home() as usize];
        if !home.table.contains(header) {
            return false;
        }
        let cleaner = self.cleaner_of(home.layer as usize);
        let parked = header.place().0 == PARKED;
        let node =
            if parked { cleaner.parked.remove(header) } else { cleaner.order.remove(header) };
        header.mark_gone();
        self.discard(node.expect("a linked entry is in a queue"), cause, chores);
        true
    }

    /// Unlinks an entry that has left its queue.
    #[inline]
    pub(super) fn discard(&mut self, node: Node, cause: Cause, chores: &mut Chores) {
        let home = &mut self.homes[node.home() as usize];
        if let Some(listener) = &home.listener {
            chores.notify(Arc::clone(listener), home.table.share(&node), cause);
        }
        let (layer, charge) = (home.layer as usize, node.charge());
        let shrank = home.table.unlink(node, &mut self.graveyard);
        let stats = &mut self.layers[layer].stats;
        stats.tables_shrunk += u64::from(shrank);
        stats.evictions += u64::from(cause == Cause::Capacity);
        self.credit(layer, charge, 1);
    }

    /// Says whether the budget has been waiting for this entry to make its limit.
    pub(super) fn unpark(&mut self, layer: usize, header: &Header) -> bool {
        let cleaner = self.cleaner_of(layer);
        if let Some(node) = header.unpark().then(|| cleaner.parked.remove(header)).flatten() {
            cleaner.order.restore(node);
        }
        self.is_over_a_limit(self.layers[layer].cleaner)
    }

    pub(crate) fn tidy(&mut self) {
        for index in 0..self.cleaners.len() {
            let most_ghosts = self.most_demand_ghosts(index);
            self.cleaners[index].order.tidy();
            self.cleaners[index].demand.shrink_to(most_ghosts);
        }
        self.flights.tidy();
        if self.homes.is_empty() {
            self.homes = Slab::new();
        }
    }

    pub(super) fn stats(&self) -> Stats {
        let cleaners =
            self.cleaners.iter().zip(self.present_parts()).map(|(books, limit_bytes)| {
                let mut stats =
                    CleanerStats { limit_bytes, resident_bytes: books.used, ..books.stats.clone() };
                books.order.report(&mut stats);
                stats
            });
        Stats {
            limit_bytes: self.limit,
            resident_bytes: self.used,
            awaiting_reclaim_bytes: self.graveyard.bytes() + self.being_freed,
            cleaners: cleaners.collect(),
            layers: self.layers.iter().map(LayerBooks::snapshot).collect(),
        }
    }

    pub(super) fn validate(&self) {
        let mut layers = vec![(0, 0); self.layers.len()];
        for cleaner in &self.cleaners {
            let (mut used, mut entries) = (0, 0);
            for queue in cleaner.order.queues().into_iter().chain([&cleaner.parked]) {
                assert_eq!(queue.iter().map(Header::charge).sum::<u64>(), queue.bytes());
                for header in queue.iter() {
                    let home = &self.homes[header.home() as usize];
                    assert!(home.table.contains(header) && header.place().0 == queue.id());
                    let layer = &mut layers[home.layer as usize];
                    *layer = (layer.0 + header.charge(), layer.1 + 1);
                }
                (used, entries) = (used + queue.bytes(), entries + queue.len());
            }
            for (_, account) in &cleaner.accounts {
                layers[account.layer].0 += account.bytes;
                used += account.bytes;
            }
            assert_eq!((used, entries), (cleaner.used, cleaner.entries), "a cleaner's books");
            assert!(used <= cleaner.cap.max(cleaner.parked.bytes()), "a cleaner is over its cap");
        }
        for (books, recounted) in self.layers.iter().zip(layers) {
            let stats = &books.stats;
            assert_eq!((stats.resident_bytes, stats.entries), recounted, "layer {}", stats.name);
            assert_eq!(stats.occupied_bytes.wrapping_sub(stats.released_bytes), recounted.0);
        }
        let linked: usize = self.homes.iter().map(|(_, home)| home.table.len()).sum();
        assert_eq!(linked, self.entries, "entries in tables");
        assert_eq!(self.cleaners.iter().map(|cleaner| cleaner.used).sum::<u64>(), self.used);
        let parked: u64 = self.cleaners.iter().map(|cleaner| cleaner.parked.bytes()).sum();
        assert!(self.used <= self.limit.saturating_add(parked), "the budget is over its limit");
    }

    #[cfg(test)]
    pub(crate) fn order(&self) -> &dyn Order {
        &*self.cleaners[0].order
    }
}
