//! A byte budget, the cleaners that share it, and the layers that they look after.
//!
//! This is where work spans shards or cleaners. A miss is in `admit`.

mod account;
mod admit;
mod after_unlock;
mod builder;
mod charge;
pub(crate) mod curves;
mod disposer;
pub(crate) mod maintain;
pub(crate) mod remove;
mod set_limit;
mod slow_path;
mod snapshot;
mod state;
mod validate;

pub use account::{Account, Bucket};
pub(crate) use admit::Admission;
pub use builder::{BudgetBuilder, Share};
pub use disposer::Awaiting;
pub(crate) use state::BudgetState;

use crate::raw::LocalHandle;
use crate::registry::LayerState;
use crate::shard::{CleanerShared, LockedCleaner};
use crate::{LayerStats, Policy, Stats};
use std::fmt;
use std::sync::Arc;

/// A hard limit on the memory of any number of caches. Clones share it.
///
/// The limit holds whenever a call returns; no background thread is needed.
///
/// Use [`Budget::builder`] to divide a limit among kinds of data. If one policy can govern them
/// all, [`Cleaner::new`] is shorter.
///
/// ```
/// use cache_core::{Budget, Cache, Share};
///
/// let budget = Budget::builder(1 << 20)
///     .share(Share::new(["rows"]))
///     .share(Share::new(["images"]))
///     .build()?;
/// let rows = Cache::<String>::new(&budget.layer("rows").unwrap());
/// let images = Cache::<Vec<u8>>::new(&budget.layer("images").unwrap());
/// for key in 0..100 {
///     rows.insert(key, "x".repeat(100), 100);
///     images.insert(key, vec![0; 50_000], 50_000);
///     assert!(budget.stats().resident_bytes <= budget.limit());
/// }
/// # Ok::<(), cache_core::ConfigError>(())
/// ```
#[derive(Clone)]
pub struct Budget {
    pub(crate) state: Arc<BudgetState>,
}

/// Evicts from the caches of its layers, by one policy, within its share of a [`Budget`].
///
/// It is not a thread: a call that needs room does the evicting.
///
/// ```
/// use cache_core::{Cache, Cleaner};
///
/// let cleaner = Cleaner::new(100_000);
/// let old = Cache::<Vec<u8>>::new(&cleaner.layer("thumbnails"));
/// let new = Cache::<String>::new(&cleaner.layer("pages"));
/// old.insert(1, vec![0; 60_000], 60_000);
/// new.insert(1, "x".repeat(60_000), 60_000);
/// assert_eq!(old.len() + new.len(), 1); // they share the limit
/// ```
#[derive(Clone, Debug)]
pub struct Cleaner {
    budget: Budget,
    index: usize,
}

/// A kind of cached data. Caches are made in a layer, and metrics are kept per layer.
///
/// ```
/// use cache_core::{Cache, Cleaner};
///
/// let footers = Cleaner::new(1 << 20).layer("footers");
/// let per_file: Vec<Cache<u64>> = (0..3).map(|_| Cache::new(&footers)).collect();
/// for cache in &per_file {
///     cache.get(0, || (4096, 0));
/// }
/// assert_eq!((footers.stats().entries, footers.stats().misses), (3, 3));
/// ```
#[derive(Clone)]
pub struct Layer {
    pub(crate) budget: Budget,
    pub(crate) state: Arc<LayerState>,
}

impl Budget {
    /// Starts describing a budget of `limit_bytes` for several cleaners.
    pub fn builder(limit_bytes: u64) -> BudgetBuilder {
        BudgetBuilder::new(limit_bytes)
    }

    /// The present limit.
    pub fn limit(&self) -> u64 {
        self.state.limit()
    }

    /// Changes the limit, and evicts down to it before returning. Other threads carry on meanwhile.
    /// Pinned entries stay until they are unpinned, and so does what a [`Bucket`] will not shed.
    ///
    /// ```
    /// let cache = cache_core::Cache::<Vec<u8>>::with_limit(1 << 20);
    /// (0..100).for_each(|block| drop(cache.insert(block, vec![0; 4096], 4096)));
    /// let budget = cache.layer().budget();
    /// budget.set_limit(100_000);
    /// assert!(budget.stats().resident_bytes <= 100_000);
    /// ```
    pub fn set_limit(&self, limit_bytes: u64) {
        set_limit::set_limit(&self.state, &LocalHandle::current(), limit_bytes);
        self.maintain();
    }

    /// The layer of that name.
    pub fn layer(&self, name: &str) -> Option<Layer> {
        Some(Layer { budget: self.clone(), state: self.state.layers.named(name)? })
    }

