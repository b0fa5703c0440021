#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod cache;
mod outbox;
mod runs;
mod selection;
mod sharded;
mod table;

pub use cache::{Evicted, GenerationStats, SeriesCache};
pub use cache_core;
pub use sharded::ShardedSeriesCache;

/// The points of one key, as the cache hands them out.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Series<P> {
    /// The bucket that it was inserted in.
    pub bucket: Vec<u8>,
    /// Its key in that bucket.
    pub key: Vec<u8>,
    /// By ascending offset, with a gap between each and the next.
    pub runs: Vec<Run<P>>,
}

/// Points at consecutive offsets.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Run<P> {
    /// The offset of the first.
    pub offset: u64,
    /// At least one.
    pub points: Vec<P>,
}

/// A run that would end past `u64::MAX`. Nothing of it was inserted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{points} points at offset {offset} would pass the largest offset")]
pub struct OffsetOverflow {
    offset: u64,
    points: usize,
}
