//! What can go wrong with a pool.

use crate::PageNo;
use std::io;
use std::path::{Path, PathBuf};

/// A failure of a pool. The message names the file, and the page if there is one.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The storage, or the hook before a write, failed or panicked. A page that was not written
    /// stays dirty.
    #[error("cannot {action} {}{}: {cause}", path.display(), page.map_or(String::new(), |page| format!(", page {page}")))]
    #[non_exhaustive]
    Io {
        /// What was being done.
        action: &'static str,
        /// To which file.
        path: PathBuf,
        /// To which page, or to the run that starts there.
        page: Option<PageNo>,
        /// The cause.
        cause: io::Error,
    },
    /// Pages that were written to a file may be gone: a sync has failed, or the file was shortened
    /// from outside. Nothing in it can be trusted until it is closed, opened again and recovered.
    #[error("the pool has failed: {0}")]
    Failed(String),
    /// The page is past the end of the file.
    #[error("{} has no page {}", .0.display(), .1)]
    NoSuchPage(PathBuf, PageNo),
    /// There is no room for one more page, and no page can be evicted.
    #[error("no room for page {} of {}: every page of the read cache is pinned", .1, .0.display())]
    AllPinned(PathBuf, PageNo),
    /// Write guards, or a hook that does not return, kept pages from being written past the timeout.
    #[error("timed out on page {} of {}: the pages that must be written first stay locked", .1, .0.display())]
    Stalled(PathBuf, PageNo),
    /// A setting cannot work.
    #[error("{0}")]
    Config(String),
    /// The page does not match its checksum. [`PageFile::overwrite`](crate::PageFile::overwrite)
    /// can replace it.
    #[error("page {} of {} does not match its checksum", .1, .0.display())]
    Damaged(PathBuf, PageNo),
    /// The file was opened for reading only.
    #[error("cannot change {}: it is open for reading only", .0.display())]
    ReadOnly(PathBuf),
}

impl Error {
    pub(crate) fn io<'a>(
        action: &'static str,
        path: &'a Path,
        page: Option<PageNo>,
    ) -> impl FnOnce(io::Error) -> Self + 'a {
        move |cause| Self::Io { action, path: path.to_owned(), page, cause }
    }
}

/// For an error in closing a file that has no caller to go to.
pub(crate) fn warn_if_unclean(closed: Result<(), Error>) {
    if let Err(error) = closed {
        tracing::warn!(%error, "cannot close a file cleanly");
    }
}
