//! What a pool reports.

use cache_core::LayerStats;

/// A pool's metrics.
///
/// ```
/// # use page_cache::{Error, PageNo, Pool};
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path().join("pages");
/// # let pool = Pool::builder(4096).build(1 << 20)?;
/// # std::fs::write(&path, [0; 4096]).unwrap();
/// let file = pool.open(&path)?;
/// for _ in 0..3 {
///     file.read(PageNo(0))?;
/// }
/// let reads = pool.stats().reads;
/// assert_eq!((reads.misses, reads.hits), (1, 2));
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PoolStats {
    /// The read cache's layer.
    pub reads: LayerStats,
    /// Bytes of pages changed and not yet written.
    pub dirty_bytes: u64,
    /// Passes and explicit flushes that wrote something.
    pub flushes: u64,
    /// Pages written.
    pub pages_written: u64,
    /// Vectored writes that they took.
    pub write_calls: u64,
    /// Writes that failed, and left their pages dirty.
    pub write_errors: u64,
    /// Times that a caller waited for pages to be written to make room.
    pub stalls: u64,
    /// Steps grown because every page was pinned, or write guards filled the write cache.
    pub growths: u64,
}
