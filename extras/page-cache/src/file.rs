//! One file of a pool.

use crate::guard::{Frame, Page};
use crate::pool::{Shared, sync_folder_of};
use crate::ring::Address;
use crate::storage::read_page;
use crate::{Error, PageNo, ReadGuard, Storage, WriteGuard};
use cache_core::{Cache, CriticalSection, Pinned};
use parking_lot::{Mutex, RwLock};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::*};
use std::time::Duration;
use std::{fmt, fs, io};

/// On a shared budget, a page can be refused because the room is changing hands.
const MOST_RETRIES: u32 = 20;
const RETRY_PAUSE: Duration = Duration::from_millis(1);

/// An open file of pages. Share it between threads by reference.
///
/// A guard locks its page as an `RwLock` does, so take several in a consistent order. While a
/// thread holds one it is in a [`CriticalSection`], so no listener or sink runs on it. Dropping the
/// file flushes it; if that fails, its dirty pages stay with the pool, whose flush tries again.
pub struct PageFile {
    /// A pinned page cannot be evicted, and an evicted dirty one is found in the write cache, so
    /// each page has at most one frame.
    frames: Cache<Frame>,
    pub(crate) pool: Arc<Shared>,
    pub(crate) open: Arc<OpenFile>,
    page_count: AtomicU32,
    allocating: Mutex<()>,
    is_closed: bool,
}

/// The part of a file that dirty pages keep alive.
pub(crate) struct OpenFile {
    number: u64,
    pub(crate) path: PathBuf,
    pub(crate) storage: Box<dyn Storage>,
    /// Shared by writes, and exclusive to truncation and deletion.
    pub(crate) resizing: RwLock<()>,
    pub(crate) syncing: Mutex<()>,
}

impl OpenFile {
    pub(crate) fn new(number: u64, path: PathBuf, storage: Box<dyn Storage>) -> Self {
        Self { number, path, storage, resizing: RwLock::default(), syncing: Mutex::default() }
    }

    pub(crate) fn address(&self, page: PageNo) -> Address {
        Address { file: self.number, page }
    }
}

impl PageFile {
    pub(crate) fn new(pool: &Arc<Shared>, open: Arc<OpenFile>) -> Result<Self, Error> {
        let count = |size: u64| {
            u32::try_from(size.div_ceil(pool.dirty.settings.page_size as u64))
                .or(Err(io::ErrorKind::FileTooLarge.into()))
        };
        let page_count = open
            .storage
            .size()
            .and_then(count)
            .map_err(Error::io("open", &open.path, None))?
            .into();
        pool.files.lock().insert(open.number, Arc::clone(&open));
        let frames = Cache::new(&pool.pages);
        Ok(Self {
            frames,
            pool: Arc::clone(pool),
            open,
            page_count,
            allocating: Mutex::default(),
            is_closed: false,
        })
    }

    /// Where it was opened.
    pub fn path(&self) -> &Path {
        &self.open.path
    }

    /// The number of pages, with those not yet written.
    pub fn page_count(&self) -> u32 {
        self.page_count.load(Acquire)
    }

