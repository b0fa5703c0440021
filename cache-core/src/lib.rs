#![doc = include_str!("../README.md")]

mod budget;
mod cache;
mod counters;
mod error;
mod flight;
mod handle;
mod key;
mod policy;
#[cfg(feature = "prometheus")]
pub mod prometheus;
mod raw;
mod reader;
mod stats;
mod sync;

pub use budget::{Account, Bucket, Budget, BudgetBuilder, Cleaner, Layer, Share, Sharing};
pub use cache::{Cache, Cause, KeyedCache};
pub use error::{ConfigError, WaitError};
pub use handle::{Handle, Pinned, Ref};
pub use key::{Hashed, KeySpace, Lookup, Numbered};
pub use policy::Policy;
pub use reader::Reader;
pub use stats::{CleanerStats, LayerStats, Stats};
