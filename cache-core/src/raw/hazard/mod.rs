//! Keeping memory allocated for readers that take no lock and count no reference.

pub(super) mod cell;
pub(super) mod fencing;
#[cfg(all(test, target_os = "linux", not(any(shuttle, cache_loom))))]
mod fencing_tests;
pub(super) mod record;
mod roster;
