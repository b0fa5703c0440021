//! The cache, which is a list of files by name.

use crate::charge::ChargedPool;
use crate::file::{BlockFile, Blocks};
use cache_core::Layer;
use hashbrown::HashMap;
use parking_lot::RwLock;
use std::fmt;
use std::sync::Arc;

/// About what a file takes beside its name: its cache, its smallest table and its place in the list.
const FILE_BYTES: u64 = 640;
/// Unused files are forgotten each time that the list has doubled, from this length.
const MIN_SWEEP_LEN: usize = 64;

/// A cache for the bytes of files, in memory of its own. Clones share it.
#[derive(Clone)]
pub struct BlockCache {
    files: Arc<RwLock<Files>>,
    pool: Arc<ChargedPool>,
}

/// Every file that has a handle or a block is here, so that a name never has two sets of blocks.
#[derive(Default)]
struct Files {
    by_name: HashMap<Arc<str>, BlockFile>,
    bytes: u64,
    len_after_sweep: usize,
}

impl BlockCache {
    /// An empty cache that draws on a layer's budget, and reports to its metrics.
    ///
    /// ```
    /// use block_cache::{BlockCache, cache_core::Cleaner};
    ///
    /// let blocks = BlockCache::new(&Cleaner::new(256 << 20).layer("blocks"));
    /// assert_eq!(blocks.layer().stats().entries, 0);
    /// ```
    pub fn new(layer: &Layer) -> Self {
        let entry_bytes = Blocks::new(layer).entry_overhead();
        Self { files: Arc::default(), pool: ChargedPool::new(layer, entry_bytes) }
    }

    /// The blocks of the file with this name. The name is only a key: nothing is opened.
    ///
    /// Blocks stay cached when the handle is dropped. So if a name comes to stand for other bytes,
    /// [`clear`](BlockFile::clear) it.
    ///
    /// ```
    /// # use block_cache::{BlockCache, cache_core::Cleaner};
    /// # let blocks = BlockCache::new(&Cleaner::new(1 << 20).layer("blocks"));
    /// blocks.file("000042.sst").insert(0, b"header");
    /// assert!(blocks.file("000042.sst").get_if_present(0).is_some());
    /// assert!(blocks.file("000043.sst").get_if_present(0).is_none());
    /// ```
    pub fn file(&self, name: &str) -> BlockFile {
        if let Some(file) = self.files.read().by_name.get(name) {
            return file.clone();
        }
        // Making or dropping a file may run the budget's callbacks, so neither is done under the lock.
        let name = Arc::<str>::from(name);
        let new_file = BlockFile::new(Arc::clone(&name), Arc::clone(&self.pool));
        let mut files = self.files.write();
        let unused = files.sweep_if_due();
        let file = files.get_or_add(name, &new_file);
        self.pool.set_file_bytes(files.bytes);
        drop(files);
        drop(unused);
        self.pool.settle();
        file
    }

    /// The layer that it is in, which leads to its metrics and its budget.
    pub fn layer(&self) -> &Layer {
        self.pool.layer()
    }
}

impl Files {
    fn get_or_add(&mut self, name: Arc<str>, new_file: &BlockFile) -> BlockFile {
        let file = self.by_name.entry(name).or_insert_with(|| {
            self.bytes += bytes_of(new_file);
            new_file.clone()
        });
        file.clone()
    }

    /// Takes out the files that have no handle and no block.
    fn sweep_if_due(&mut self) -> Vec<BlockFile> {
        if self.by_name.len() < MIN_SWEEP_LEN.max(2 * self.len_after_sweep) {
            return Vec::new();
        }
        let unused = self.by_name.extract_if(|_, file| file.is_unused());
        let unused: Vec<BlockFile> = unused.map(|(_, file)| file).collect();
        self.bytes -= unused.iter().map(bytes_of).sum::<u64>();
        self.len_after_sweep = self.by_name.len();
        self.by_name.shrink_to(2 * self.len_after_sweep);
        unused
    }
}

fn bytes_of(file: &BlockFile) -> u64 {
    FILE_BYTES + file.name().len() as u64
}

impl fmt::Debug for BlockCache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BlockCache").field("layer", self.layer()).finish_non_exhaustive()
    }
}
