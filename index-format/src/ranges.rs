//! Files that are somewhere else, and are read in ranges. This crate knows no network.

use crate::{Error, Source};
use std::ops::Range;
use std::{fmt, io};

/// A file that never changes, and whose every read may take a round trip. See [`Source::from_ranges`].
///
/// # Errors
/// An error from either method reaches the caller of the read as [`ErrorKind::Io`](crate::ErrorKind::Io).
pub trait RangeReader: Send + Sync {
    /// Exactly these bytes, which are within the file.
    fn read(&self, range: Range<u64>) -> io::Result<Vec<u8>>;

    /// Says that these ranges will be read soon, the most urgent first. A reader with a cache can
    /// get them all in one round trip. By default it does nothing.
    fn prefetch(&self, _ranges: &[Range<u64>]) -> io::Result<()> {
        Ok(())
    }
}

/// A bucket, or anything else that has files by key. The `frac-remote` crate has one.
pub trait ObjectStorage: fmt::Debug + Send + Sync {
    /// Opens whichever of the keys exists. The source's path ends with that key. With a single key
    /// whose `size` is known, that takes no request.
    ///
    /// What a cache has of one `edition` of an object must not be given for another. A store passes
    /// the time at which its folder says that the fraction was sealed, or zero if it does not say.
    ///
    /// The error [is not found](Error::is_not_found) only if the bucket exists and has none of them.
    fn open(&self, keys: &[String], size: Option<u64>, edition: u64) -> Result<Source, Error>;

    /// Drops whatever is cached of an object, so that the next read gets it from the bucket.
    fn forget(&self, _key: &str, _edition: u64) {}
}
