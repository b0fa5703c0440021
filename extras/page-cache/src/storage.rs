//! What a pool needs of a file.

use std::fs::File;
use std::io::{self, IoSlice};

/// Bytes at offsets. [`File`] is one; others serve for encryption, devices or tests.
pub trait Storage: Send + Sync {
    /// Reads some bytes, as `pread` does. Zero means the end.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;

    /// Writes some of these bytes, as `pwritev` does.
    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize>;

    /// The size in bytes.
    fn size(&self) -> io::Result<u64>;

    /// Cuts it to a size.
    fn truncate(&self, size: u64) -> io::Result<()>;

    /// Makes all that was written durable, the size too.
    fn sync(&self) -> io::Result<()>;

    /// Called when its file is closed, after the last sync. It may be dropped a little later.
    fn closed(&self) {}
}

impl Storage for File {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        std::os::unix::fs::FileExt::read_at(self, buffer, offset)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
        Ok(rustix::io::pwritev(self, buffers, offset)?)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.set_len(size)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }

    fn closed(&self) {
        if let Err(error) = self.unlock() {
            tracing::warn!(%error, "cannot unlock a closed file");
        }
    }
}

/// Fills `page`, with zeros past the end: a page may be allocated and not yet written.
pub(crate) fn read_page(
    storage: &dyn Storage,
    mut page: &mut [u8],
    mut offset: u64,
) -> io::Result<()> {
    while !page.is_empty() {
        match storage.read_at(page, offset) {
            Ok(0) => break,
            Ok(read) => (page, offset) = (&mut page[read..], offset + read as u64),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    page.fill(0);
    Ok(())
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
