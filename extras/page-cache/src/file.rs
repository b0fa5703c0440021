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
    #[inline]
    pub fn read(&self, page: PageNo) -> Result<ReadGuard<'_>, Error> {
        ReadGuard::new(&self.open, page, self.pin_existing(page)?)
    }

    /// Like [`Self::read`], but `None` if a write guard holds the page or is waiting for it. It may
    /// still wait for the disk.
    pub fn try_read(&self, page: PageNo) -> Result<Option<ReadGuard<'_>>, Error> {
        ReadGuard::try_new(&self.open, page, self.pin_existing(page)?)
    }

    /// Pins a page and locks it for writing. Waits while the write cache is full.
    pub fn write(&self, page: PageNo) -> Result<WriteGuard<'_>, Error> {
        self.check_writable()?;
        self.lock(page, self.pin_existing(page)?, Start::Contents, Wait::Yes)
    }

    /// Like [`Self::write`], but `None` if the page is locked, or other threads hold all the pages
    /// of a full write cache. It may still wait for the disk and the hook.
    pub fn try_write(&self, page: PageNo) -> Result<Option<WriteGuard<'_>>, Error> {
        self.check_writable()?;
        match self.lock(page, self.pin_existing(page)?, Start::Contents, Wait::No) {
            Err(Error::Stalled(..)) => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    /// Like [`Self::write`], but starts from zeros and does not read the page. This is how to
    /// restore one that is [damaged](Error::Damaged), or that a failed sync may have lost. The disk
    /// may differ from what a read shows, so the page is written even if it ends up the same.
    pub fn overwrite(&self, page: PageNo) -> Result<WriteGuard<'_>, Error> {
        self.check_writable()?;
        self.open.check_exists(page)?;
        self.lock(page, self.pin_unloaded(page)?, Start::Zeros, Wait::Yes)
    }

    /// Adds a page of zeros at the end, locked for writing.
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

    /// Returns once all that was changed before the call is synced. After [`Error::Io`] or
    /// [`Error::Stalled`] nothing is lost, and it may be called again.
    pub fn flush(&self) -> Result<(), Error> {
        self.pool.flusher().flush(&self.open).map_err(|error| self.open.report(error))
    }

    /// Keeps at most the first `pages`. Durable after the next flush.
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
    pub fn discard(mut self) {
        if self.access == Access::ReadWrite {
            warn_if_unclean(self.end());
        }
    }

    /// Removes the file, without writing its dirty pages.
    ///
    /// It never removes another file that has taken the path since. If a rename has replaced this
    /// file, there is nothing left to remove. If it cannot be removed, it is closed as by a drop.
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
