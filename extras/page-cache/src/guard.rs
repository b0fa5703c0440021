//! A page in a caller's hands: pinned, so that it stays, and locked.

use crate::frame::{Frame, Page};
use crate::io::open_file::OpenFile;
use crate::shared::Shared;
use crate::writeback::write_cache::{Reservation, Wait};
use crate::{Error, PageNo, SequenceNo};
use cache_core::{CriticalSection, Pinned};
use parking_lot::{ArcRwLockReadGuard, ArcRwLockWriteGuard, RawRwLock};
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::time::Instant;

type WriteLock = ArcRwLockWriteGuard<RawRwLock, Page>;

/// The bytes of a page, for reading.
///
/// It dereferences to `[u8]`, and keeps the page in memory.
/// [`PageFile::read`](crate::PageFile::read) has an example.
pub struct ReadGuard<'a> {
    lock: ArcRwLockReadGuard<RawRwLock, Page>,
    _pin: Pinned<'a, Frame>,
    /// Last, so that callbacks run once the page is unlocked.
    _section: CriticalSection,
}

/// The bytes of a page, for writing. Dropping it hands the page to the write cache, if it differs
/// from what it was or comes from [`overwrite`](crate::PageFile::overwrite).
///
/// The page goes back to what it was before this guard if the guard is [abandoned](Self::abandon),
/// or dropped by a panic, or dropped while [tentative](Self::tentative). To allow that, a guard
/// holds a copy of the page from the first change on.
///
/// ```
/// # use page_cache::{Error, PageNo, Pool};
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path().join("pages");
/// # let pool = Pool::builder(4096).build(1 << 20)?;
/// # let file = pool.open(&path)?;
/// file.allocate()?[0] = 1;
///
/// let mut page = file.write(PageNo(0))?;
/// page[0] = 2;
/// page.abandon();
/// assert_eq!(file.read(PageNo(0))?[0], 1);
/// # Ok::<(), Error>(())
/// ```
pub struct WriteGuard<'a> {
    lock: WriteLock,
    pin: Pinned<'a, Frame>,
    pool: &'a Shared,
    file: &'a Arc<OpenFile>,
    page: PageNo,
    start: Start,
    before: Before,
    sequence: Option<SequenceNo>,
    is_tentative: bool,
    was_panicking: bool,
    /// Last, so that callbacks run once the page is unlocked.
    _section: CriticalSection,
}

/// What undoing a guard goes back to.
enum Before {
    /// The page has not been borrowed mutably.
    Untouched,
    Bytes(Box<[u8]>),
    /// Whatever the disk has.
    Unloaded,
    /// This guard has added the page to the file.
    Absent,
}

/// What a write guard starts from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Start {
    Contents,
    Zeros,
    /// Zeros, in a page that is not yet part of the file.
    NewPage,
}

impl<'a> ReadGuard<'a> {
    #[inline]
    pub(crate) fn new(
        file: &OpenFile,
        page: PageNo,
        pin: Pinned<'a, Frame>,
    ) -> Result<Self, Error> {
        let section = CriticalSection::enter();
        let mut lock = pin.read_arc();
        if !lock.is_loaded {
            drop(lock);
            lock = ArcRwLockWriteGuard::downgrade(load(file, page, pin.write_arc())?);
        }
        Ok(Self { lock, _pin: pin, _section: section })
    }

    pub(crate) fn try_new(
        file: &OpenFile,
        page: PageNo,
        pin: Pinned<'a, Frame>,
    ) -> Result<Option<Self>, Error> {
        let section = CriticalSection::enter();
        let Some(mut lock) = pin.try_read_arc() else { return Ok(None) };
        if !lock.is_loaded {
            drop(lock);
            let Some(exclusive) = pin.try_write_arc() else { return Ok(None) };
            lock = ArcRwLockWriteGuard::downgrade(load(file, page, exclusive)?);
        }
        Ok(Some(Self { lock, _pin: pin, _section: section }))
    }
}

impl<'a> WriteGuard<'a> {
    /// With [`Wait::No`], it returns [`Error::Stalled`] instead of waiting.
    pub(crate) fn new(
        pool: &'a Shared,
        file: &'a Arc<OpenFile>,
        page: PageNo,
        pin: Pinned<'a, Frame>,
        start: Start,
        wait: Wait,
    ) -> Result<Self, Error> {
        let mut reservation: Option<Reservation<'_>> = None;
        let (section, lock) = loop {
            let section = CriticalSection::enter();
            let lock = lock_for_writing(file, page, &pin, start, wait)?;
            if pool.flusher().dirty.lock().add_guard(file.address(page)) {
                break (section, lock);
            }
            if let Some(reservation) = reservation.take() {
                reservation.spend();
                break (section, lock);
            }
            // Readers of the page need not wait while other pages are written to make room.
            drop(lock);
            drop(section);
            reservation = Some(pool.reserve(file, page, wait)?);
        };
        let mut guard = Self {
            before: if lock.is_loaded { Before::Untouched } else { Before::Unloaded },
            lock,
            pin,
            pool,
            file,
            page,
            start,
            sequence: None,
            is_tentative: false,
            was_panicking: std::thread::panicking(),
            _section: section,
        };
        if start != Start::Contents {
            guard.fill(0);
        }
        Ok(guard)
    }

