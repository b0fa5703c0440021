//! The files of a store: what state they are in, and the order in which they change.

mod disk;
#[cfg(test)]
mod fault_tests;
mod listing;
mod steps;

pub(crate) use disk::{Disk, RealDisk};
pub(crate) use listing::{FileSet, State, Suffix};
pub use listing::{Unsealed, UnsealedState};

use crate::Error;
use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// seq-db refuses to start beside unknown files with its own prefix, so this has another.
const LOCK_FILE: &str = ".fracache.lock";
pub(crate) const NAME_PREFIX: &str = "seq-db-";

#[derive(Debug)]
pub(crate) struct Folder {
    pub(crate) dir: PathBuf,
    disk: Arc<dyn Disk>,
}

/// The right to write. The system releases it when a process dies.
#[derive(Debug)]
pub(crate) struct WriteLock(File);

impl Folder {
    pub(crate) fn new(disk: Arc<dyn Disk>, dir: &Path) -> Self {
        Self { dir: dir.to_owned(), disk }
    }

    pub(crate) fn path(&self, name: &str, suffix: Suffix) -> PathBuf {
        self.dir.join(format!("{name}.{}", suffix.as_str()))
    }

    /// Makes the folder if need be, durably, and locks it.
    pub(crate) fn lock(&self) -> Result<WriteLock, Error> {
        let missing = self
            .dir
            .ancestors()
            .take_while(|dir| !dir.as_os_str().is_empty() && !dir.exists())
            .count();
        fs::create_dir_all(&self.dir).map_err(Error::io("create", &self.dir))?;
        for parent in self.dir.ancestors().skip(1).take(missing) {
            let parent = if parent.as_os_str().is_empty() { Path::new(".") } else { parent };
            self.disk.sync_dir(parent).map_err(Error::io("sync", parent))?;
        }
        let path = self.dir.join(LOCK_FILE);
        let file = File::options()
            .create(true)
            .append(true)
            .open(&path)
            .map_err(Error::io("open", &path))?;
        match file.try_lock() {
            Ok(()) => Ok(WriteLock(file)),
            Err(TryLockError::WouldBlock) => Err(Error::Locked(self.dir.clone())),
            Err(TryLockError::Error(cause)) => Err(Error::io("lock", &path)(cause)),
        }
    }

    /// Each fraction's files, by name.
    pub(crate) fn list(&self) -> Result<BTreeMap<String, FileSet>, Error> {
        /// A listing is not atomic, so one that races with renames can miss a file.
        const ATTEMPTS: usize = 3;
        let mut listing = self.list_once()?;
        for _ in 1..ATTEMPTS {
            if listing.values().any(|files| matches!(files.state(), State::Incomplete(_))) {
                listing = self.list_once()?;
            }
        }
        Ok(listing)
    }

    fn list_once(&self) -> Result<BTreeMap<String, FileSet>, Error> {
        let mut listing = BTreeMap::<String, FileSet>::new();
        for entry in fs::read_dir(&self.dir).map_err(Error::io("list", &self.dir))? {
            let file_name = entry.map_err(Error::io("list", &self.dir))?.file_name();
            let parts = file_name
                .to_str()
                .filter(|name| name.starts_with(NAME_PREFIX))
                .and_then(|name| name.split_once('.'));
            if let Some((name, Some(suffix))) =
                parts.map(|(name, suffix)| (name, Suffix::parse(suffix)))
            {
                listing.entry(name.to_owned()).or_default().insert(suffix);
            }
        }
        // A fraction that someone renamed is still searched, but stray files are not ours to judge.
        listing.retain(|name, files| {
            ulid_of(name).is_some() || matches!(files.state(), State::Sealed(_))
        });
        Ok(listing)
    }
}

pub(crate) fn ulid_of(name: &str) -> Option<ulid::Ulid> {
    ulid::Ulid::from_string(name.strip_prefix(NAME_PREFIX)?).ok()
}

impl Drop for WriteLock {
    /// Closing is not enough while a forked child has yet to exec and so shares the descriptor.
    fn drop(&mut self) {
        if let Err(error) = self.0.unlock() {
            tracing::warn!(%error, "cannot unlock the store");
        }
    }
}
