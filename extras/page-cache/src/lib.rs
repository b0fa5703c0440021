#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod builder;
mod error;
mod file;
mod flush;
mod guard;
mod pool;
mod ring;
mod storage;

pub use builder::{PoolBuilder, WhenAllPinned};
pub use cache_core;
pub use error::Error;
pub use file::PageFile;
pub use guard::{ReadGuard, WriteGuard};
pub use pool::{Pool, PoolStats};
pub use storage::Storage;

/// A page's place in its file, from 0. A file has fewer than 2^32 pages.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PageNo(pub u32);

impl std::fmt::Display for PageNo {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}