    /// Makes a [`Start::NewPage`] the file's last. `None` if the one before it has been taken back.
    pub(crate) fn append(mut self) -> Option<Self> {
        let PageNo(page) = self.page;
        if self.file.page_count.compare_exchange(page, page + 1, AcqRel, Acquire).is_err() {
            self.abandon();
            return None;
        }
        self.before = Before::Absent;
        Some(self)
    }

    /// Which page this is.
    pub fn page(&self) -> PageNo {
        self.page
    }

    /// Undoes this guard's changes, and unlocks the page. A page that it allocated is taken back
    /// if it is still the file's last, and otherwise stays as zeros.
    pub fn abandon(self) {
        drop(self.tentative());
    }

    /// Has dropping the guard [abandon](Self::abandon) it, so that only [`Self::commit`] keeps its
    /// changes. An early return then leaves nothing of a change to several pages.
    ///
    /// ```
    /// # use page_cache::{Error, PageFile, PageNo};
    /// fn split(file: &PageFile, page: PageNo) -> Result<(), Error> {
    ///     let mut left = file.write(page)?.tentative();
    ///     let upper_half = left[2048..].to_vec();
    ///     left[2048..].fill(0);
    ///     let mut right = file.allocate()?; // an error here restores `left`
    ///     right[..2048].copy_from_slice(&upper_half);
    ///     left.commit();
    ///     Ok(())
    /// }
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let pool = page_cache::Pool::builder(4096).build(1 << 20)?;
    /// # let file = pool.open(folder.path().join("pages"))?;
    ///
    /// file.allocate()?.fill(7);
    /// split(&file, PageNo(0))?;
    /// assert_eq!((file.read(PageNo(0))?[2048], file.read(PageNo(1))?[0]), (0, 7));
    /// # Ok::<(), Error>(())
    /// ```
    #[must_use = "dropping a tentative guard abandons it"]
    pub fn tentative(mut self) -> Self {
        self.is_tentative = true;
        self
    }

    /// Keeps this guard's changes, and unlocks the page. They are durable after the next flush.
    pub fn commit(mut self) {
        self.is_tentative = false;
    }

    /// Gives this guard's change its number in your log. It holds back
    /// [`Pool::checkpoint`](crate::Pool::checkpoint) from now until the page is written, and the
    /// hook is told of it. If you call this again, the lowest number counts for the checkpoint and
    /// the highest for the hook.
    ///
    /// Call it before you unlock the log, so that no checkpoint finds the record without the page.
    pub fn set_sequence(&mut self, sequence: SequenceNo) {
        self.sequence = self.sequence.max(Some(sequence));
        self.pool.flusher().dirty.lock().note_sequence(self.file.address(self.page), sequence);
    }

    fn has_changed(&self) -> bool {
        match &self.before {
            Before::Untouched => false,
            Before::Bytes(bytes) => self.start == Start::Zeros || **bytes != *self.lock.bytes,
            Before::Unloaded | Before::Absent => true,
        }
    }

    /// True if a new page remains, which must be written for the file to have its length.
    fn undo(&mut self) -> bool {
        match &self.before {
            Before::Untouched | Before::Unloaded => {}
            Before::Bytes(bytes) => self.lock.bytes.copy_from_slice(bytes),
            Before::Absent => {
                let (count, PageNo(page)) = (&self.file.page_count, self.page);
                // Only a caller who has chosen to abandon expects the file to get shorter.
                let has_shrunk = if self.is_tentative {
                    count.compare_exchange(page + 1, page, AcqRel, Acquire).is_ok()
                } else {
                    false
                };
                if !has_shrunk {
                    self.lock.bytes.fill(0);
                    return true;
                }
                self.lock.is_loaded = false;
            }
        }
        false
    }
}

fn lock_for_writing(
    file: &OpenFile,
    page: PageNo,
    frame: &Frame,
    start: Start,
    wait: Wait,
) -> Result<WriteLock, Error> {
    let lock = match wait {
        Wait::Yes => frame.write_arc(),
        Wait::No => {
            frame.try_write_arc().ok_or_else(|| Error::Stalled(file.path().into(), page))?
        }
    };
    match start {
        Start::Contents => load(file, page, lock),
        Start::Zeros => file.check_exists(page).map(|()| lock),
        Start::NewPage => Ok(lock),
    }
}

fn load(file: &OpenFile, page: PageNo, mut lock: WriteLock) -> Result<WriteLock, Error> {
    // The lock's last holder may have abandoned the page's allocation.
    file.check_exists(page)?;
    if !lock.is_loaded {
        *lock = Page::loaded(file.read_page(page)?);
    }
    Ok(lock)
}

impl Drop for WriteGuard<'_> {
    fn drop(&mut self) {
        let is_undone = self.is_tentative || std::thread::panicking() && !self.was_panicking;
        let has_changed = if is_undone { self.undo() } else { self.has_changed() };
        let (flusher, address) = (self.pool.flusher(), self.file.address(self.page));
        if has_changed {
            self.lock.is_loaded = true;
            self.lock.sequence = self.lock.sequence.max(self.sequence);
            let now = flusher.settings.max_dirty_age.map(|_| Instant::now());
            flusher.dirty.lock().end_guard_with_change(address, self.file, &self.pin, now);
        } else if flusher.dirty.lock().end_guard(address) {
            flusher.charges.release(&self.file.charge, 1);
        }
        flusher.room_waiters.wake_one();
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
        if matches!(self.before, Before::Untouched) {
            self.before = Before::Bytes(self.lock.bytes.as_slice().into());
        }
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
