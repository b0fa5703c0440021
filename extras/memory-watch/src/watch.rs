//! The handle of a running watch.

use crate::worker::Worker;
use crate::{MemoryWatchBuilder, WatchError, WatchStats};
use cache_core::{Budget, CriticalSection};
use parking_lot::Mutex;
use std::convert::Infallible;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};

/// A thread that keeps the process within its memory by moving the limit of a [`Budget`].
///
/// Dropping it stops the thread, and gives the budget back the limit that you last set. A drop in a
/// [`CriticalSection`], such as a loader or a listener, does not wait for that.
///
/// ```
/// # if cfg!(not(target_os = "linux")) { return Ok(()); }
/// use memory_watch::{MemoryWatch, cache_core::Cache};
///
/// let images = Cache::<Vec<u8>>::with_limit(8 << 30); // the most that it may ever take
/// let budget = images.layer().budget();
/// let _watch = MemoryWatch::builder(budget).process_limit(1 << 30).start()?; // `_` would drop it
/// assert!(budget.limit() < 1 << 30);
/// # Ok::<(), memory_watch::WatchError>(())
/// ```
#[derive(Debug)]
#[must_use = "the watch stops when it is dropped"]
pub struct MemoryWatch {
    stats: Arc<Mutex<WatchStats>>,
    running: Option<(mpsc::Sender<Infallible>, JoinHandle<()>)>,
}

impl MemoryWatch {
    /// Starts describing a watch. Give a budget only one, since each would take the other's changes
    /// for yours.
    ///
    /// ```
    /// use memory_watch::{MemoryWatch, cache_core::Cleaner};
    ///
    /// let cleaner = Cleaner::new(256 << 20);
    /// let watch = MemoryWatch::builder(cleaner.budget()).start(); // follows the container
    /// if let Err(error) = &watch {
    ///     eprintln!("memory is not watched: {error}");
    /// }
    /// ```
    pub fn builder(budget: &Budget) -> MemoryWatchBuilder {
        MemoryWatchBuilder::new(budget.clone())
    }

    /// What it last saw, and what it has done.
    ///
    /// ```
    /// # if cfg!(not(target_os = "linux")) { return Ok(()); }
    /// use memory_watch::{MemoryWatch, cache_core::Cleaner};
    ///
    /// let cleaner = Cleaner::new(1 << 30);
    /// let watch = MemoryWatch::builder(cleaner.budget()).process_limit(300 << 20).start()?;
    /// let stats = watch.stats();
    /// assert!(stats.budget_limit_bytes < 300 << 20);
    /// assert_eq!(stats.ceiling_bytes, 1 << 30);
    /// # Ok::<(), memory_watch::WatchError>(())
    /// ```
    pub fn stats(&self) -> WatchStats {
        self.stats.lock().clone()
    }

    /// The first step is on this thread, so that the limit fits before the caller fills a cache.
    pub(crate) fn start(mut worker: Worker) -> Result<Self, WatchError> {
        let (pause, stats, (stop, stopped)) = (worker.step(), worker.stats(), mpsc::channel());
        let builder = thread::Builder::new().name("memory-watch".to_owned());
        let thread =
            builder.spawn(move || worker.run(pause, &stopped)).map_err(WatchError::Spawn)?;
        Ok(Self { stats, running: Some((stop, thread)) })
    }
}

impl Drop for MemoryWatch {
    fn drop(&mut self) {
        let Some((stop, thread)) = self.running.take() else { return };
        drop(stop);
        // The thread may be in an eviction that waits for this very code.
        let may_deadlock =
            CriticalSection::is_active() || thread.thread().id() == thread::current().id();
        if may_deadlock {
            return;
        }
        let outcome = thread.join();
        if outcome.is_err() {
            tracing::warn!("the thread of a memory watch had panicked");
        }
    }
}
