//! [moka-compat](moka_compat) under moka's name, so that `[patch.crates-io]` can put it in moka's
//! place throughout a tree of dependencies.
#![forbid(unsafe_code)]

#[cfg(any(feature = "sync", feature = "future"))]
pub use moka_compat::*;
