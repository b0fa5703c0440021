//! The settings of a cache with a disk tier.

use super::limits::{MIN_LIMIT_BYTES, Options};
use super::storage::{Storage, context};
use super::tier::DiskTier;
use crate::BlockCache;
use cache_core::Layer;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The settings of a cache with a disk tier, from [`BlockCache::disk_builder`].
///
/// ```
/// # use block_cache::{BlockCache, cache_core::Cleaner};
/// # let folder = tempfile::tempdir()?;
/// let layer = Cleaner::new(256 << 20).layer("blocks");
/// let builder = BlockCache::disk_builder(&layer, folder.path(), 10 << 30);
/// # #[cfg(unix)]
/// let blocks = builder.daily_write_limit(500 << 30).open()?;
/// # std::io::Result::Ok(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct DiskBuilder {
    layer: Layer,
    folder: PathBuf,
    options: Options,
}

impl DiskBuilder {
    pub(crate) fn new(layer: &Layer, folder: &Path, limit_bytes: u64) -> Self {
        let options = Options { limit_bytes, daily_bytes: u64::MAX, is_direct: false };
        Self { layer: layer.clone(), folder: folder.to_owned(), options }
    }

    /// Whether blocks bypass the system's cache, with `O_DIRECT` on Linux and `F_NOCACHE` on macOS. By default
    /// they do not. A folder can be opened either way, however it was written.
    ///
    /// ```no_run
    /// # use block_cache::{BlockCache, cache_core::Cleaner};
    /// # let (folder, layer) = (tempfile::tempdir()?, Cleaner::new(1 << 20).layer("blocks"));
    /// # if cfg!(not(unix)) { return Ok(()); }
    /// let blocks = BlockCache::disk_builder(&layer, &folder, 10 << 30).direct_io(true).open()?;
    /// # std::io::Result::Ok(())
    /// ```
    pub fn direct_io(mut self, is_direct: bool) -> Self {
        self.options.is_direct = is_direct;
        self
    }

    /// The most that it writes from one midnight to the next, in UTC, over all openings of the folder.
    /// After that it skips new blocks, and goes on serving those that it has. By default there is no limit.
    /// The count starts again whenever the folder starts empty, as after a power loss.
    ///
    /// ```
    /// # use block_cache::{BlockCache, cache_core::Cleaner};
    /// # let (folder, layer) = (tempfile::tempdir()?, Cleaner::new(1 << 20).layer("blocks"));
    /// # if cfg!(not(unix)) { return Ok(()); }
    /// let blocks = BlockCache::disk_builder(&layer, &folder, 1 << 30).daily_write_limit(0).open()?;
    /// blocks.file("000042.sst").insert(0, b"header");
    /// blocks.flush()?;
    /// assert_eq!(layer.stats().disk.unwrap().skipped, 1);
    /// # std::io::Result::Ok(())
    /// ```
    pub fn daily_write_limit(mut self, bytes: u64) -> Self {
        self.options.daily_bytes = bytes;
        self
    }

    /// Opens the cache.
    ///
    /// ```
    /// # use block_cache::{BlockCache, cache_core::Cleaner};
    /// # let (folder, layer) = (tempfile::tempdir()?, Cleaner::new(1 << 20).layer("blocks"));
    /// # if cfg!(not(unix)) { return Ok(()); }
    /// let blocks = BlockCache::disk_builder(&layer, &folder, 1 << 30).open()?;
    /// assert_eq!(layer.stats().disk.unwrap().limit_bytes, 1 << 30);
    /// # std::io::Result::Ok(())
    /// ```
    ///
    /// # Errors
    /// As for [`BlockCache::with_disk`], and if the file system refuses direct I/O that was asked for.
    pub fn open(self) -> io::Result<BlockCache> {
        let opened = self.check().and_then(|()| {
            let cache = self.open_in(open_folder(&self.folder)?)?;
            cache.disk().map_or(Ok(()), |tier| tier.start())?;
            Ok(cache)
        });
        opened.map_err(|error| {
            context(error, format_args!("disk cache in {}", self.folder.display()))
        })
    }

    /// The cache has no thread yet.
    pub(super) fn open_in(&self, storage: Arc<dyn Storage>) -> io::Result<BlockCache> {
        let label = self.folder.display().to_string();
        BlockCache::new(&self.layer)
            .add_disk(|pool| DiskTier::open(storage, label, self.options, pool))
    }

    fn check(&self) -> io::Result<()> {
        let limit = self.options.limit_bytes;
        if limit < MIN_LIMIT_BYTES {
            let problem =
                format!("its limit is {limit} bytes, and must be at least {MIN_LIMIT_BYTES}");
            return Err(io::Error::new(ErrorKind::InvalidInput, problem));
        }
        Ok(())
    }
}

#[cfg(unix)]
use super::local::open as open_folder;

#[cfg(not(unix))]
fn open_folder(_: &Path) -> io::Result<Arc<dyn Storage>> {
    Err(io::Error::new(ErrorKind::Unsupported, "the disk tier needs Unix"))
}
