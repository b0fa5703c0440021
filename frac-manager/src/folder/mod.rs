//! The files of a store: what state they are in, and the order in which they change.

mod disk;
#[cfg(test)]
mod fault_tests;
mod files;
mod listing;
mod mapping;
mod masks;
mod plans;
mod stamp;
mod state;
mod steps;

pub(crate) use disk::{Disk, RealDisk};
pub(crate) use files::{FileSet, Suffix};
pub(crate) use listing::{Listed, Listing};
pub(crate) use masks::Masks;
pub(crate) use stamp::Stamp;
pub(crate) use state::State;
pub use state::{Unsealed, UnsealedState};

use crate::Error;
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// seq-db refuses to start beside unknown files with its own prefix, so this has another.
const LOCK_FILE: &str = ".fracache.lock";
pub(crate) const NAME_PREFIX: &str = "seq-db-";
/// How often a folder that keeps changing is listed before the last listing has to do.
const MAX_LISTINGS: usize = 16;

#[derive(Debug)]
pub(crate) struct Folder {
    pub(crate) dir: PathBuf,
    /// Where the skip masks are, if not in the usual place.
    masks_dir: Option<PathBuf>,
    disk: Arc<dyn Disk>,
}

/// The right to write. The system releases it when a process dies.
#[derive(Debug)]
pub(crate) struct WriteLock {
    file: File,
    /// The one that took the lock. A forked child shares it, and must not release it.
    process: u32,
}

impl Folder {
    pub(crate) fn new(disk: Arc<dyn Disk>, dir: &Path) -> Self {
        Self { dir: dir.to_owned(), masks_dir: None, disk }
    }

    pub(crate) fn with_masks_in(self, masks_dir: Option<PathBuf>) -> Self {
        Self { masks_dir, ..self }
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
            Ok(()) => Ok(WriteLock { file, process: std::process::id() }),
            Err(TryLockError::WouldBlock) => Err(Error::Locked(self.dir.clone())),
            Err(TryLockError::Error(cause)) => Err(Error::io("lock", &path)(cause)),
        }
    }
}

/// Reading a folder is not atomic, and one pass can miss a file that is being renamed. So passes
/// repeat until two agree.
fn until_stable<T: PartialEq>(list: impl Fn() -> Result<T, Error>) -> Result<T, Error> {
    let mut listing = list()?;
    for _ in 1..MAX_LISTINGS {
        let earlier = std::mem::replace(&mut listing, list()?);
        if earlier == listing {
            break;
        }
    }
    Ok(listing)
}

pub(crate) fn ulid_of(name: &str) -> Option<ulid::Ulid> {
    ulid::Ulid::from_string(name.strip_prefix(NAME_PREFIX)?).ok()
}

impl Drop for WriteLock {
    /// Closing is not enough while a forked child has yet to exec and so shares the descriptor.
    fn drop(&mut self) {
        if self.process == std::process::id()
            && let Err(error) = self.file.unlock()
        {
            tracing::warn!(%error, "cannot unlock the store");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_forked_child_leaves_its_parents_lock() {
        let dir = tempfile::tempdir().unwrap();
        let folder = Folder::new(Arc::new(RealDisk), dir.path());
        let parents = folder.lock().unwrap();
        let inherit = || parents.file.try_clone().unwrap();
        drop(WriteLock { file: inherit(), process: parents.process + 1 });
        assert!(matches!(folder.lock(), Err(Error::Locked(_))));

        let _still_open_in_child = inherit();
        drop(parents);
        folder.lock().unwrap();
    }
}
