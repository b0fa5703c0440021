#![doc = include_str!("../README.md")]

mod budget;
mod cache;
mod callbacks;
mod counters;
mod error;
mod handle;
mod key;
mod notices;
mod policy;
#[cfg(feature = "prometheus")]
pub mod prometheus;
mod raw;
mod reader;
mod segments;
mod stats;
mod stripes;
mod sync;
mod waiters;

pub use budget::{Account, Bucket, Budget, BudgetBuilder, Cleaner, Layer, Share, Sharing};
pub use cache::{Cache, Cause, KeyedCache};
pub use callbacks::CriticalSection;
pub use error::{ConfigError, WaitError};
pub use handle::{Handle, Pinned, Ref};
pub use key::{Hashed, KeySpace, Lookup, Numbered};
pub use policy::Policy;
pub use reader::Reader;
pub use stats::{CleanerStats, LayerStats, Stats};
