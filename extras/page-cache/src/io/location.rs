//! A file's name, and which file that name stood for when it was opened.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

#[derive(Clone)]
pub(crate) struct Location {
    /// As the user gave it.
    pub(crate) path: PathBuf,
    /// Stays right if the working directory changes.
    absolute: PathBuf,
    /// `None` for a storage that has nothing at its path.
    id: Option<FileId>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct FileId {
    device: u64,
    inode: u64,
}

impl FileId {
    fn of(metadata: &Metadata) -> Self {
        Self { device: metadata.dev(), inode: metadata.ino() }
    }
}

impl Location {
    /// Of `file`, or else of whatever is at `path` now.
    pub(crate) fn new(path: PathBuf, file: Option<&File>) -> Self {
        let metadata = file.map_or_else(|| fs::metadata(&path), File::metadata);
        let absolute = std::path::absolute(&path).unwrap_or_else(|_| path.clone());
        Self { path, absolute, id: metadata.ok().as_ref().map(FileId::of) }
    }

    pub(crate) fn is_real_file(&self) -> bool {
        self.id.is_some()
    }

    /// Storages that are not files have only their names to go by.
    pub(crate) fn is_same_file(&self, other: &Self) -> bool {
        self.id == other.id && (self.id.is_some() || self.path == other.path)
    }

    /// Removes the path, unless it has come to name another file. That is no error if this file
    /// `was_replaced`, and so has no name left to remove.
    pub(crate) fn remove(&self, was_replaced: impl FnOnce() -> bool) -> io::Result<()> {
        if self.id == Some(FileId::of(&fs::metadata(&self.absolute)?)) {
            fs::remove_file(&self.absolute)
        } else if was_replaced() {
            Ok(())
        } else {
            Err(io::Error::other("the path now names another file, which is left alone"))
        }
    }

    /// Makes the file's creation or removal durable.
    pub(crate) fn sync_folder(&self) -> io::Result<()> {
        File::open(self.absolute.parent().unwrap_or(Path::new("/")))?.sync_all()
    }
}
