#![doc = include_str!("../README.md")]

mod allocator;
mod builder;
mod controller;
mod error;
mod probe;
mod stats;
mod unwind_safety;
mod usage;
mod watch;
mod worker;

pub use builder::MemoryWatchBuilder;
pub use cache_core;
pub use error::WatchError;
pub use stats::WatchStats;
pub use watch::MemoryWatch;
