//! All that the tier asks of the system, so that tests can simulate it.

use super::format::Session;
use std::io::{self, ErrorKind, IoSliceMut};
use std::time::Duration;

/// A folder, and what goes with it.
pub(super) trait Storage: Send + Sync {
    /// Fails with [`ErrorKind::ResourceBusy`] if the folder has another owner.
    fn lock(&self) -> io::Result<()>;
    fn unlock(&self);
    fn list(&self) -> io::Result<Vec<String>>;
    fn open(&self, name: &str, options: Open) -> io::Result<Box<dyn File>>;
    /// An absent file is no error.
    fn remove(&self, name: &str) -> io::Result<()>;
    /// Makes the list of files durable.
    fn sync(&self) -> io::Result<()>;

    /// The witness is a file in memory. It outlives a process, and does not outlive a power loss.
    /// A folder has places for two, and [`Session::witness_place`] says which is meant.
    fn read_witness(&self, session: Session) -> io::Result<Vec<u8>>;
    /// Replaces it in one step, and returns it for appending.
    fn replace_witness(&self, session: Session, bytes: &[u8]) -> io::Result<Box<dyn File>>;
    fn remove_witness(&self, session: Session);

    /// The time since 1970.
    fn now(&self) -> Duration;
    fn random(&self) -> u64;
}

#[derive(Clone, Copy)]
pub(super) struct Open {
    #[cfg_attr(not(unix), expect(dead_code, reason = "only Unix has a real folder"))]
    pub(super) may_create: bool,
    pub(super) is_direct: bool,
}

impl Open {
    pub(super) const EXISTING: Self = Self { may_create: false, is_direct: false };
    pub(super) const OR_CREATE: Self = Self { may_create: true, is_direct: false };
}

/// Whether a read may wait for the device. One that may not fails instead.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wait {
    Allowed,
    Never,
}

pub(super) trait File: Send + Sync {
    /// It may fill less than all of the buffers.
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], at: u64, wait: Wait) -> io::Result<usize>;
    fn write_all_at(&self, bytes: &[u8], at: u64) -> io::Result<()>;
    fn len(&self) -> io::Result<u64>;
    fn set_len(&self, len: u64) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;
}

impl dyn File {
    /// Fills at least `least` bytes of the buffers.
    #[inline]
    pub(super) fn read_at_least(
        &self,
        mut buffers: &mut [IoSliceMut<'_>],
        at: u64,
        least: usize,
        wait: Wait,
    ) -> io::Result<()> {
        let mut filled = 0;
        while filled < least {
            match self.read_at(buffers, at + filled as u64, wait) {
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                Ok(count) => {
                    filled += count;
                    IoSliceMut::advance_slices(&mut buffers, count);
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// The whole file, or its first `most` bytes.
    pub(super) fn read_prefix(&self, most: u64) -> io::Result<Vec<u8>> {
        let len = usize::try_from(self.len()?.min(most)).map_err(io::Error::other)?;
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(len)?;
        bytes.resize(len, 0);
        self.read_at_least(&mut [IoSliceMut::new(&mut bytes)], 0, len, Wait::Allowed)?;
        Ok(bytes)
    }
}

/// Whether the process lacked descriptors or memory, which says nothing about the file.
pub(super) fn is_shortage(error: &io::Error) -> bool {
    error.kind() == ErrorKind::OutOfMemory
}

/// Adds to an error what was being done.
pub(super) fn context(error: io::Error, what: impl std::fmt::Display) -> io::Error {
    io::Error::new(error.kind(), format!("{what}: {error}"))
}
