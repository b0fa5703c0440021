#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod background;
mod backoff;
mod batch;
mod builder;
mod callback;
mod charges;
mod dirty;
mod error;
mod file;
mod flush;
mod flusher;
mod frame;
mod growth;
mod guard;
mod helpers;
mod hook;
mod layout;
mod location;
mod marks;
mod open_file;
mod pool;
mod progress;
mod registry;
mod ring;
mod settings;
mod shared;
mod stats;
mod storage;
mod write_cache;

pub use builder::PoolBuilder;
pub use cache_core;
pub use error::Error;
pub use file::PageFile;
pub use guard::{ReadGuard, WriteGuard};
pub use hook::PendingWrite;
pub use pool::Pool;
pub use settings::WhenAllPinned;
pub use stats::PoolStats;
pub use storage::Storage;

/// A page's place in its file, from 0. A file has fewer than 2^32 pages.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PageNo(pub u32);

impl std::fmt::Display for PageNo {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

/// A change's place in your write-ahead log, often called its LSN. See [`WriteGuard::set_sequence`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SequenceNo(pub u64);
