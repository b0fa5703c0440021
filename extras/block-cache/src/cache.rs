//! The cache, which is a list of files by name.

use crate::charge::ChargedPool;
use crate::disk::{DiskBuilder, DiskTier};
use crate::file::{BlockFile, Blocks};
use cache_core::Layer;
use hashbrown::HashMap;
use parking_lot::RwLock;
use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

/// About what a file takes beside its name: its cache, its smallest table and its place in the list.
const FILE_BYTES: u64 = 640;
/// Unused files are forgotten each time that the list has doubled, from this length.
const MIN_SWEEP_LEN: usize = 64;

/// A cache for the bytes of files, in memory of its own. Clones share it.
///
/// ```
/// use block_cache::{BlockCache, cache_core::Cleaner};
///
/// let blocks = BlockCache::new(&Cleaner::new(256 << 20).layer("blocks"));
/// let block = blocks.file("000042.sst").get(8192, 4096, |buffer| Ok(buffer.fill(7)))?;
/// assert_eq!(*block, [7; 4096]);
/// # std::io::Result::Ok(())
/// ```
#[derive(Clone)]
pub struct BlockCache {
    files: Arc<RwLock<Files>>,
    pool: Arc<ChargedPool>,
    disk: Option<Arc<DiskTier>>,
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
        Self { files: Arc::default(), pool: ChargedPool::new(layer, entry_bytes), disk: None }
    }

    /// A cache that also keeps up to `limit_bytes` of blocks in a folder, where a later process finds them.
    /// A read tries memory, then the disk, and then its loader. The folder is created if it is absent.
    ///
    /// ```
    /// # use block_cache::{BlockCache, cache_core::Cleaner};
    /// # let folder = tempfile::tempdir()?;
    /// # if cfg!(not(unix)) { return Ok(()); }
    /// let layer = Cleaner::new(256 << 20).layer("blocks");
    /// let blocks = BlockCache::with_disk(&layer, &folder, 10 << 30)?;
    /// blocks.file("000042.sst").insert(0, b"header");
    /// blocks.close()?;
    ///
    /// let blocks = BlockCache::with_disk(&layer, &folder, 10 << 30)?;
    /// assert_eq!(*blocks.file("000042.sst").get_if_present(0).unwrap(), *b"header");
    /// # std::io::Result::Ok(())
    /// ```
    ///
    /// # Errors
    /// [`ResourceBusy`](io::ErrorKind::ResourceBusy) if another cache has the folder open,
    /// [`InvalidInput`](io::ErrorKind::InvalidInput) for a limit under 256 KiB,
    /// [`Unsupported`](io::ErrorKind::Unsupported) for a later release's folder or a system that is not Unix,
    /// [`OutOfMemory`](io::ErrorKind::OutOfMemory) if the process lacks the memory or the file descriptors,
    /// and the system's error if the folder cannot be written. Damage is no error.
    pub fn with_disk(
        layer: &Layer,
        folder: impl AsRef<Path>,
        limit_bytes: u64,
    ) -> io::Result<Self> {
        Self::disk_builder(layer, folder, limit_bytes).open()
    }

    /// Like [`Self::with_disk`], with more settings.
    ///
    /// ```
    /// # use block_cache::{BlockCache, cache_core::Cleaner};
    /// # let (folder, layer) = (tempfile::tempdir()?, Cleaner::new(1 << 20).layer("blocks"));
    /// # if cfg!(not(unix)) { return Ok(()); }
    /// let builder = BlockCache::disk_builder(&layer, &folder, 10 << 30);
    /// let blocks = builder.daily_write_limit(500 << 30).open()?;
    /// # std::io::Result::Ok(())
    /// ```
    pub fn disk_builder(layer: &Layer, folder: impl AsRef<Path>, limit_bytes: u64) -> DiskBuilder {
        DiskBuilder::new(layer, folder.as_ref(), limit_bytes)
    }

    /// Returns once the blocks that are waiting for the disk have been written or skipped. It is never needed
    /// for safety, and does nothing in a cache with no disk.
    ///
    /// ```
    /// # use block_cache::{BlockCache, cache_core::Cleaner};
    /// # let (folder, layer) = (tempfile::tempdir()?, Cleaner::new(1 << 20).layer("blocks"));
    /// # if cfg!(not(unix)) { return Ok(()); }
    /// let blocks = BlockCache::with_disk(&layer, &folder, 1 << 30)?;
    /// blocks.file("000042.sst").insert(0, b"header");
    /// blocks.flush()?;
    /// assert_eq!(layer.stats().disk.unwrap().entries, 1);
    /// # std::io::Result::Ok(())
    /// ```
    ///
    /// # Errors
    /// That of the last write, if it failed.
    pub fn flush(&self) -> io::Result<()> {
        self.disk.as_ref().map_or(Ok(()), |disk| disk.flush())
    }

    /// Writes to the disk the blocks that only memory has, and lets go of the folder. Dropping the last
    /// handle of the cache and of its files does the same. It does nothing in a cache with no disk.
    ///
    /// Handles that are left go on from memory. A change through one waits for the disk, and makes the next
    /// opening forget that file. A cache that has the folder open at that moment is not told.
    ///
    /// ```
    /// # use block_cache::{BlockCache, cache_core::Cleaner};
    /// # let (folder, layer) = (tempfile::tempdir()?, Cleaner::new(1 << 20).layer("blocks"));
    /// # if cfg!(not(unix)) { return Ok(()); }
    /// let blocks = BlockCache::with_disk(&layer, &folder, 1 << 30)?;
    /// assert!(BlockCache::with_disk(&layer, &folder, 1 << 30).is_err());
    /// blocks.close()?;
    /// assert!(BlockCache::with_disk(&layer, &folder, 1 << 30).is_ok());
    /// # std::io::Result::Ok(())
    /// ```
    ///
    /// # Errors
    /// If the disk failed. The cache is closed all the same, and the next opening may find fewer blocks.
    pub fn close(&self) -> io::Result<()> {
        let Some(disk) = &self.disk else { return Ok(()) };
        disk.end_pause();
        let files: Vec<BlockFile> = self.files.read().by_name.values().cloned().collect();
        files.iter().for_each(BlockFile::keep_on_disk);
        disk.close()
    }

    pub(crate) fn add_disk(
        self,
        open: impl FnOnce(&Arc<ChargedPool>) -> io::Result<Arc<DiskTier>>,
    ) -> io::Result<Self> {
        Ok(Self { disk: Some(open(&self.pool)?), ..self })
    }

    pub(crate) fn disk(&self) -> Option<&Arc<DiskTier>> {
        self.disk.as_ref()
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
        let new_file = BlockFile::new(Arc::clone(&name), Arc::clone(&self.pool), self.disk());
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
    ///
    /// ```
    /// # use block_cache::{BlockCache, cache_core::Cleaner};
    /// # let blocks = BlockCache::new(&Cleaner::new(1 << 20).layer("blocks"));
    /// blocks.file("000042.sst").insert(0, b"header");
    /// assert_eq!(blocks.layer().stats().entries, 1);
    /// ```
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
