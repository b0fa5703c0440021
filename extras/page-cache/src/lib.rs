#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod builder;
mod charges;
mod error;
mod file;
mod frame;
mod growth;
mod guard;
mod io;
mod pool;
mod registry;
mod settings;
mod shared;
mod stats;
mod unwind_safety;
mod writeback;

pub use builder::PoolBuilder;
pub use cache_core;
pub use error::Error;
pub use file::PageFile;
pub use guard::{ReadGuard, WriteGuard};
pub use io::storage::Storage;
pub use pool::Pool;
pub use settings::WhenAllPinned;
pub use stats::PoolStats;
pub use writeback::hook::PendingWrite;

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
