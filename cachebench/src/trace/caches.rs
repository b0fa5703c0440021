//! Each cache as a replay uses it: on one thread, with values that are their own sizes.

use anyhow::{Context, Result};
use cache_core::{BudgetBuilder, Cache, Share, Stats};
use testkit::mixes::Subject;

pub(super) struct Ours(Cache<()>);

impl Ours {
    pub(super) fn new(builder: BudgetBuilder) -> Result<Self> {
        let budget = builder.charge_bookkeeping(false).share(Share::new(["trace"])).build()?;
        Ok(Self(Cache::new(&budget.layer("trace").context("no layer")?)))
    }

    pub(super) fn stats(&self) -> Stats {
        self.0.layer().budget().stats()
    }
}

impl Subject for Ours {
    fn look_up(&mut self, key: u32) -> bool {
        self.0.get_if_present(key).is_some()
    }

    fn insert(&mut self, key: u32, size: u32) {
        self.0.insert(key, (), size as usize);
    }

    fn remove(&mut self, key: u32) {
        self.0.remove(key);
    }

    fn load(&mut self, key: u32, size: u32) -> bool {
        let mut is_hit = true;
        self.0.get(key, || {
            is_hit = false;
            ((), size as usize)
        });
        is_hit
    }
}

pub(super) struct QuickCache(quick_cache::sync::Cache<u32, u32, BySize>);

#[derive(Clone)]
struct BySize;

impl quick_cache::Weighter<u32, u32> for BySize {
    fn weight(&self, _: &u32, size: &u32) -> u64 {
        u64::from(*size)
    }
}

impl QuickCache {
    pub(super) fn new(capacity: u64, entries: usize) -> Result<Self> {
        // One shard, since several would each round a small capacity.
        let options = quick_cache::OptionsBuilder::new()
            .shards(1)
            .estimated_items_capacity(entries)
            .weight_capacity(capacity)
            .build()?;
        let (hasher, lifecycle) = Default::default();
        Ok(Self(quick_cache::sync::Cache::with_options(options, BySize, hasher, lifecycle)))
    }
}

impl Subject for QuickCache {
    fn look_up(&mut self, key: u32) -> bool {
        self.0.get(&key).is_some()
    }

    fn insert(&mut self, key: u32, size: u32) {
        self.0.insert(key, size);
    }

    fn remove(&mut self, key: u32) {
        self.0.remove(&key);
    }
}

pub(super) struct Moka(moka::sync::Cache<u32, u32>);

impl Moka {
    pub(super) fn new(capacity: u64) -> Self {
        let builder = moka::sync::Cache::builder().max_capacity(capacity);
        Self(builder.weigher(|_, &size: &u32| size).build())
    }
}

impl Subject for Moka {
    fn look_up(&mut self, key: u32) -> bool {
        self.0.get(&key).is_some()
    }

    fn insert(&mut self, key: u32, size: u32) {
        self.0.insert(key, size);
        // Otherwise it holds more than its capacity.
        self.0.run_pending_tasks();
    }

    fn remove(&mut self, key: u32) {
        self.0.invalidate(&key);
    }
}

pub(super) struct Foyer(foyer_memory::Cache<u32, u32>);

impl Foyer {
    pub(super) fn new(capacity: u64) -> Self {
        let builder = foyer_memory::CacheBuilder::new(capacity as usize).with_shards(1);
        let builder = builder.with_eviction_config(foyer_memory::S3FifoConfig::default());
        Self(builder.with_weighter(|_, &size: &u32| size as usize).build())
    }
}

impl Subject for Foyer {
    fn look_up(&mut self, key: u32) -> bool {
        self.0.get(&key).is_some()
    }

    fn insert(&mut self, key: u32, size: u32) {
        self.0.insert(key, size);
    }

    fn remove(&mut self, key: u32) {
        self.0.remove(&key);
    }
}
