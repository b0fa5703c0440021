#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod active;
mod busy;
mod catalog;
mod charge;
mod count;
mod error;
mod export;
mod fields;
mod folder;
mod fraction;
mod lazy_files;
mod maintainer;
mod manager;
mod options;
mod read_ahead;
mod remote;
mod results;
mod retention;
mod search;
mod snapshot;
mod store;
mod ticker;
mod unwind_safety;
mod waves;

pub use count::{Counts, Histogram};
pub use error::Error;
pub use export::Export;
pub use folder::{Unsealed, UnsealedState};
pub use fraction::Fraction;
pub use maintainer::CacheMaintainer;
pub use manager::FracManager;
pub use options::Options;
pub use results::{Fetched, Found, Hit};
pub use retention::{MAX_CLOCK_SKEW, Retention};
pub use sealed_index::{Order, Query, Search};
pub use snapshot::Snapshot;
pub use {cache_core, index_format, sealed_index};