    /// The cleaners, in the order of their shares.
    pub fn cleaners(&self) -> Vec<Cleaner> {
        (0..self.state.cleaners.len())
            .map(|index| Cleaner { budget: self.clone(), index })
            .collect()
    }

    /// Removes expired entries, frees the last batch of evicted values and trims the bookkeeping.
    /// Busy caches do this as they go; call it now and then to have idle ones do it too. The cost
    /// does not grow with the number of caches.
    ///
    /// ```
    /// # use cache_core::{Budget, Cache, Expiry, ManualClock, Share};
    /// # use std::time::Duration;
    /// # let clock = ManualClock::new();
    /// # let budget = Budget::builder(1 << 20).share(Share::new(["a"])).clock(&clock).build().unwrap();
    /// # let layer = budget.layer("a").unwrap();
    /// let expiry = Expiry::new().after_write(Duration::from_secs(60));
    /// let idle = Cache::<u8>::new(&layer).with_expiry(expiry);
    /// idle.insert(1, 0, 0);
    /// clock.advance(Duration::from_secs(3600));
    /// budget.maintain();
    /// assert!(idle.is_empty());
    /// ```
    pub fn maintain(&self) {
        let (budget, thread) = (&*self.state, LocalHandle::current());
        for (index, cleaner) in budget.cleaners.iter().enumerate() {
            if cleaner.shared.timers.get().is_some()
                && let Some(layer) = budget.layers.of_cleaner(index).next()
            {
                remove::expired(budget, &thread, layer, budget.clock.now(), usize::MAX);
            }
            maintain::reclaim(budget, &thread, &cleaner.shared);
        }
        curves::review_all(budget, &thread);
    }

    /// A snapshot of the metrics.
    pub fn stats(&self) -> Stats {
        snapshot::stats(&self.state)
    }

    /// Recounts every entry and compares the result with the accounting. For tests: writers wait
    /// meanwhile.
    ///
    /// # Panics
    /// If they disagree, or a limit is exceeded by more than what may outlast its lowering or an overdraft: pinned
    /// entries, and accounts.
    pub fn validate(&self) {
        validate::validate(&self.state, &LocalHandle::current());
    }
}

impl Cleaner {
    /// A cleaner with a budget of its own and the default policy.
    pub fn new(limit_bytes: u64) -> Self {
        Self::with_policy(limit_bytes, Policy::default())
    }

    /// A cleaner with a budget of its own, which evicts by `policy`. [`Policy`] has an example.
    pub fn with_policy(limit_bytes: u64, policy: Policy) -> Self {
        Self { budget: BudgetBuilder::undivided(limit_bytes, policy), index: 0 }
    }

    /// The budget's layer of that name, added to this cleaner if there is none.
    pub fn layer(&self, name: &str) -> Layer {
        Layer { budget: self.budget.clone(), state: self.budget.state.add_layer(self.index, name) }
    }

    /// The budget that it draws on.
    pub fn budget(&self) -> &Budget {
        &self.budget
    }
}

impl Layer {
    /// The name that its metrics carry.
    pub fn name(&self) -> String {
        self.state.name.clone()
    }

    /// The budget that it draws on.
    pub fn budget(&self) -> &Budget {
        &self.budget
    }

    /// The most that it can hold when nothing else wants the memory.
    pub fn max_bytes(&self) -> u64 {
        self.cleaner().quota.cap()
    }

    /// About how much it could add now with nothing evicted. This takes no lock.
    pub fn free_bytes(&self) -> u64 {
        self.cleaner().quota.limits.free().unwrap_or(0)
    }

    /// A snapshot of its metrics.
    pub fn stats(&self) -> LayerStats {
        let totals = LockedCleaner::new(self.cleaner()).totals(self.state.index);
        snapshot::layer_stats(&self.budget.state, &self.state, totals).0
    }

    /// For block-cache, whose disk tier reports with the layer.
    #[doc(hidden)]
    pub fn add_disk(&self, disk: std::sync::Weak<dyn crate::stats::DiskSource>) {
        let mut disks = self.state.disks.lock();
        disks.retain(|known| known.strong_count() > 0);
        disks.push(disk);
    }

    #[inline]
    pub(crate) fn cleaner(&self) -> &CleanerShared {
        self.budget.state.cleaner(self.state.cleaner)
    }
}

impl fmt::Debug for Budget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Budget").field("limit", &self.limit()).finish_non_exhaustive()
    }
}

impl fmt::Debug for Layer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Layer").field("name", &self.name()).finish_non_exhaustive()
    }
}
