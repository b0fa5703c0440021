//! The real cache under shuttle's schedulers: `cargo xtask ci model`.
#![cfg(shuttle)]

mod loads;
mod shards;
mod updates;
