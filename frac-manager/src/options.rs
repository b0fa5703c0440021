//! How a store is opened.

use crate::{CacheMaintainer, Error};
use index_format::{Access, ObjectStorage};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

const DEFAULT_CACHE_BYTES: u64 = 64 << 20;
/// Two mappings each, against Linux's default limit of 65,530.
const DEFAULT_MAPPED_FRACTIONS: u32 = 4096;
/// Two descriptors each, against a common limit of 256.
const DEFAULT_OPEN_FRACTIONS: u32 = 48;

/// The settings of a [`FracManager`](crate::FracManager). By default it only reads, and has 64 MiB of cache.
///
/// ```
/// use frac_manager::{CacheMaintainer, Options};
/// use std::time::Duration;
///
/// # let dir = tempfile::tempdir()?;
/// // Follows a folder that another process writes to, with 256 MiB of cache.
/// let cache = CacheMaintainer::new(256 << 20)?;
/// let store = Options::new().cache(cache).poll(Duration::from_secs(5)).open(&dir)?;
/// assert_eq!(store.cache().budget().limit(), 256 << 20);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Options {
    cache: Option<CacheMaintainer>,
    max_open_fractions: Option<u32>,
    search_threads: Option<usize>,
    pub(crate) writable: bool,
    pub(crate) access: Access,
    pub(crate) skip_damaged: bool,
    pub(crate) skip_masks_dir: Option<PathBuf>,
    pub(crate) ignore_skip_masks: bool,
    pub(crate) active: bool,
    pub(crate) bucket: Option<Arc<dyn ObjectStorage>>,
    pub(crate) warm: bool,
    pub(crate) poll: Option<Duration>,
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Caches fractions under this maintainer's budget.
    pub fn cache(self, cache: CacheMaintainer) -> Self {
        Self { cache: Some(cache), ..self }
    }

    /// Allows sealing and deleting. The folder is made if it is missing, locked against other
    /// writers, and cleared of what a crash left. seq-db does not see the lock, so stop it first.
    pub fn writable(self, writable: bool) -> Self {
        Self { writable, ..self }
    }

    /// Maps files, which is the default, or reads them by position.
    pub fn access(self, access: Access) -> Self {
        Self { access, ..self }
    }

    /// The most fractions kept open between reads: by default 4,096 mapped, or 48 by position.
    /// It allows two files for each, so fewer stay open if their indexes are five files.
    pub fn max_open_fractions(self, count: u32) -> Self {
        Self { max_open_fractions: Some(count), ..self }
    }

    /// The most threads that one slow search may use; by default one per core, up to eight.
    /// It starts none for cores that other searches of the process are keeping busy.
    pub fn search_threads(self, count: usize) -> Self {
        Self { search_threads: Some(count), ..self }
    }

    /// Leaves out a fraction that cannot be read, and lists it in the result, rather than failing.
    ///
    /// ```
    /// # use frac_manager::index_format::{FractionBuilder, Id};
    /// # let (dir, mut logs) = (tempfile::tempdir()?, FractionBuilder::new());
    /// # logs.push(Id::default(), b"{}")?;
    /// # let store = frac_manager::Options::new().writable(true).open(&dir)?;
    /// use frac_manager::{Query, Search};
    ///
    /// let name = store.seal(&logs)?;
    /// # drop(store);
    /// std::fs::write(dir.path().join(format!("{name}.index")), "not an index")?;
    ///
    /// let store = frac_manager::Options::new().skip_damaged(true).open(&dir)?;
    /// assert_eq!(store.search(&Search::new(&Query::all()))?.skipped.len(), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn skip_damaged(self, skip_damaged: bool) -> Self {
        Self { skip_damaged, ..self }
    }

    /// Also searches the fractions that seq-db has not sealed, as they were at the last refresh.
    ///
    /// Each is indexed in memory when the store is opened, and again by a refresh that finds its log
    /// changed. That memory is charged to the `lids` layer, and passes the limit if it must.
    ///
    /// ```no_run
    /// use std::time::Duration;
    ///
    /// // Sees each new document of a running seq-db within about five seconds.
    /// let options = frac_manager::Options::new().active(true).poll(Duration::from_secs(5));
    /// let store = options.open("store")?;
    /// # Ok::<(), frac_manager::Error>(())
    /// ```
    pub fn active(self, active: bool) -> Self {
        Self { active, ..self }
    }

    /// Also searches the fractions that seq-db has moved to this bucket. The `frac-remote` crate
    /// makes one. Opening the store asks it for a fraction's info only if the folder has no copy.
    ///
    /// ```no_run
    /// use frac_manager::{CacheMaintainer, Options};
    /// use frac_remote::{Keys, S3, block_cache::BlockCache};
    ///
    /// let cache = CacheMaintainer::new(256 << 20)?;
    /// let blocks = BlockCache::new(&cache.object_layer());
    /// let bucket = S3::new("logs", Keys::from_env()?).region("eu-west-1").open(blocks)?;
    /// let store = Options::new().cache(cache).bucket(bucket).open("store")?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn bucket(self, bucket: impl ObjectStorage + 'static) -> Self {
        Self { bucket: Some(Arc::new(bucket)), ..self }
    }

    /// Looks for seq-db's skip masks in this folder, which must exist, and not in the store's
    /// `skipmasks`. It is seq-db's `skip_mask_manager.data_dir`.
    ///
    /// ```no_run
    /// let store = frac_manager::Options::new().skip_masks_dir("/var/lib/masks").open("store")?;
    /// # Ok::<(), frac_manager::Error>(())
    /// ```
    pub fn skip_masks_dir(self, dir: impl Into<PathBuf>) -> Self {
        Self { skip_masks_dir: Some(dir.into()), ..self }
    }

    /// Shows the documents that skip masks hide. A fraction's masks are still deleted with it.
    pub fn ignore_skip_masks(self, ignore_skip_masks: bool) -> Self {
        Self { ignore_skip_masks, ..self }
    }

    /// Loads the small layers of each fraction that appears after opening, into free space only.
    pub fn warm_new_fractions(self, warm: bool) -> Self {
        Self { warm, ..self }
    }

    /// Calls [`FracManager::refresh`](crate::FracManager::refresh) this often, on a thread of its own.
    pub fn poll(self, period: Duration) -> Self {
        Self { poll: Some(period), ..self }
    }

    pub(crate) fn maintainer(&self) -> Result<CacheMaintainer, Error> {
        self.cache.clone().map_or_else(|| CacheMaintainer::new(DEFAULT_CACHE_BYTES), Ok)
    }

    pub(crate) fn open_files(&self) -> u64 {
        let default = if self.access == Access::Map {
            DEFAULT_MAPPED_FRACTIONS
        } else {
            DEFAULT_OPEN_FRACTIONS
        };
        2 * u64::from(self.max_open_fractions.unwrap_or(default))
    }

    pub(crate) fn threads(&self) -> usize {
        let cores = || std::thread::available_parallelism().map_or(1, |cores| cores.get().min(8));
        self.search_threads.unwrap_or_else(cores).max(1)
    }
}
