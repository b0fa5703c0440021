//! What a pool needs of a file.

use super::locked_file::LockedFile;
use rustix::fs::OFlags;
use std::any::Any;
use std::fs::File;
use std::io::{self, IoSlice};

/// Bytes at offsets. [`File`] is one; others serve for encryption, devices or tests.
///
/// Its methods run on any thread, and must not use the pool. A panic in one counts as an error.
///
/// ```
/// use page_cache::{Pool, Storage};
/// use std::io::{IoSlice, Result};
/// use std::fs::File;
///
/// /// Skips syncs, for pages that need not survive a crash.
/// struct Scratch(File);
///
/// impl Storage for Scratch {
///     fn read_at(&self, to: &mut [u8], at: u64) -> Result<usize> { self.0.read_at(to, at) }
///     fn write_at(&self, from: &[IoSlice<'_>], at: u64) -> Result<usize> { self.0.write_at(from, at) }
///     fn size(&self) -> Result<u64> { self.0.size() }
///     fn truncate(&self, size: u64) -> Result<()> { self.0.truncate(size) }
///     fn sync(&self) -> Result<()> { Ok(()) }
/// }
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("sort-run");
/// let pool = Pool::builder(4096).build(1 << 20)?;
/// let file = pool.attach(&path, Scratch(File::create_new(&path)?))?;
/// file.allocate()?;
/// file.close()?;
/// assert_eq!(path.metadata()?.len(), 4096);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// Each method returns the error of what lies below. The pool's caller gets it as
/// [`Error::Io`](crate::Error::Io), or as [`Error::Failed`](crate::Error::Failed) if it is from a sync.
pub trait Storage: Send + Sync {
    /// Reads some bytes, as `pread` does. Zero means the end.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;

    /// Writes some of these bytes, as `pwritev` does.
    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize>;

    /// The size in bytes. The pool also asks before it writes or syncs, to find out whether
    /// something else has shortened the storage.
    fn size(&self) -> io::Result<u64>;

    /// Cuts it to a size.
    fn truncate(&self, size: u64) -> io::Result<()>;

    /// Makes all that was written durable, the size too.
    fn sync(&self) -> io::Result<()>;

    /// Called when the pool has finished with it. No other call follows.
    fn closed(&self) {}
}

/// A storage that can tell whether it is a plain [`File`].
pub(crate) trait AnyStorage: Storage {
    fn as_file(&self) -> Option<&File>;
}

impl<S: Storage + 'static> AnyStorage for S {
    fn as_file(&self) -> Option<&File> {
        let any = self as &dyn Any;
        any.downcast_ref().or_else(|| any.downcast_ref().map(LockedFile::file))
    }
}

/// `size` fails for a file in append mode, so a pool refuses one even inside another storage.
impl Storage for File {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        std::os::unix::fs::FileExt::read_at(self, buffer, offset)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
        Ok(rustix::io::pwritev(self, buffers, offset)?)
    }

    fn size(&self) -> io::Result<u64> {
        if rustix::fs::fcntl_getfl(self)?.contains(OFlags::APPEND) {
            let problem = "it is in append mode (O_APPEND), which would put every page at the end";
            return Err(io::Error::new(io::ErrorKind::InvalidInput, problem));
        }
        Ok(self.metadata()?.len())
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.set_len(size)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }
}

/// Reads until `buffer` is full or the storage ends, and returns the number of bytes.
pub(crate) fn read_fully(
    storage: &dyn Storage,
    buffer: &mut [u8],
    offset: u64,
) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match storage.read_at(&mut buffer[filled..], offset + filled as u64) {
            Ok(0) => break,
            Ok(read) => filled += read,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}

/// Writes everything, and returns the number of calls that it took.
pub(crate) fn write_all(
    storage: &dyn Storage,
    mut pages: &mut [IoSlice<'_>],
    mut offset: u64,
) -> io::Result<u64> {
    let mut calls = 0;
    while !pages.is_empty() {
        calls += 1;
        match storage.write_at(pages, offset) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(written) => {
                IoSlice::advance_slices(&mut pages, written);
                offset += written as u64;
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(calls)
}
