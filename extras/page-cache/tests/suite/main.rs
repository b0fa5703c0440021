//! A pool's rules, and what it does when its storage, its hook or its user fails.
//!
//! `real_files` is apart, since it runs its own binary again.

mod against_byte_vectors;
mod closing;
mod common;
mod device;
mod files;
mod guards;
mod locks;
#[cfg(target_os = "linux")]
mod many_waiters;
mod model;
mod room;
mod rules;
mod write_ahead;