    /// Pins a page and locks it for reading.
    #[inline]
    pub fn read(&self, page: PageNo) -> Result<ReadGuard<'_>, Error> {
        ReadGuard::new(self, page, self.pin_existing(page)?)
    }

    /// Pins a page and locks it for writing. Waits while the write cache is full.
    pub fn write(&self, page: PageNo) -> Result<WriteGuard<'_>, Error> {
        WriteGuard::new(self, page, self.pin_existing(page)?)
    }

    /// Adds a page of zeros at the end, locked for writing.
    pub fn allocate(&self) -> Result<WriteGuard<'_>, Error> {
        self.pool.dirty.check_health()?;
        let _section = CriticalSection::enter();
        let _turn = self.allocating.lock();
        let page = PageNo(self.page_count());
        let too_large =
            || Error::io("extend", self.path(), Some(page))(io::ErrorKind::FileTooLarge.into());
        let count = page.0.checked_add(1).ok_or_else(too_large)?;
        let guard = WriteGuard::new(self, page, self.pin(page, |_| Ok(()))?)?;
        self.page_count.store(count, Release);
        Ok(guard)
    }

    /// Returns once all that was changed before the call is synced.
    pub fn flush(&self) -> Result<(), Error> {
        self.pool.dirty.flush(&self.open)
    }

    /// Keeps at most the first `pages`. Durable after the next flush.
    pub fn truncate(&mut self, pages: u32) -> Result<(), Error> {
        self.pool.dirty.check_health()?;
        if pages < self.page_count() {
            let _section = CriticalSection::enter();
            let _exclusive = self.open.resizing.write();
            let size = self.pool.dirty.offset(PageNo(pages));
            self.open.storage.truncate(size).map_err(Error::io("truncate", self.path(), None))?;
            self.pool.dirty.discard(&self.open, PageNo(pages));
            self.frames.remove_if(|&page, _| page >= pages);
            self.page_count.store(pages, Release);
        }
        Ok(())
    }

    /// Flushes and closes.
    pub fn close(mut self) -> Result<(), Error> {
        self.flush_and_leave()
    }

    /// Removes the file, without writing its dirty pages.
    pub fn delete(mut self) -> Result<(), Error> {
        let exclusive = self.open.resizing.write();
        fs::remove_file(self.path()).map_err(Error::io("delete", self.path(), None))?;
        self.pool.dirty.discard(&self.open, PageNo(0));
        drop(exclusive);
        self.pool.files.lock().remove(&self.open.number);
        self.is_closed = true;
        sync_folder_of(self.path()).map_err(Error::io("sync the folder of", self.path(), None))
    }

    fn flush_and_leave(&mut self) -> Result<(), Error> {
        if !std::mem::replace(&mut self.is_closed, true) {
            self.flush()?;
            self.pool.files.lock().remove(&self.open.number);
            // The background thread may hold the descriptor a moment longer.
            self.open.storage.closed();
        }
        Ok(())
    }

    #[inline]
    fn pin_existing(&self, page: PageNo) -> Result<Pinned<'_, Frame>, Error> {
        self.pool.dirty.check_health()?;
        if page.0 >= self.page_count() {
            return Err(Error::NoSuchPage(self.open.path.clone(), page));
        }
        self.pin(page, |bytes| self.read_from_disk(page, bytes))
    }

    #[inline]
    fn pin(
        &self,
        page: PageNo,
        fill: impl Fn(&mut [u8]) -> Result<(), Error>,
    ) -> Result<Pinned<'_, Frame>, Error> {
        let dirty = &self.pool.dirty;
        let read = || {
            let mut bytes = vec![0; dirty.settings.page_size].into_boxed_slice();
            fill(&mut bytes).map(|()| Arc::new(RwLock::new(Page { bytes, is_spoilt: false })))
        };
        let load = || {
            Ok((
                dirty.find(self.open.address(page)).map_or_else(read, Ok)?,
                dirty.settings.frame_bytes() as usize,
            ))
        };
        let mut retries = 0;
        loop {
            match self.frames.try_get_pinned(page.0, load)? {
                Some(pinned) => return Ok(pinned),
                None if retries < MOST_RETRIES && self.pool.has_unpinned_room() => {
                    retries += 1;
                    std::thread::sleep(RETRY_PAUSE);
                }
                None if self.pool.grow() => {}
                None => return Err(Error::AllPinned(self.open.path.clone(), page)),
            }
        }
    }

    pub(crate) fn read_from_disk(&self, page: PageNo, bytes: &mut [u8]) -> Result<(), Error> {
        read_page(&*self.open.storage, bytes, self.pool.dirty.offset(page)).map_err(Error::io(
            "read",
            self.path(),
            Some(page),
        ))
    }
}

impl Drop for PageFile {
    fn drop(&mut self) {
        if let Err(error) = self.flush_and_leave() {
            tracing::error!(%error, "cannot flush a dropped file");
        }
    }
}

impl fmt::Debug for PageFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PageFile")
            .field("path", &self.path())
            .field("page_count", &self.page_count)
            .finish_non_exhaustive()
    }
}
