//! The two caches behind one interface. A block begins with its version.

use anyhow::Result;
use block_cache::{BlockCache, BlockFile};
use cache_core::Cleaner;
use foyer::{BlockEngineConfig, DeviceBuilder, FsDeviceBuilder, HybridCache, HybridCacheBuilder};
use std::path::Path;
use tokio::runtime::Runtime;

pub(super) const NAMES: [&str; 2] = ["block-cache", "foyer"];

#[derive(Clone, Copy)]
pub(super) struct Sizes {
    pub(super) memory_bytes: u64,
    pub(super) disk_bytes: u64,
}

pub(super) enum Subject {
    Ours(BlockCache, BlockFile),
    Foyer(HybridCache<u64, Vec<u8>>, Runtime),
}

impl Subject {
    /// foyer has the settings of its README's first hybrid example, and a weigher so that its limit is in bytes.
    pub(super) fn open(name: &str, folder: &Path, sizes: Sizes) -> Result<Self> {
        if name == NAMES[0] {
            let layer = Cleaner::new(sizes.memory_bytes).layer("blocks");
            let cache = BlockCache::with_disk(&layer, folder, sizes.disk_bytes)?;
            return Ok(Self::Ours(cache.clone(), cache.file("table")));
        }
        let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().build()?;
        let device =
            FsDeviceBuilder::new(folder).with_capacity(sizes.disk_bytes as usize).build()?;
        let builder = HybridCacheBuilder::new()
            .memory(sizes.memory_bytes as usize)
            .with_weighter(|_, block: &Vec<u8>| block.len())
            .storage()
            .with_engine_config(BlockEngineConfig::new(device));
        Ok(Self::Foyer(runtime.block_on(builder.build())?, runtime))
    }

    pub(super) fn insert(&self, key: u64, version: u64, len: usize) {
        let mut block = vec![key as u8; len];
        block[..8].copy_from_slice(&version.to_le_bytes());
        match self {
            Self::Ours(_, file) => file.insert(key, &block),
            Self::Foyer(cache, _) => drop(cache.insert(key, block)),
        }
    }

    /// Inserts version 1 of each key at the disk's pace, so that none is dropped.
    pub(super) fn fill(&self, keys: u64, len: usize) -> Result<()> {
        let keys_per_flush = ((4 << 20) / len.max(4096)) as u64;
        for key in 0..keys {
            self.insert(key, 1, len);
            if key % keys_per_flush == 0 {
                self.flush()?;
            }
        }
        self.flush()
    }

    pub(super) fn version(&self, key: u64) -> Result<Option<u64>> {
        let version_of = |block: &[u8]| block.first_chunk().copied().map(u64::from_le_bytes);
        Ok(match self {
            Self::Ours(_, file) => file.get_if_present(key).and_then(|block| version_of(&block)),
            Self::Foyer(cache, runtime) => {
                let entry = runtime.block_on(async { cache.get(&key).await })?;
                entry.and_then(|entry| version_of(entry.value()))
            }
        })
    }

    pub(super) fn flush(&self) -> Result<()> {
        match self {
            Self::Ours(cache, _) => cache.flush()?,
            Self::Foyer(cache, runtime) => runtime.block_on(cache.storage().wait()),
        }
        Ok(())
    }

    pub(super) fn close(self) -> Result<()> {
        match self {
            Self::Ours(cache, _) => cache.close()?,
            Self::Foyer(cache, runtime) => runtime.block_on(async move { cache.close().await })?,
        }
        Ok(())
    }

    /// How many reads the disk has answered.
    pub(super) fn disk_reads(&self) -> u64 {
        match self {
            Self::Ours(cache, _) => cache.layer().stats().disk.unwrap_or_default().hits,
            Self::Foyer(cache, _) => cache.statistics().disk_read_ios() as u64,
        }
    }
}
