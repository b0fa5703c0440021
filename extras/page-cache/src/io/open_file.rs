//! A file's storage and its health: the part of a file that dirty pages keep alive.

use super::backoff::Backoff;
use super::callback;
use super::layout::Layout;
use super::location::Location;
use super::storage::{AnyStorage, read_fully, write_all};
use crate::charges::FileCharge;
use crate::error::warn_if_unclean;
use crate::writeback::ring::Address;
use crate::{Error, PageNo};
use cache_core::CriticalSection;
use parking_lot::{Condvar, MappedRwLockReadGuard, Mutex, RwLock, RwLockReadGuard};
use std::io::{self, IoSlice};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::*};

pub(crate) struct OpenFile {
    pub(crate) number: u64,
    pub(crate) location: Location,
    pub(crate) page_count: AtomicU32,
    pub(crate) backoff: Backoff,
    pub(crate) charge: FileCharge,
    /// Wakes the flushes that wait for one of its pages. It goes with the lock of the dirty pages.
    pub(crate) write_ended: Condvar,
    layout: Layout,
    access: Access,
    /// Shared by reads, writes and syncs, and exclusive to truncation and closing. `None` once closed.
    storage: RwLock<Option<Box<dyn AnyStorage>>>,
    /// The most that the storage has reported, less what the pool has cut off since.
    known_size: AtomicU64,
    needs_sync: AtomicBool,
    syncing: Mutex<()>,
    /// Why written pages may be gone. It is final.
    loss: OnceLock<String>,
    is_loss_reported: AtomicBool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    ReadWrite,
    ReadOnly,
}

/// The storage of a file, which is neither truncated nor closed while this lives.
pub(crate) struct Io<'a> {
    file: &'a OpenFile,
    storage: MappedRwLockReadGuard<'a, dyn AnyStorage>,
    /// Last, so that callbacks run once the lock is free.
    _section: CriticalSection,
}

impl OpenFile {
    pub(crate) fn new(
        number: u64,
        location: Location,
        storage: Box<dyn AnyStorage>,
        layout: Layout,
        access: Access,
    ) -> Result<Self, Error> {
        let cannot_open = || Error::io("open", &location.path, None);
        let size = callback::call(|| storage.size()).map_err(cannot_open())?;
        let Ok(page_count) = u32::try_from(size.div_ceil(layout.page_size as u64)) else {
            return Err(cannot_open()(io::ErrorKind::FileTooLarge.into()));
        };
        Ok(Self {
            number,
            location,
            page_count: page_count.into(),
            backoff: Backoff::default(),
            charge: FileCharge::default(),
            write_ended: Condvar::new(),
            layout,
            access,
            storage: RwLock::new(Some(storage)),
            known_size: size.into(),
            needs_sync: false.into(),
            syncing: Mutex::default(),
            loss: OnceLock::new(),
            is_loss_reported: false.into(),
        })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.location.path
    }

    pub(crate) fn address(&self, page: PageNo) -> Address {
        Address { file: self.number, page }
    }

    #[inline]
    pub(crate) fn check_exists(&self, page: PageNo) -> Result<(), Error> {
        if page.0 < self.page_count.load(Acquire) {
            return Ok(());
        }
        Err(Error::NoSuchPage(self.path().to_owned(), page))
    }

    #[inline]
    pub(crate) fn check_health(&self) -> Result<(), Error> {
        self.loss.get().map_or(Ok(()), |loss| Err(Error::Failed(loss.clone())))
    }

    pub(crate) fn is_lost(&self) -> bool {
        self.loss.get().is_some()
    }

    /// Passes on an error that is about to reach the user, and notes if it tells them of the loss.
    pub(crate) fn report(&self, error: Error) -> Error {
        self.is_loss_reported.fetch_or(matches!(error, Error::Failed(_)), Relaxed);
        error
    }

    pub(crate) fn is_loss_reported(&self) -> bool {
        self.is_loss_reported.load(Relaxed)
    }

