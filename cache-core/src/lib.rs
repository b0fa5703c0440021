#![doc = include_str!("../README.md")]

#[cfg(all(target_family = "wasm", target_os = "unknown"))]
compile_error!("cache-core needs a clock, which the standard library does not have on this target");

// A module uses only those in the groups before its own, which `cargo xtask ci lint` checks.
mod util;

mod cause;
mod config;
mod error;
mod key;

mod callback;
mod stats;

mod raw;

mod counters;
mod expiry;
mod inflight;
mod listener;
mod policy;

mod curve;
mod quota;

mod registry;

mod shard;

mod budget;

mod handle;

mod cache;

mod unwind_safety;

#[doc(hidden)]
pub mod internal;
#[cfg(feature = "prometheus")]
pub mod prometheus;

pub use budget::{Account, Bucket, Budget, BudgetBuilder, Cleaner, Layer, Share};
pub use cache::{Cache, Entry, Iter, KeyedCache, Reader, Update};
pub use callback::CriticalSection;
pub use cause::Cause;
pub use config::{ConfigError, Policy, Sharing};
pub use equivalent::Equivalent;
pub use error::WaitError;
pub use expiry::{Event, Expiry, clock::ManualClock};
pub use handle::{Handle, Pinned, Ref, Refused};
pub use key::{ByEquivalent, DefaultHasher, Find, Hashed, KeyHasher, KeySpace, Lookup, Numbered};
pub use stats::{CleanerStats, CurvePoint, DiskStats, LayerStats, Stats};
