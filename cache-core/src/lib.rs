#![doc = include_str!("../README.md")]

mod atomic_float;
mod block_on;
mod budget;
mod cache;
mod callbacks;
mod clock;
mod counters;
mod error;
mod expiry;
mod handle;
#[doc(hidden)]
pub mod internal;
mod key;
mod key_locks;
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
pub use cache::{Cache, Cause, Entry, Iter, KeyedCache, Update};
pub use callbacks::CriticalSection;
pub use clock::ManualClock;
pub use equivalent::Equivalent;
pub use error::{ConfigError, Refused, WaitError};
pub use expiry::{Event, Expiry};
pub use handle::{Handle, Pinned, Ref};
pub use key::{ByEquivalent, DefaultHasher, Find, Hashed, KeyHasher, KeySpace, Lookup, Numbered};
pub use policy::Policy;
pub use reader::Reader;
pub use stats::{CleanerStats, LayerStats, Stats};
