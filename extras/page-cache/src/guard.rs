//! A page in a caller's hands: pinned, so that it stays, and locked.

use crate::{Error, PageFile, PageNo};
use cache_core::{CriticalSection, Pinned};
use parking_lot::{ArcRwLockReadGuard, ArcRwLockWriteGuard, RawRwLock, RwLock};
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

/// The one buffer of a page, which the read cache, the write cache and guards all share.
pub(crate) type Frame = Arc<RwLock<Page>>;

pub(crate) struct Page {
    pub(crate) bytes: Box<[u8]>,
    /// A panic left it half changed, so it must be read from the disk again. Never set if dirty.
    pub(crate) is_spoilt: bool,
}

/// The bytes of a page, for reading.
pub struct ReadGuard<'a> {
    lock: ArcRwLockReadGuard<RawRwLock, Page>,
    _pin: Pinned<'a, Frame>,
    /// Last, so that callbacks run once the page is unlocked.
    _section: CriticalSection,
}

/// The bytes of a page, for writing. Dropping it hands the same buffer to the write cache.
///
/// If a panic drops it, the page goes back to what it was before this guard.
pub struct WriteGuard<'a> {
    lock: ArcRwLockWriteGuard<RawRwLock, Page>,
    pin: Pinned<'a, Frame>,
    file: &'a PageFile,
    page: PageNo,
    /// For a page that was already dirty, whose earlier changes the disk cannot give back.
    undo: Option<Box<[u8]>>,
    is_new: bool,
    was_panicking: bool,
    /// Last, so that callbacks run once the page is unlocked.
    _section: CriticalSection,
}

impl<'a> ReadGuard<'a> {
    #[inline]
    pub(crate) fn new(
        file: &PageFile,
        page: PageNo,
        pin: Pinned<'a, Frame>,
    ) -> Result<Self, Error> {
        let section = CriticalSection::enter();
        let mut lock = pin.read_arc();
        if lock.is_spoilt {
            drop(lock);
            lock = ArcRwLockWriteGuard::downgrade(lock_mended(file, page, &pin)?);
        }
        Ok(Self { lock, _pin: pin, _section: section })
    }
}

impl<'a> WriteGuard<'a> {
    pub(crate) fn new(
        file: &'a PageFile,
        page: PageNo,
        pin: Pinned<'a, Frame>,
    ) -> Result<Self, Error> {
        let dirty = &file.pool.dirty;
        let is_dirty = || dirty.find(file.open.address(page)).is_some();
        let mut section = CriticalSection::enter();
        let mut lock = lock_mended(file, page, &pin)?;
        let mut was_dirty = is_dirty();
        if !was_dirty {
            // Readers of the page need not wait while other pages are written to make room.
            drop(lock);
            drop(section);
            dirty.reserve(&file.open, page)?;
            section = CriticalSection::enter();
            lock = lock_mended(file, page, &pin).inspect_err(|_| dirty.release(1))?;
            was_dirty = is_dirty();
            if was_dirty {
                dirty.release(1);
            }
        }
        let undo = was_dirty.then(|| lock.bytes.clone());
        let (is_new, was_panicking) = (page.0 >= file.page_count(), std::thread::panicking());
        Ok(Self { lock, pin, file, page, undo, is_new, was_panicking, _section: section })
    }

    /// Which page this is.
    pub fn page(&self) -> PageNo {
        self.page
    }
}

fn lock_mended(
    file: &PageFile,
    page: PageNo,
    frame: &Frame,
) -> Result<ArcRwLockWriteGuard<RawRwLock, Page>, Error> {
    let mut lock = frame.write_arc();
    if lock.is_spoilt {
        file.read_from_disk(page, &mut lock.bytes)?;
        lock.is_spoilt = false;
    }
    Ok(lock)
}

impl Drop for WriteGuard<'_> {
    fn drop(&mut self) {
        let dirty = &self.file.pool.dirty;
        if std::thread::panicking() && !self.was_panicking {
            match &self.undo {
                Some(undo) => self.lock.bytes.copy_from_slice(undo),
                None if self.is_new => self.lock.bytes.fill(0),
                None => {
                    self.lock.is_spoilt = true;
                    return dirty.release(1);
                }
            }
        }
        dirty.accept(&self.file.open, self.page, &self.pin);
    }
}

impl Deref for ReadGuard<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.lock.bytes
    }
}

impl Deref for WriteGuard<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.lock.bytes
    }
}

impl DerefMut for WriteGuard<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.lock.bytes
    }
}

impl fmt::Debug for ReadGuard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadGuard").finish_non_exhaustive()
    }
}

impl fmt::Debug for WriteGuard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WriteGuard").field("page", &self.page).finish_non_exhaustive()
    }
}
