// The README calls this crate `moka`, so `cargo xtask install-check` runs its example.
#![cfg_attr(not(doctest), doc = include_str!("../README.md"))]
#![forbid(unsafe_code)]
#![cfg(any(feature = "sync", feature = "future"))]

mod builder;
mod common;
mod compute;
mod entry;
mod error;
#[cfg(feature = "future")]
pub mod future;
mod iter;
mod key;
mod listener;
pub mod notification;
pub mod ops;
pub mod policy;
mod settings;
mod store;
#[cfg(feature = "sync")]
pub mod sync;
mod unwind_safety;

pub use cache_core;
pub use cache_core::Equivalent;
pub use entry::Entry;
pub use error::PredicateError;
pub use policy::{Expiry, Policy};
