#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]
#![expect(clippy::vec_box, reason = "an entry keeps its box from the table to the sink")]

mod cache;
mod entry;
mod error;
mod generation_counts;
mod outbox;
mod runs;
mod sharded;
mod table;
mod unwind_safety;

pub use cache::{Evicted, GenerationStats, SeriesCache};
pub use cache_core;
pub use error::{OffsetOverflow, SinkError, WriteError};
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

impl<P> Run<P> {
    /// One past its last offset.
    fn end(&self) -> u64 {
        self.offset + self.points.len() as u64
    }
}
