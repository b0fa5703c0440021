//! The pool, in its user's hands.

use crate::error::warn_if_unclean;
use crate::file::PageFile;
use crate::io::location::Location;
use crate::io::locked_file::LockedFile;
use crate::io::open_file::{Access, OpenFile};
use crate::io::storage::AnyStorage;
use crate::settings::Settings;
use crate::shared::Shared;
use crate::writeback::background::Background;
use crate::{Error, PoolStats, SequenceNo, Storage};
use cache_core::{Budget, Layer};
use std::fmt;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// A read cache and a write cache for the pages of any number of files.
///
/// Dropping it [closes](Self::close) it, and logs an error that it cannot return. Files that outlive
/// it go on working, without the background thread.
///
/// ```
/// # let folder = tempfile::tempdir().unwrap();
/// # let folder = folder.path();
/// let pool = page_cache::Pool::builder(4096).build(8 << 20)?;
/// let (table, index) = (pool.open(folder.join("table"))?, pool.open(folder.join("index"))?);
/// table.allocate()?.fill(1);
/// index.allocate()?.fill(2);
///
/// pool.flush()?; // both files
/// assert_eq!((pool.stats().pages_written, pool.stats().dirty_bytes), (2, 0));
/// # Ok::<(), page_cache::Error>(())
/// ```
pub struct Pool {
    shared: Arc<Shared>,
    background: Option<Background>,
}

impl Pool {
    pub(crate) fn start(
        settings: Settings,
        read_layer: Layer,
        write_layer: &Layer,
    ) -> Result<Self, Error> {
        let shared = Arc::new(Shared::new(settings, read_layer, write_layer));
        let background = Background::start(&shared).map_err(Error::io(
            "start",
            Path::new("the flush thread"),
            None,
        ))?;
        Ok(Self { shared, background: Some(background) })
    }

