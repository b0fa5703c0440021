//! The pool: what its files share.

use crate::file::OpenFile;
use crate::flush::WriteCache;
use crate::{Error, PageFile, PoolBuilder, Storage, WhenAllPinned};
use cache_core::{Budget, CriticalSection, Layer, LayerStats};
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{fmt, io};

const LONGEST_WAIT_TO_STOP: Duration = Duration::from_secs(1);

/// A read cache and a write cache for the pages of any number of files.
///
/// Dropping it flushes, and logs an error that it cannot return. Files that outlive it go on
/// working, without the background thread.
pub struct Pool {
    shared: Arc<Shared>,
    background: Option<(Sender<()>, JoinHandle<()>)>,
}

pub(crate) struct Shared {
    pub(crate) pages: Layer,
    pub(crate) dirty: Arc<WriteCache>,
    pub(crate) files: Mutex<BTreeMap<u64, Arc<OpenFile>>>,
    files_opened: AtomicU64,
    /// The limit and the read cache's size before growing, while the pool is grown.
    ungrown: Mutex<Option<(u64, u64)>>,
    growths: AtomicU64,
    /// The background thread holds this through each pass.
    is_stopped: Mutex<bool>,
}

/// A pool's metrics.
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
    /// Steps grown because every page was pinned.
    pub growths: u64,
}

impl Pool {
    /// Starts describing a pool of pages of that many bytes.
    pub fn builder(page_size: usize) -> PoolBuilder {
        PoolBuilder::new(page_size)
    }

    pub(crate) fn start(
        settings: PoolBuilder,
        pages: Layer,
        dirty_pages: &Layer,
    ) -> Result<Self, Error> {
        let interval = settings.flush_interval;
        let shared = Arc::new(Shared {
            pages,
            dirty: WriteCache::new(settings, dirty_pages),
            files: Mutex::default(),
            files_opened: AtomicU64::new(0),
            ungrown: Mutex::default(),
            growths: AtomicU64::new(0),
            is_stopped: Mutex::new(false),
        });
        let (stop, stopped) = mpsc::channel();
        let pool = Arc::clone(&shared);
        let thread = thread::Builder::new().name("page-flush".into()).spawn(move || {
            while stopped.recv_timeout(interval) == Err(RecvTimeoutError::Timeout) {
                let _section = CriticalSection::enter();
                let is_stopped = pool.is_stopped.lock();
                if !*is_stopped {
                    pool.dirty.background_pass();
                    pool.shrink_back();
                }
            }
        });
        let thread = thread.map_err(Error::io("start", Path::new("the flush thread"), None))?;
        Ok(Self { shared, background: Some((stop, thread)) })
    }

    /// Opens a file, or makes it, and locks it against other pools. A last page that is cut short
    /// reads as if filled with zeros.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<PageFile, Error> {
        let path = path.as_ref();
        let open = || {
            let file =
                File::options().read(true).write(true).create(true).truncate(false).open(path)?;
            file.try_lock().map_err(|error| match error {
                std::fs::TryLockError::WouldBlock => {
                    io::Error::new(io::ErrorKind::ResourceBusy, "it is already open")
                }
                std::fs::TryLockError::Error(error) => error,
            })?;
            sync_folder_of(path)?;
            Ok(file)
        };
        self.attach(path, open().map_err(Error::io("open", path, None))?)
    }

    /// Pages over any storage. Errors and the hook call it by `path`, which
    /// [`PageFile::delete`] removes.
    pub fn attach(
        &self,
        path: impl Into<PathBuf>,
        storage: impl Storage + 'static,
    ) -> Result<PageFile, Error> {
        self.shared.dirty.check_health()?;
        let number = self.shared.files_opened.fetch_add(1, Relaxed);
        PageFile::new(&self.shared, Arc::new(OpenFile::new(number, path.into(), Box::new(storage))))
    }

    /// Returns once all that was changed before the call, in every file, is synced.
    pub fn flush(&self) -> Result<(), Error> {
        let files: Vec<Arc<OpenFile>> = self.shared.files.lock().values().cloned().collect();
        // One file's failure does not keep the others from being saved.
        files
            .iter()
            .map(|file| self.shared.dirty.flush(file))
            .fold(self.shared.dirty.check_health(), Result::and)
    }

    /// Stops the background thread and flushes.
    pub fn close(mut self) -> Result<(), Error> {
        self.shut_down()
    }

    /// The budget that it draws on.
    pub fn budget(&self) -> &Budget {
        self.shared.pages.budget()
    }

    /// A snapshot of its metrics.
    pub fn stats(&self) -> PoolStats {
        PoolStats {
            reads: self.shared.pages.stats(),
            growths: self.shared.growths.load(Relaxed),
            ..self.shared.dirty.stats()
        }
    }

    fn shut_down(&mut self) -> Result<(), Error> {
        let Some((stop, thread)) = self.background.take() else { return Ok(()) };
        drop(stop);
        let is_current = thread.thread().id() == thread::current().id();
        if !is_current {
            *self.shared.is_stopped.lock() = true;
        }
        // It is done with the pool now, but may yet be waiting for the callback that has called this.
        let start = Instant::now();
        while !is_current && !thread.is_finished() && start.elapsed() < LONGEST_WAIT_TO_STOP {
            thread::sleep(Duration::from_micros(100));
        }
        if thread.is_finished() && thread.join().is_err() {
            tracing::error!("the flush thread panicked");
        }
        self.flush()
    }
}

impl Shared {
    /// Takes one step if the pool may grow.
    pub(crate) fn grow(&self) -> bool {
        let WhenAllPinned::GrowBy(step) = self.dirty.settings.when_all_pinned else { return false };
        let budget = self.pages.budget();
        let _section = CriticalSection::enter();
        let mut ungrown = self.ungrown.lock();
        ungrown.get_or_insert_with(|| (budget.limit(), self.pages.max_bytes()));
        let limit = budget.limit().saturating_add(step);
        budget.set_limit(limit);
        self.growths.fetch_add(1, Relaxed);
        tracing::warn!(limit, "every page is pinned, so the pool grows");
        true
    }

    /// Whether pins leave room for another page.
    pub(crate) fn has_unpinned_room(&self) -> bool {
        self.fits_beside_pins(self.pages.max_bytes())
    }

    fn fits_beside_pins(&self, read_bytes: u64) -> bool {
        self.pages.stats().pinned_bytes.saturating_add(self.dirty.settings.frame_bytes())
            < read_bytes
    }

    fn shrink_back(&self) {
        let fits = |&mut (_, read_bytes): &mut (u64, u64)| self.fits_beside_pins(read_bytes);
        let _section = CriticalSection::enter();
        let mut ungrown = self.ungrown.lock();
        if let Some((limit, _)) = ungrown.take_if(fits) {
            self.pages.budget().set_limit(limit);
        }
    }
}

/// Makes a file's creation or removal durable.
pub(crate) fn sync_folder_of(path: &Path) -> io::Result<()> {
    File::open(
        path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new(".")),
    )?
    .sync_all()
}

impl Drop for Pool {
    fn drop(&mut self) {
        if let Err(error) = self.shut_down() {
            tracing::error!(%error, "cannot flush a dropped pool");
        }
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pool")
            .field("settings", &self.shared.dirty.settings)
            .finish_non_exhaustive()
    }
}
