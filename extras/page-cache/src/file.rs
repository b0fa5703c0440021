//! One file of a pool, in its user's hands.

use crate::error::warn_if_unclean;
use crate::frame::{Frame, Page};
use crate::guard::{ReadGuard, Start, WriteGuard};
use crate::io::location::Location;
use crate::io::open_file::{Access, OpenFile};
use crate::shared::Shared;
use crate::writeback::write_cache::Wait;
use crate::{Error, PageNo};
use cache_core::{Cache, CriticalSection, Pinned};
use parking_lot::{Mutex, RwLock};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Acquire;
use std::time::Duration;
use std::{fmt, io};

/// On a shared budget, a page can be refused because the room is changing hands.
const MAX_RETRIES: u32 = 20;
const RETRY_PAUSE: Duration = Duration::from_millis(1);

/// An open file of pages. Share it between threads by reference.
///
/// A guard locks its page as an `RwLock` does, so take several in a consistent order. While a
/// thread holds one it is in a [`CriticalSection`], so no listener or sink runs on it. Dropping the
/// file [closes](Self::close) it, and logs an error that it cannot return.
///
/// Here `try_` means that a call does not wait for other guards. Any call can fail.
///
/// ```
/// # use page_cache::{Error, PageNo, Pool};
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path().join("pages");
/// # let pool = Pool::builder(4096).build(1 << 20)?;
/// let file = pool.open(&path)?;
/// file.allocate()?[..4].copy_from_slice(b"root");
/// file.close()?;
///
/// let file = pool.open(&path)?;
/// assert!(file.read(PageNo(0))?.starts_with(b"root"));
/// # Ok::<(), Error>(())
/// ```
pub struct PageFile {
    /// A pinned page cannot be evicted, and an evicted dirty one is found in the write cache, so
    /// each page has at most one frame.
    frames: Cache<Frame>,
    pool: Arc<Shared>,
    open: Arc<OpenFile>,
    /// These two may differ from those of `open`, if that was left unsaved by an earlier handle.
    location: Location,
    access: Access,
    allocating: Mutex<()>,
    is_closed: bool,
}

impl PageFile {
    pub(crate) fn new(
        pool: &Arc<Shared>,
        open: Arc<OpenFile>,
        location: Location,
        access: Access,
    ) -> Self {
        Self {
            frames: Cache::new(&pool.read_layer),
            pool: Arc::clone(pool),
            open,
            location,
            access,
            allocating: Mutex::default(),
            is_closed: false,
        }
    }

    /// Where it was opened.
    pub fn path(&self) -> &Path {
        &self.location.path
    }

    /// The number of pages, with those not yet written.
    pub fn page_count(&self) -> u32 {
        self.open.page_count.load(Acquire)
    }