    /// Opens a file, or makes it, and locks it against other pools. A last page that is cut short
    /// reads as if filled with zeros.
    ///
    /// If a failed close has left pages of the file in this pool, the new handle takes them over.
    ///
    /// ```
    /// # use page_cache::{Error, PageNo, Pool};
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("pages");
    /// # let pool = Pool::builder(4096).build(1 << 20)?;
    /// let file = pool.open(&path)?;
    /// assert_eq!(file.page_count(), 0);
    /// assert!(pool.open(&path).is_err()); // share the first handle instead
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Io`] if the file cannot be opened or made, or is open already. [`Error::Failed`] if it
    /// failed earlier in this pool, and no call has reported that.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<PageFile, Error> {
        self.open_file(path.as_ref(), Access::ReadWrite)
    }

    /// Opens a file that exists, and never writes to it. Other readers may have it open too, in any
    /// pool, but no writer may. Calls that would change it return [`Error::ReadOnly`].
    ///
    /// If a failed close has left pages of the file in this pool, the new handle shows them, and is
    /// the file's only one. The pool goes on trying to write those.
    ///
    /// ```
    /// # use page_cache::{Error, PageNo, Pool};
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("pages");
    /// # let pool = Pool::builder(4096).build(1 << 20)?;
    /// std::fs::write(&path, b"archive").unwrap();
    /// let file = pool.open_read_only(&path)?;
    /// assert!(file.read(PageNo(0))?.starts_with(b"archive\0"));
    /// assert!(matches!(file.write(PageNo(0)), Err(Error::ReadOnly(_))));
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Io`] if the file cannot be opened, or a writer has it. [`Error::Failed`] as in [`Self::open`].
    pub fn open_read_only(&self, path: impl AsRef<Path>) -> Result<PageFile, Error> {
        self.open_file(path.as_ref(), Access::ReadOnly)
    }

    /// Pages over any storage. Errors and the hook call it by `path`, and [`PageFile::delete`]
    /// removes the file that is there now.
    ///
    /// If a failed close has left pages under the same path, their own storage is tried once more.
    /// If that fails, and this one has the same size, it is taken for the same file and takes the
    /// pages over. To start afresh instead, call [`Self::discard_unsaved`] first.
    ///
    /// The pool knows a storage only by its path, so do not attach the same bytes under two. It
    /// neither takes nor releases a lock on it.
    ///
    /// [`Storage`] has an example.
    ///
    /// # Errors
    /// [`Error::Io`] if the storage's size cannot be read, if it is a file in append mode, or if pages
    /// left under the same path can be neither written nor taken over. [`Error::Failed`] as in [`Self::open`].
    pub fn attach(
        &self,
        path: impl Into<PathBuf>,
        storage: impl Storage + 'static,
    ) -> Result<PageFile, Error> {
        self.add_writer(Location::new(path.into(), storage.as_file()), Box::new(storage))
    }

    /// Returns once all that was changed before the call, in every file, is synced. That includes
    /// files whose close has failed. After an error it goes on with the other files.
    ///
    /// # Errors
    /// The first that [`PageFile::flush`] would give for any file.
    pub fn flush(&self) -> Result<(), Error> {
        let (files, flusher) = (&self.shared.files, self.shared.flusher());
        let flushed = files.save_each(|file| flusher.flush(file));
        flushed.and(files.finish_closing(flusher, |_| true))
    }

    /// Gives up the pages that a failed close has left under `path`, as [`PageFile::discard`] would
    /// have. False if there is no such file, as when they have been saved since.
    pub fn discard_unsaved(&self, path: impl AsRef<Path>) -> bool {
        let location = Location::new(path.as_ref().to_owned(), None);
        self.shared.files.discard(self.shared.flusher(), |file| {
            file.path() == location.path || file.location.is_same_file(&location)
        })
    }

    /// The lowest [sequence number](crate::WriteGuard::set_sequence) of any change that is not yet
    /// written. Written is not yet durable, so cut the log by [`Self::checkpoint`].
    pub fn oldest_dirty(&self) -> Option<SequenceNo> {
        self.shared.flusher().dirty.lock().oldest_sequence()
    }

    /// Syncs every file without writing any page, and returns the oldest change that recovery may
    /// still need. Each change that was given a lower number before the call is durable. With
    /// `None`, all that were given one are. That leaves out the changes of files that you discarded.
    ///
    /// ```
    /// # use page_cache::{Error, PageNo, Pool};
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("pages");
    /// # let pool = Pool::builder(4096).build(1 << 20)?;
    /// # let file = pool.open(&path)?;
    /// use page_cache::SequenceNo;
    ///
    /// let mut page = file.allocate()?;
    /// page.set_sequence(SequenceNo(7));
    /// assert_eq!(pool.checkpoint()?, Some(SequenceNo(7))); // keep the log from 7 on
    ///
    /// drop(page);
    /// file.flush()?;
    /// assert_eq!(pool.checkpoint()?, None);
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Failed`] if a sync of any file fails or has failed, or a file was shortened from outside.
    /// [`Error::Io`] if a file's size cannot be read.
    pub fn checkpoint(&self) -> Result<Option<SequenceNo>, Error> {
        let oldest = self.oldest_dirty();
        self.shared.files.save_each(OpenFile::sync)?;
        Ok(oldest)
    }

    /// Stops the background thread and flushes.
    ///
    /// If that fails, open files keep their dirty pages, and those of closed files are given up.
    /// To keep trying instead, call [`Self::flush`] until it succeeds.
    ///
    /// # Errors
    /// Those of [`Self::flush`].
    pub fn close(mut self) -> Result<(), Error> {
        self.shut_down()
    }

    /// The budget that it draws on.
    pub fn budget(&self) -> &Budget {
        self.shared.read_layer.budget()
    }

    /// A snapshot of its metrics.
    pub fn stats(&self) -> PoolStats {
        let flusher = self.shared.flusher();
        let dirty_pages = flusher.dirty.lock().pages();
        let counts = flusher.stats.lock().clone();
        PoolStats {
            reads: self.shared.read_layer.stats(),
            dirty_bytes: (dirty_pages * flusher.settings.layout.page_size) as u64,
            growths: self.shared.growth.steps(),
            ..counts
        }
    }

    fn open_file(&self, path: &Path, access: Access) -> Result<PageFile, Error> {
        let cannot_open = || Error::io("open", path, None);
        let is_writer = access == Access::ReadWrite;
        let mut options = File::options();
        options.read(true).write(is_writer).create(is_writer).truncate(false);
        let file = options.open(path).map_err(cannot_open())?;
        let location = Location::new(path.to_owned(), Some(&file));
        let mut locked = LockedFile::lock(file, access);
        // An unsaved file keeps its own storage if that has the lock, or this one cannot write.
        if locked.is_err() || !is_writer {
            if let Some(unsaved) = self.shared.files.reopen(&location, self.shared.flusher())? {
                return Ok(PageFile::new(&self.shared, unsaved, location, access));
            }
            // It may have been saved and unlocked just now.
            locked = locked.or_else(|(file, _)| LockedFile::lock(file, access));
        }
        let file = locked.map_err(|(_, error)| cannot_open()(error))?;
        if !is_writer {
            return self.add(location, Box::new(file), access);
        }
        location.sync_folder().map_err(cannot_open())?;
        self.add_writer(location, Box::new(file))
    }

    /// Has `storage` take over from an unsaved file at `location`, if there is one.
    fn add_writer(
        &self,
        location: Location,
        storage: Box<dyn AnyStorage>,
    ) -> Result<PageFile, Error> {
        let (shared, access) = (&self.shared, Access::ReadWrite);
        let Some(unsaved) = shared.files.reattach(&location, &*storage, shared.flusher())? else {
            return self.add(location, storage, access);
        };
        if let Err(error) = unsaved.switch_storage(storage) {
            warn_if_unclean(shared.files.end(&unsaved, shared.flusher()));
            return Err(error);
        }
        Ok(PageFile::new(shared, unsaved, location, access))
    }

    fn add(
        &self,
        location: Location,
        storage: Box<dyn AnyStorage>,
        access: Access,
    ) -> Result<PageFile, Error> {
        let layout = self.shared.settings().layout;
        let open = |number| OpenFile::new(number, location.clone(), storage, layout, access);
        Ok(PageFile::new(&self.shared, self.shared.files.add(open)?, location, access))
    }

    fn shut_down(&mut self) -> Result<(), Error> {
        let Some(background) = self.background.take() else { return Ok(()) };
        background.stop();
        let flushed = self.flush();
        self.shared.files.shut_down(self.shared.flusher());
        flushed
    }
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
        let page_size = self.shared.settings().layout.page_size;
        f.debug_struct("Pool").field("page_size", &page_size).finish_non_exhaustive()
    }
}
