//! What can go wrong with a file, and where.

use crate::{BlockNo, Version};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

/// A failure to read a fraction. Its message names the file and, where there is one, the block.
///
/// ```
/// use index_format::{ErrorKind, Registry, Source};
///
/// let error = Registry::read(&Source::from_bytes("cut.index", vec![0; 3])).unwrap_err();
/// assert!(matches!(error.kind(), ErrorKind::Damaged(_)));
/// assert!(error.to_string().contains("cut.index"));
/// ```
#[derive(Clone, Debug)]
pub struct Error(Arc<Located>);

#[derive(Debug)]
struct Located {
    path: PathBuf,
    block: Option<BlockNo>,
    kind: ErrorKind,
}

/// The cause of an [`Error`].
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The operating system refused.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The bytes break the format.
    #[error("damaged: {0}")]
    Damaged(#[from] Damage),
    /// The fraction is of a format version that this release does not read, or of one that has
    /// five index files and was given as one.
    #[error(fmt = describe_unsupported)]
    UnsupportedVersion(u64),
}

fn describe_unsupported(number: &u64, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let latest = Version::LATEST.number();
    let refusal = format_args!("format version {number} is not supported; this release reads");
    if *number > latest {
        write!(f, "{refusal} versions 0 to {latest}")
    } else {
        write!(
            f,
            "all five index files are needed. From a single one, {refusal} versions 0, 1 and 2"
        )
    }
}

/// What is wrong with some bytes.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Damage(String);

impl Damage {
    /// Describes a fault.
    pub fn new(description: impl Into<String>) -> Self {
        Self(description.into())
    }

    /// Says which piece of a block a fault is in.
    pub(crate) fn within(piece: &'static str) -> impl Fn(Self) -> Self {
        move |damage| Self(format!("{piece}: {damage}"))
    }
}

/// Returns the damage described unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($description:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Damage::new(format!($($description)+)).into());
        }
    };
}
pub(crate) use ensure;

impl Error {
    /// Places a cause in a file, and perhaps a block of it.
    pub fn new(path: &Path, block: Option<BlockNo>, kind: impl Into<ErrorKind>) -> Self {
        Self(Arc::new(Located { path: path.to_owned(), block, kind: kind.into() }))
    }

    /// The file.
    pub fn path(&self) -> &Path {
        &self.0.path
    }

    /// The block of the index, or of the documents file.
    pub fn block(&self) -> Option<BlockNo> {
        self.0.block
    }

    /// The cause.
    pub fn kind(&self) -> &ErrorKind {
        &self.0.kind
    }

    /// Whether the file does not exist.
    pub fn is_not_found(&self) -> bool {
        matches!(self.kind(), ErrorKind::Io(error) if error.kind() == io::ErrorKind::NotFound)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.path().display())?;
        if let Some(block) = self.block() {
            write!(f, ", block {block}")?;
        }
        write!(f, ": {}", self.kind())
    }
}

impl std::error::Error for Error {}
