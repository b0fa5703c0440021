//! Why a write or a flush failed.

use std::error::Error;
use std::fmt;
use std::sync::Arc;

/// Why [`try_insert`](crate::ShardedSeriesCache::try_insert) or
/// [`flush`](crate::ShardedSeriesCache::flush) failed. The cache still has every point that it had.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum WriteError {
    /// The run would end past `u64::MAX`.
    #[error(transparent)]
    OffsetOverflow(#[from] OffsetOverflow),
    /// The sink is failing.
    #[error(transparent)]
    Sink(#[from] SinkError),
    /// `flush` was called in a [`CriticalSection`](cache_core::CriticalSection), such as a loader or
    /// the sink itself, where the sink cannot run.
    #[error("cannot flush series in a critical section, where the sink cannot run")]
    InCriticalSection,
}

/// A run that would end past `u64::MAX`. Nothing of it was inserted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{points} points at offset {offset} would pass the largest offset")]
pub struct OffsetOverflow {
    offset: u64,
    points: usize,
}

/// The sink's latest failure. Its [`source`](Error::source) is the error that the sink returned, or
/// the message of its panic.
///
/// ```
/// use series_cache::{Series, ShardedSeriesCache, WriteError, cache_core::Cleaner};
///
/// let sink = |series: Series<u64>| if series.key.is_ascii() { Ok(()) } else { Err("bad key") };
/// let cache = ShardedSeriesCache::with_fallible_sink(&Cleaner::new(1 << 20).layer("series"), sink);
/// cache.try_insert("hosts", b"\xff", 0, &[1])?;
///
/// let Err(WriteError::Sink(error)) = cache.flush() else { unreachable!() };
/// assert!(cache.take(error.bucket(), error.key()).is_some()); // give up on that series
/// cache.flush()?;
/// # Ok::<(), WriteError>(())
/// ```
#[derive(Clone, Debug)]
pub struct SinkError {
    pub(crate) bucket: Vec<u8>,
    pub(crate) key: Vec<u8>,
    pub(crate) source: Arc<dyn Error + Send + Sync>,
}

impl OffsetOverflow {
    #[inline]
    pub(crate) fn check(offset: u64, points: usize) -> Result<(), Self> {
        match offset.checked_add(points as u64) {
            Some(_) => Ok(()),
            None => Err(Self { offset, points }),
        }
    }
}

impl SinkError {
    /// The bucket of the series that the sink failed on.
    pub fn bucket(&self) -> &[u8] {
        &self.bucket
    }

    /// Its key. [`take`](crate::ShardedSeriesCache::take) removes a series that will never be stored.
    pub fn key(&self) -> &[u8] {
        &self.key
    }
}

impl fmt::Display for SinkError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (bucket, key) = (self.bucket.escape_ascii(), self.key.escape_ascii());
        write!(f, "the sink failed on series \"{key}\" of bucket \"{bucket}\": {}", self.source)
    }
}

impl Error for SinkError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        Some(&*self.source)
    }
}
