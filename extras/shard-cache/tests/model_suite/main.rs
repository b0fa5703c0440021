//! The tests that run under shuttle's schedulers: `cargo xtask ci model`.
#![cfg(shuttle)]

mod model;
mod model_waits;