    /// `None` once it is closed.
    pub(crate) fn io(&self) -> Option<Io<'_>> {
        let section = CriticalSection::enter();
        let storage = RwLockReadGuard::try_map(self.storage.read(), Option::as_deref).ok()?;
        Some(Io { file: self, storage, _section: section })
    }

    /// A page's content. Past the end it is zeros, since a last page may be cut short.
    pub(crate) fn read_page(&self, page: PageNo) -> Result<Vec<u8>, Error> {
        let (offset, mut bytes) = (self.layout.offset(page), vec![0; self.layout.page_size]);
        let known_size = self.known_size.load(Acquire);
        let read = |bytes: &mut [u8]| {
            let io = self.io().ok_or(io::ErrorKind::NotConnected)?;
            let filled = callback::call(|| read_fully(&*io.storage, bytes, offset))?;
            if filled < bytes.len() && offset + (filled as u64) < known_size {
                return Err(shortened(known_size));
            }
            // A storage may have used the rest as scratch space.
            bytes[filled..].fill(0);
            Ok(())
        };
        read(&mut bytes).map_err(Error::io("read", self.path(), Some(page)))?;
        if !self.layout.is_intact(page, &bytes) {
            return Err(Error::Damaged(self.path().to_owned(), page));
        }
        bytes.truncate(self.layout.content_size());
        Ok(bytes)
    }

    /// Makes what has been written durable. A file that is closed has had its last sync.
    pub(crate) fn sync(&self) -> Result<(), Error> {
        if self.access != Access::ReadWrite {
            return self.check_health();
        }
        let Some(io) = self.io() else {
            return self.check_health();
        };
        io.check_size("sync")?;
        self.sync_storage(&*io.storage)
    }

    /// Cuts off the pages from `end` on, and calls `forget_pages` before any write can follow.
    pub(crate) fn truncate(&self, end: PageNo, forget_pages: impl FnOnce()) -> Result<(), Error> {
        let _section = CriticalSection::enter();
        let exclusive = self.storage.write();
        let Some(storage) = exclusive.as_deref() else { return Ok(()) };
        let size = self.layout.offset(end);
        let kept = size.min(self.known_size.load(Acquire));
        self.check_size(storage, kept, "truncate")?;
        callback::call(|| storage.truncate(size)).map_err(Error::io(
            "truncate",
            self.path(),
            None,
        ))?;
        self.needs_sync.store(true, Release);
        self.known_size.store(kept, Release);
        self.page_count.store(end.0, Release);
        forget_pages();
        Ok(())
    }

    /// Waits for the calls under way, and closes the storage.
    pub(crate) fn close_storage(&self) -> Result<(), Error> {
        let storage = self.storage.write().take();
        storage.map_or(Ok(()), |storage| self.dispose_of(storage))
    }

    /// Goes on with another storage of the same bytes, whose syncs may not cover the old one's writes.
    pub(crate) fn switch_storage(&self, next: Box<dyn AnyStorage>) -> Result<(), Error> {
        let _section = CriticalSection::enter();
        let mut exclusive = self.storage.write();
        let Some(last) = exclusive.replace(next) else { return Ok(()) };
        let synced = if self.needs_sync.load(Acquire) { self.sync_storage(&*last) } else { Ok(()) };
        drop(exclusive);
        warn_if_unclean(self.dispose_of(last));
        synced
    }

    /// Whether `other` could hold the same bytes. A storage that cannot tell its size could.
    pub(crate) fn has_size_of(&self, other: &dyn AnyStorage) -> io::Result<bool> {
        let _section = CriticalSection::enter();
        // A write between the two looks would make one file seem two.
        let exclusive = self.storage.write();
        let Some(storage) = exclusive.as_deref() else { return Ok(true) };
        let other_size = callback::call(|| other.size())?;
        Ok(callback::call(|| storage.size()).ok().is_none_or(|size| size == other_size))
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.storage.try_read().is_some_and(|storage| storage.is_none())
    }

    /// Whether it is a real file that no folder lists any more.
    pub(crate) fn is_unlinked(&self) -> bool {
        let metadata = self.io().and_then(|io| io.storage.as_file()?.metadata().ok());
        metadata.is_some_and(|metadata| metadata.nlink() == 0)
    }

    /// Writing past the end of a shortened file would turn the missing pages into zeros.
    fn check_size(
        &self,
        storage: &dyn AnyStorage,
        expected: u64,
        action: &'static str,
    ) -> Result<(), Error> {
        self.check_health()?;
        let size =
            callback::call(|| storage.size()).map_err(Error::io(action, self.path(), None))?;
        if size < expected {
            return Err(self.lose(action, shortened(expected)));
        }
        self.known_size.fetch_max(size, AcqRel);
        Ok(())
    }

    /// If this fails, the file is lost.
    fn sync_storage(&self, storage: &dyn AnyStorage) -> Result<(), Error> {
        // The system reports a lost write to one sync only, so syncs take turns.
        let _turn = self.syncing.lock();
        self.check_health()?;
        self.needs_sync.store(false, Release);
        callback::call(|| storage.sync()).map_err(|cause| self.lose("sync", cause))
    }

    fn dispose_of(&self, storage: Box<dyn AnyStorage>) -> Result<(), Error> {
        let closed = callback::call(|| {
            storage.closed();
            Ok(())
        });
        let dropped = callback::call(move || {
            drop(storage);
            Ok(())
        });
        closed.and(dropped).map_err(Error::io("close", self.path(), None))
    }

    fn lose(&self, action: &'static str, cause: io::Error) -> Error {
        let error = Error::io(action, self.path(), None)(cause);
        Error::Failed(self.loss.get_or_init(|| error.to_string()).clone())
    }
}

impl Io<'_> {
    /// Fails if the file is lost, or has been shortened from outside.
    pub(crate) fn check_size(&self, action: &'static str) -> Result<(), Error> {
        self.file.check_size(&*self.storage, self.file.known_size.load(Acquire), action)
    }

    /// Writes whole pages from `first` on, and returns the number of calls that it took.
    pub(crate) fn write(&self, first: PageNo, bytes: &[u8]) -> Result<u64, Error> {
        let file = self.file;
        let offset = file.layout.offset(first);
        let mut pages: Vec<_> = bytes.chunks(file.layout.page_size).map(IoSlice::new).collect();
        let calls = callback::call(|| write_all(&*self.storage, &mut pages, offset))
            .map_err(Error::io("write", file.path(), Some(first)))?;
        file.needs_sync.store(true, Release);
        if offset + bytes.len() as u64 > file.known_size.load(Acquire) {
            self.check_size("write")?;
        }
        Ok(calls)
    }
}

fn shortened(former_size: u64) -> io::Error {
    let problem =
        format!("it had {former_size} bytes, and has been shortened from outside the pool");
    io::Error::new(io::ErrorKind::UnexpectedEof, problem)
}
