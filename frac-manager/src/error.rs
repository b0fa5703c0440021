//! What can go wrong with a store.

use std::io;
use std::path::{Path, PathBuf};

/// A failure of a store. The message names the file or the setting.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A fraction could not be read, or a query cannot be run.
    #[error(transparent)]
    Search(#[from] sealed_index::Error),
    /// The file system refused.
    #[error("cannot {action} {}: {cause}", path.display())]
    #[non_exhaustive]
    Io {
        /// What was being done.
        action: &'static str,
        /// To which file or folder.
        path: PathBuf,
        /// The system's answer.
        cause: io::Error,
    },
    /// Another writer has the folder.
    #[error("{} is already open for writing", .0.display())]
    Locked(PathBuf),
    /// The store was opened for reading.
    #[error("{} is open for reading only", .0.display())]
    ReadOnly(PathBuf),
    /// No sealed fraction has that name.
    #[error("there is no sealed fraction named {0:?}")]
    NoSuchFraction(String),
    /// The fraction is of format version 3 or later, which only a retention can be told to delete.
    #[error("{0} is in a later format, so it is left alone")]
    LaterLayout(String),
    /// A budget that was supplied lacks a layer.
    #[error("the budget has no layer {0:?}")]
    MissingLayer(&'static str),
    /// A budget's setting is wrong.
    #[error(transparent)]
    Config(#[from] cache_core::ConfigError),
}

impl From<index_format::Error> for Error {
    fn from(error: index_format::Error) -> Self {
        Self::Search(error.into())
    }
}

impl Error {
    pub(crate) fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io { action, path: path.to_owned(), cause }
    }
}