    /// Pins a page and locks it for reading.
    ///
    /// ```
    /// # use page_cache::{Error, PageNo, Pool};
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("pages");
    /// # let pool = Pool::builder(4096).build(1 << 20)?;
    /// # let file = pool.open(&path)?;
    /// file.allocate()?.fill(7);
    /// let (one, other) = (file.read(PageNo(0))?, file.read(PageNo(0))?); // readers share a page
    /// assert_eq!(one[0], other[4095]);
    /// assert!(matches!(file.read(PageNo(1)), Err(Error::NoSuchPage(..))));
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    /// - [`Error::NoSuchPage`] past the end of the file.
    /// - [`Error::Io`] or [`Error::Damaged`] if the page cannot be read, or fails its checksum.
    /// - [`Error::AllPinned`] if the read cache has no room.
    /// - [`Error::Failed`] once the file has failed.
    #[inline]
    pub fn read(&self, page: PageNo) -> Result<ReadGuard<'_>, Error> {
        ReadGuard::new(&self.open, page, self.pin_existing(page)?)
    }

    /// Locks a page for reading, or gives `None` if a write guard holds it or is waiting for it. It
    /// may still wait for the disk.
    ///
    /// ```
    /// # use page_cache::{Error, PageNo, Pool};
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("pages");
    /// # let pool = Pool::builder(4096).build(1 << 20)?;
    /// # let file = pool.open(&path)?;
    /// let writing = file.allocate()?;
    /// assert!(file.try_read(PageNo(0))?.is_none());
    /// drop(writing);
    /// assert!(file.try_read(PageNo(0))?.is_some());
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    /// Those of [`Self::read`].
    pub fn try_read(&self, page: PageNo) -> Result<Option<ReadGuard<'_>>, Error> {
        ReadGuard::try_new(&self.open, page, self.pin_existing(page)?)
    }

    /// Pins a page and locks it for writing. Waits while the write cache is full.
    ///
    /// ```
    /// # use page_cache::{Error, PageNo, Pool};
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("pages");
    /// # let pool = Pool::builder(4096).build(1 << 20)?;
    /// # let file = pool.open(&path)?;
    /// # file.allocate()?;
    /// let mut header = file.write(PageNo(0))?;
    /// header[..8].copy_from_slice(&42u64.to_le_bytes());
    /// drop(header); // others see the change from here on
    /// assert_eq!(file.read(PageNo(0))?[0], 42);
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    /// Those of [`Self::read`], and [`Error::ReadOnly`]. If the write cache is full, also
    /// [`Error::Io`] when pages cannot be written to make room, and [`Error::Stalled`] when they stay locked.
    pub fn write(&self, page: PageNo) -> Result<WriteGuard<'_>, Error> {
        self.check_writable()?;
        self.lock(page, self.pin_existing(page)?, Start::Contents, Wait::Yes)
    }

    /// Locks a page for writing, or gives `None` if it is locked, or other threads hold all the pages
    /// of a full write cache. It may still wait for the disk and the hook.
    ///
    /// ```
    /// # use page_cache::{Error, PageNo, Pool};
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("pages");
    /// # let pool = Pool::builder(4096).build(1 << 20)?;
    /// # let file = pool.open(&path)?;
    /// # file.allocate()?;
    /// let reading = file.read(PageNo(0))?;
    /// assert!(file.try_write(PageNo(0))?.is_none()); // `write` would wait for ever
    /// # drop(reading);
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    /// Those of [`Self::write`], except [`Error::Stalled`].
    pub fn try_write(&self, page: PageNo) -> Result<Option<WriteGuard<'_>>, Error> {
        self.check_writable()?;
        match self.lock(page, self.pin_existing(page)?, Start::Contents, Wait::No) {
            Err(Error::Stalled(..)) => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    /// Locks a page for writing, starting from zeros and without reading it. This is how to
    /// restore one that is [damaged](Error::Damaged), or that a failed sync may have lost. The disk
    /// may differ from what a read shows, so the page is written even if it ends up the same.
    ///
    /// ```
    /// # use page_cache::{Error, PageNo, Pool};
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("pages");
    /// # let pool = Pool::builder(4096).checksums(true).build(1 << 20)?;
    /// # std::fs::write(&path, [0xff; 4096]).unwrap();
    /// # let file = pool.open(&path)?;
    /// assert!(file.read(PageNo(0)).is_err());
    /// file.overwrite(PageNo(0))?[..12].copy_from_slice(b"from the log");
    /// assert!(file.read(PageNo(0))?.starts_with(b"from the log"));
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    /// Those of [`Self::write`], except the ones that come of reading the page.
    pub fn overwrite(&self, page: PageNo) -> Result<WriteGuard<'_>, Error> {
        self.check_writable()?;
        self.open.check_exists(page)?;
        self.lock(page, self.pin_unloaded(page)?, Start::Zeros, Wait::Yes)
    }

    /// Adds a page of zeros at the end, locked for writing.
    ///
    /// ```
    /// # use page_cache::{Error, PageNo, Pool};
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("pages");
    /// # let pool = Pool::builder(4096).build(1 << 20)?;
    /// # let file = pool.open(&path)?;
    /// let mut parent = file.allocate()?;
    /// let child = file.allocate()?;
    /// parent[..4].copy_from_slice(&child.page().0.to_le_bytes());
    /// assert_eq!((child.page(), file.page_count()), (PageNo(1), 2));
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Io`] if the file has `u32::MAX` pages already. Otherwise it fails as [`Self::write`] does
    /// when there is no room, or the file is read-only or has failed.
    pub fn allocate(&self) -> Result<WriteGuard<'_>, Error> {
        self.check_writable()?;
        let _section = CriticalSection::enter();
        let _turn = self.allocating.lock();
        loop {
            let page = PageNo(self.page_count());
            if page.0 == u32::MAX {
                let too_large = io::ErrorKind::FileTooLarge.into();
                return Err(Error::io("extend", self.path(), Some(page))(too_large));
            }
            let guard = self.lock(page, self.pin_unloaded(page)?, Start::NewPage, Wait::Yes)?;
            if let Some(guard) = guard.append() {
                return Ok(guard);
            }
        }
    }

    /// Returns once all that was changed before the call is synced.
    ///
    /// ```
    /// # use page_cache::{Error, PageNo, Pool};
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("pages");
    /// # let pool = Pool::builder(4096).build(1 << 20)?;
    /// # let file = pool.open(&path)?;
    /// file.allocate()?[0] = 9;
    /// file.flush()?;
    /// assert_eq!(std::fs::read(&path).unwrap()[0], 9);
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Io`] if a write or the hook fails, and [`Error::Stalled`] if a page stays locked. Nothing
    /// is lost then, and it may be called again. [`Error::Failed`] if a sync fails or the file was
    /// shortened from outside, and then [the file needs recovery](crate#failures).
    pub fn flush(&self) -> Result<(), Error> {
        self.pool.flusher().flush(&self.open).map_err(|error| self.open.report(error))
    }

    /// Keeps at most the first `pages`. Durable after the next flush.
    ///
    /// ```
    /// # use page_cache::{Error, PageNo, Pool};
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("pages");
    /// # let pool = Pool::builder(4096).build(1 << 20)?;
    /// let mut file = pool.open(&path)?;
    /// for _ in 0..5 {
    ///     file.allocate()?;
    /// }
    /// file.truncate(2)?;
    /// assert_eq!(file.page_count(), 2);
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::ReadOnly`], [`Error::Failed`], or [`Error::Io`] if the storage cannot be cut.
    pub fn truncate(&mut self, pages: u32) -> Result<(), Error> {
        self.check_writable()?;
        let former_count = self.page_count();
        if pages < former_count {
            let forget_pages = || self.pool.flusher().discard(&self.open, PageNo(pages));
            let truncated = self.open.truncate(PageNo(pages), forget_pages);
            truncated.map_err(|error| self.open.report(error))?;
            self.remove_frames(pages..former_count);
        }
        Ok(())
    }

    /// Flushes and closes.
    ///
    /// If pages cannot be written, the pool keeps them, and completes the close once they have been.
    /// [`Pool::flush`](crate::Pool::flush) tries that at once, opening the file again takes the
    /// pages over, and [`Pool::discard_unsaved`](crate::Pool::discard_unsaved) gives them up.
    ///
    /// # Errors
    /// Those of [`Self::flush`].
    pub fn close(mut self) -> Result<(), Error> {
        self.is_closed = true;
        self.pool
            .files
            .close(&self.open, self.pool.flusher())
            .map_err(|error| self.open.report(error))
    }

    /// Closes without writing its dirty pages, and without a sync. That leaves the file as a crash
    /// would: it has all that was flushed, and any later pages that happen to have been written.
    ///
    /// A read-only file has no changes of its own to give up, so it is closed as by a drop.
    ///
    /// ```
    /// # use page_cache::{Error, PageNo, Pool};
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("pages");
    /// # let pool = Pool::builder(4096).build(1 << 20)?;
    /// # let file = pool.open(&path)?;
    /// file.allocate()?[0] = 1;
    /// file.flush()?;
    /// file.allocate()?[0] = 2; // may be lost
    /// file.discard();
    /// assert_eq!(pool.open(&path)?.read(PageNo(0))?[0], 1);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn discard(mut self) {
        if self.access == Access::ReadWrite {
            warn_if_unclean(self.end());
        }
    }

    /// Removes the file, without writing its dirty pages.
    ///
    /// It never removes another file that has taken the path since. If a rename has replaced this
    /// file, there is nothing left to remove. If it cannot be removed, it is closed as by a drop.
    ///
    /// ```
    /// # use page_cache::{Error, PageNo, Pool};
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("pages");
    /// # let pool = Pool::builder(4096).build(1 << 20)?;
    /// # let file = pool.open(&path)?;
    /// file.delete()?;
    /// assert!(!path.exists());
    /// # Ok::<(), Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::ReadOnly`], or [`Error::Io`] if the file cannot be removed or its folder cannot be synced.
    pub fn delete(mut self) -> Result<(), Error> {
        self.check_access()?;
        let removed = self.location.remove(|| self.open.is_unlinked());
        removed.map_err(Error::io("delete", self.path(), None))?;
        warn_if_unclean(self.end());
        self.location.sync_folder().map_err(Error::io("sync the folder of", self.path(), None))
    }

    /// Visits the pages or the frames, whichever are fewer.
    fn remove_frames(&self, pages: Range<u32>) {
        if pages.len() <= self.frames.len() {
            for page in pages {
                self.frames.remove(page);
            }
        } else {
            self.frames.remove_if(|page, _| pages.contains(page));
        }
    }

    fn end(&mut self) -> Result<(), Error> {
        self.is_closed = true;
        self.pool.files.end(&self.open, self.pool.flusher())
    }

    #[inline]
    fn check_health(&self) -> Result<(), Error> {
        self.open.check_health().map_err(|error| self.open.report(error))
    }

    fn check_access(&self) -> Result<(), Error> {
        match self.access {
            Access::ReadWrite => Ok(()),
            Access::ReadOnly => Err(Error::ReadOnly(self.path().to_owned())),
        }
    }

    fn check_writable(&self) -> Result<(), Error> {
        self.check_access()?;
        self.check_health()
    }

    fn lock<'a>(
        &'a self,
        page: PageNo,
        pin: Pinned<'a, Frame>,
        start: Start,
        wait: Wait,
    ) -> Result<WriteGuard<'a>, Error> {
        WriteGuard::new(&self.pool, &self.open, page, pin, start, wait)
    }

    #[inline]
    fn pin_existing(&self, page: PageNo) -> Result<Pinned<'_, Frame>, Error> {
        self.check_health()?;
        self.open.check_exists(page)?;
        self.pin(page, || self.open.read_page(page).map(Page::loaded))
    }

    fn pin_unloaded(&self, page: PageNo) -> Result<Pinned<'_, Frame>, Error> {
        self.pin(page, || Ok(Page::unloaded(self.pool.settings().layout.content_size())))
    }

    /// Calls `make` for a page that neither cache has.
    #[inline]
    fn pin(
        &self,
        page: PageNo,
        make: impl Fn() -> Result<Page, Error>,
    ) -> Result<Pinned<'_, Frame>, Error> {
        let load = || {
            let dirty = self.pool.flusher().dirty.lock().frame(self.open.address(page));
            let frame = match dirty {
                Some(frame) => frame,
                None => Arc::new(RwLock::new(make()?)),
            };
            Ok((frame, self.pool.settings().frame_bytes() as usize))
        };
        let mut retries = 0;
        loop {
            match self.frames.try_get_pinned(page.0, load)? {
                Some(pinned) => return Ok(pinned),
                None if retries < MAX_RETRIES && self.pool.has_unpinned_room() => {
                    retries += 1;
                    std::thread::sleep(RETRY_PAUSE);
                }
                None if self.pool.recall_loans() || self.pool.growth.grow_if(|_| true) => {}
                None => return Err(Error::AllPinned(self.path().to_owned(), page)),
            }
        }
    }
}

impl Drop for PageFile {
    fn drop(&mut self) {
        if self.is_closed {
            return;
        }
        if let Err(error) = self.pool.files.close(&self.open, self.pool.flusher()) {
            tracing::error!(%error, "cannot flush a dropped file");
        }
    }
}

impl fmt::Debug for PageFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PageFile")
            .field("path", &self.path())
            .field("page_count", &self.page_count())
            .finish_non_exhaustive()
    }
}
