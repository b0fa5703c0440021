//! A file that the pool has opened and locked itself.

use super::open_file::Access;
use super::storage::Storage;
use std::fs::{File, TryLockError};
use std::io::{self, IoSlice};

/// The lock belongs to the open file description, which a forked child shares. So it is released
/// by the process that took it, and by no other.
pub(crate) struct LockedFile {
    file: File,
    process: u32,
}

impl LockedFile {
    /// Does not wait. Gives the file back if it cannot be locked.
    pub(crate) fn lock(file: File, access: Access) -> Result<Self, (File, io::Error)> {
        match try_lock(&file, access) {
            Ok(()) => Ok(Self { file, process: std::process::id() }),
            Err(error) => Err((file, error)),
        }
    }

    pub(crate) fn file(&self) -> &File {
        &self.file
    }
}

fn try_lock(file: &File, access: Access) -> io::Result<()> {
    // The system lets a folder be opened for reading.
    if file.metadata()?.is_dir() {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    let locked = match access {
        Access::ReadWrite => file.try_lock(),
        Access::ReadOnly => file.try_lock_shared(),
    };
    locked.map_err(|error| match error {
        TryLockError::WouldBlock => {
            io::Error::new(io::ErrorKind::ResourceBusy, "it is already open")
        }
        TryLockError::Error(error) => error,
    })
}

impl Storage for LockedFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.file.read_at(buffer, offset)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
        self.file.write_at(buffers, offset)
    }

    fn size(&self) -> io::Result<u64> {
        self.file.size()
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.file.truncate(size)
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync()
    }
}

impl Drop for LockedFile {
    /// Closing is not enough while a forked child has yet to exec and so shares the descriptor.
    fn drop(&mut self) {
        if self.process == std::process::id()
            && let Err(error) = self.file.unlock()
        {
            tracing::warn!(%error, "cannot unlock a closed file");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_process_that_took_the_lock_releases_it() {
        for is_child in [false, true] {
            let shared = tempfile::NamedTempFile::new().unwrap();
            let duplicate = shared.as_file().try_clone().unwrap();
            let mut locked = LockedFile::lock(duplicate, Access::ReadWrite).unwrap();
            locked.process += u32::from(is_child);
            drop(locked);
            assert_eq!(File::open(shared.path()).unwrap().try_lock().is_err(), is_child);
        }
    }
}
