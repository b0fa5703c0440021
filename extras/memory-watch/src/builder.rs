//! Describing a watch, and checking that it can work.

use crate::probe::Probe;
use crate::worker::{TrimFn, Worker};
use crate::{MemoryWatch, WatchError, allocator};
use cache_core::Budget;
use std::fmt;
use std::path::Path;
use std::time::Duration;

const MIN_PROCESS_LIMIT_BYTES: u64 = 1 << 20;

/// The settings of a [`MemoryWatch`].
///
/// ```
/// # if cfg!(not(target_os = "linux")) { return Ok(()); }
/// use memory_watch::{MemoryWatch, cache_core::Cleaner};
///
/// let cleaner = Cleaner::new(1 << 30);
/// let builder = MemoryWatch::builder(cleaner.budget()).process_limit(300 << 20).floor(64 << 20);
/// let _watch = builder.start()?;
/// assert!((64 << 20..300 << 20).contains(&cleaner.budget().limit()));
/// # Ok::<(), memory_watch::WatchError>(())
/// ```
#[must_use = "nothing is watched until `start` is called"]
pub struct MemoryWatchBuilder {
    budget: Budget,
    process_limit_bytes: Option<u64>,
    floor_bytes: Option<u64>,
    trim: TrimFn,
}

impl MemoryWatchBuilder {
    pub(crate) fn new(budget: Budget) -> Self {
        Self {
            budget,
            process_limit_bytes: None,
            floor_bytes: None,
            trim: Box::new(allocator::trim),
        }
    }

    /// Keeps the process's resident anonymous and shared memory within `bytes`, instead of following
    /// the container. Bursts can pass it briefly, so stay 20% below any limit that kills.
    ///
    /// ```
    /// # use memory_watch::{MemoryWatch, cache_core::Cleaner};
    /// # let cleaner = Cleaner::new(256 << 20);
    /// let builder = MemoryWatch::builder(cleaner.budget()).process_limit(300 << 20);
    /// ```
    pub fn process_limit(mut self, bytes: u64) -> Self {
        self.process_limit_bytes = Some(bytes);
        self
    }

    /// Never lowers the budget below `bytes`. The default is a sixteenth of the budget's limit or of the
    /// process's, whichever is less. A lower limit that you give the budget yourself still holds.
    ///
    /// ```
    /// # use memory_watch::{MemoryWatch, cache_core::Cleaner};
    /// # let cleaner = Cleaner::new(256 << 20);
    /// let builder = MemoryWatch::builder(cleaner.budget()).floor(64 << 20);
    /// ```
    pub fn floor(mut self, bytes: u64) -> Self {
        self.floor_bytes = Some(bytes);
        self
    }

    /// Calls `trim`, instead of glibc's `malloc_trim`, to have the allocator return its free memory to
    /// the system. It should do so for all threads. If it panics, the watch counts an error and goes on.
    ///
    /// ```
    /// # use memory_watch::{MemoryWatch, cache_core::Cleaner};
    /// # let cleaner = Cleaner::new(256 << 20);
    /// # fn purge_all_arenas() {}
    /// let builder = MemoryWatch::builder(cleaner.budget()).trim_with(purge_all_arenas);
    /// ```
    pub fn trim_with(mut self, trim: impl FnMut() + Send + 'static) -> Self {
        self.trim = Box::new(trim);
        self
    }

    /// Takes a first reading, acts on it, and starts the thread.
    ///
    /// ```
    /// # if cfg!(not(target_os = "linux")) { return Ok(()); }
    /// use memory_watch::{MemoryWatch, cache_core::Cleaner};
    ///
    /// let cleaner = Cleaner::new(1 << 30);
    /// let watch = MemoryWatch::builder(cleaner.budget()).process_limit(300 << 20).start()?;
    /// assert!(cleaner.budget().limit() < 300 << 20);
    /// drop(watch);
    /// assert_eq!(cleaner.budget().limit(), 1 << 30);
    /// # Ok::<(), memory_watch::WatchError>(())
    /// ```
    ///
    /// # Errors
    /// The budget is left as it was after any of these:
    ///
    /// - [`WatchError::Unsupported`] on any platform but Linux.
    /// - [`WatchError::NoCgroup`] or [`WatchError::NoLimit`] if there is no limit to follow.
    /// - [`WatchError::LimitTooSmall`] or [`WatchError::FloorTooHigh`] if the settings leave no room.
    /// - [`WatchError::Read`] if the kernel's files cannot be read.
    /// - [`WatchError::Spawn`] if the thread cannot be started.
    pub fn start(self) -> Result<MemoryWatch, WatchError> {
        if cfg!(not(target_os = "linux")) {
            return Err(WatchError::Unsupported);
        }
        MemoryWatch::start(self.into_worker(Path::new("/proc/self"))?)
    }

    /// `proc_dir` is the process's folder in procfs.
    pub(crate) fn into_worker(self, proc_dir: &Path) -> Result<Worker, WatchError> {
        let mut probe = match self.process_limit_bytes {
            Some(bytes @ ..MIN_PROCESS_LIMIT_BYTES) => {
                return Err(WatchError::LimitTooSmall { bytes });
            }
            Some(bytes) => Probe::process(proc_dir, bytes),
            None => Probe::container(proc_dir)?,
        };
        let limit_bytes = probe.read(Duration::ZERO)?.limit_bytes;
        if let Some(floor_bytes) = self.floor_bytes
            && floor_bytes >= limit_bytes
        {
            return Err(WatchError::FloorTooHigh { floor_bytes, limit_bytes });
        }
        Ok(Worker::new(self.budget, probe, self.trim, self.floor_bytes))
    }
}

impl fmt::Debug for MemoryWatchBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryWatchBuilder")
            .field("budget", &self.budget)
            .field("process_limit_bytes", &self.process_limit_bytes)
            .field("floor_bytes", &self.floor_bytes)
            .finish_non_exhaustive()
    }
}
