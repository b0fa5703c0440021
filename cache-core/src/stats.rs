//! Snapshots of the metrics, as plain numbers.

use crate::Policy;

/// A budget at one moment. Counters run from the budget's creation.
///
/// ```
/// use cache_core::{Cache, Cleaner};
///
/// let cleaner = Cleaner::new(1 << 20);
/// let blocks = Cache::<Vec<u8>>::new(&cleaner.layer("blocks"));
/// blocks.insert(1, vec![0; 4096], 4096);
///
/// let stats = cleaner.budget().stats();
/// assert_eq!(stats.resident_bytes, 4096 + blocks.entry_overhead());
/// assert_eq!(stats.layer("blocks").unwrap().entries, 1);
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Stats {
    /// The hard limit.
    pub limit_bytes: u64,
    /// What is charged against it.
    pub resident_bytes: u64,
    /// Evicted and not yet freed: a batch of at most 1/64 of the limit, what readers borrow, and
    /// what waits for a listener or for a thread to leave its critical section.
    pub awaiting_reclaim_bytes: u64,
    /// The charge of the values that have left their caches, and that handles still keep alive.
    pub held_bytes: u64,
    /// What other limits would do, from an eighth of this one to eight times it. With `auto` sharing
    /// it takes the best division between the cleaners, and otherwise scales all layers alike. It is empty
    /// unless [curves are on](crate::BudgetBuilder::miss_ratio_curves).
    pub curve: Vec<CurvePoint>,
    /// In the order of their creation.
    pub cleaners: Vec<CleanerStats>,
    /// In the order of their creation.
    pub layers: Vec<LayerStats>,
}

impl Stats {
    /// The layer of that name.
    pub fn layer(&self, name: &str) -> Option<&LayerStats> {
        self.layers.iter().find(|layer| layer.name == name)
    }

    /// The cleaner of that name, or else the one whose present layers make it when joined by `-`.
    pub fn cleaner(&self, name: &str) -> Option<&CleanerStats> {
        let named = self.cleaners.iter().find(|cleaner| cleaner.name == name);
        named.or_else(|| self.cleaners.iter().find(|cleaner| cleaner.joined_layers == name))
    }
}

/// One cleaner and its part of the budget.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CleanerStats {
    /// The layers of its [`Share`](crate::Share), joined by `-`, with a number after a `#` if an earlier
    /// cleaner has that name. A cleaner with a budget of its own has the name of its first layer.
    pub name: String,
    pub(crate) joined_layers: String,
    /// How it evicts.
    pub policy: Policy,
    /// Its present part of the budget. The parts add up to exactly the total.
    pub limit_bytes: u64,
    /// What its layers are charged.
    pub resident_bytes: u64,
    /// Caches and accounts opened.
    pub buckets_added: u64,
    /// Caches released and accounts closed.
    pub buckets_removed: u64,
    /// Generations started. For [`Policy::Adaptive`], ticks of its clock.
    pub generations_started: u64,
    /// Generations emptied and removed, under [`Policy::Generational`].
    pub generations_cleaned: u64,
    /// When the oldest generation began; under other policies, when the cleaner was made.
    pub oldest_unix_nanos: u64,
}

/// One layer, over all its caches and accounts.
///
/// ```
/// let cache = cache_core::Cache::<u8>::with_limit(1 << 20);
/// (0..4).for_each(|_| drop(cache.get(1, || (0, 0))));
/// let stats = cache.layer().stats();
/// assert_eq!((stats.hits, stats.misses, stats.hit_ratio()), (3, 1, 0.75));
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LayerStats {
    /// The name that it was given.
    pub name: String,
    /// Reads that found the value, or got it from another caller's load.
    pub hits: u64,
    /// The sizes of those values.
    pub hit_bytes: u64,
    /// Reads that loaded the value, and calls of `get_if_present` that found none.
    pub misses: u64,
    /// The sizes of the values loaded.
    pub miss_bytes: u64,
    /// Time in loaders. Loaders that take under two microseconds are sampled.
    pub miss_nanos: u64,
    /// Loaders that returned an error, and reads that shared one.
    pub errors: u64,
    /// Loaders that panicked.
    pub panics: u64,
    /// Listeners and calls of [`Bucket::shed`](crate::Bucket::shed) that panicked.
    pub callback_panics: u64,
    /// Loads cancelled, and waits cancelled or timed out.
    pub abandoned: u64,
    /// Times that a miss or a write found its shard's lock taken.
    pub lock_waits: u64,
    /// Times that a read waited for another caller's load.
    pub waits: u64,
    /// Waits in which the load failed, so that the read had to be served by another.
    pub reattempts: u64,
    /// Values not kept because they are larger than the layer can ever hold.
    pub oversized: u64,
    /// Values not kept for another reason: a scan, pinned entries, or a better use of the room.
    pub bypassed: u64,
    /// All bytes ever charged, bookkeeping included.
    pub occupied_bytes: u64,
    /// All bytes ever given back.
    pub released_bytes: u64,
    /// Entries that have left, for any cause.
    pub entries_released: u64,
    /// Entries that have left to make room.
    pub evictions: u64,
    /// Entries that have left because their time was up.
    pub expirations: u64,
    /// Times that an emptying table was rebuilt smaller.
    pub tables_shrunk: u64,
    /// Bytes charged now.
    pub resident_bytes: u64,
    /// Entries held now.
    pub entries: u64,
    /// The charge of the entries that are pinned now.
    pub pinned_bytes: u64,
    /// Loaders that are running now. What they have allocated is outside the limit.
    pub loads_in_flight: u64,
    /// What other sizes would do, from an eighth of what it holds to eight times that. It is empty unless
    /// [curves are on](crate::BudgetBuilder::miss_ratio_curves), and for a layer that has only accounts.
    pub curve: Vec<CurvePoint>,
    /// The disk tiers of its caches, if any has one. A read that a disk answers is among the misses above.
    pub disk: Option<DiskStats>,
}

/// The disk tiers of a layer's caches. A tier counts from its opening until its cache is dropped.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DiskStats {
    /// Reads that memory missed and the disk answered.
    pub hits: u64,
    /// The sizes of those blocks.
    pub hit_bytes: u64,
    /// Reads that the disk missed too, for any cause.
    pub misses: u64,
    /// New blocks written.
    pub writes: u64,
    /// All bytes written for blocks, with their keys and the copies that eviction makes.
    pub written_bytes: u64,
    /// Blocks not written, because the disk was behind, failing or at a limit.
    pub skipped: u64,
    /// Blocks that have left to make room.
    pub evictions: u64,
    /// Blocks and files that were found cut short, missing or with a wrong checksum.
    pub damaged: u64,
    /// Reads and writes that the system refused.
    pub errors: u64,
    /// Blocks held now. Those of a cleared file count until their room is needed.
    pub entries: u64,
    /// What the files take now, with room for what a close adds.
    pub used_bytes: u64,
    /// The most that they may take.
    pub limit_bytes: u64,
    /// The memory for indexes and write buffers, which is part of the layer's resident bytes.
    pub memory_bytes: u64,
}

/// A disk tier, as its layer's metrics read it.
pub trait DiskSource: Send + Sync {
    /// Adds its figures to those of the layer's other tiers.
    fn add_to(&self, stats: &mut DiskStats);
}

/// An estimate of what an LRU of one size would have made of recent reads.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct CurvePoint {
    /// The size as a multiple of the present one. A curve has a point for each power of the square root of
    /// two, so 0.5, 1 and 2 are among them.
    pub factor: f64,
    /// The size.
    pub bytes: u64,
    /// The part of the reads that would have missed.
    pub miss_ratio: f64,
    /// The time that those would have spent in loaders, divided by all the reads.
    pub load_nanos_per_read: f64,
}

impl LayerStats {
    /// All reads that have ended: hits, misses and failures.
    pub fn touches(&self) -> u64 {
        self.hits + self.misses + self.errors + self.panics + self.abandoned
    }

    /// Hits as a fraction of touches; zero before the first.
    pub fn hit_ratio(&self) -> f64 {
        self.hits as f64 / self.touches().max(1) as f64
    }
}
