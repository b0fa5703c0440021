//! Readers and writers, alone and together: locks, builds, charges and failures.

mod charges;
mod cold_shards;
mod common;
mod deadlocks;
mod faulty;
mod injected_faults;
#[cfg(target_os = "linux")]
mod many_waiters;
mod over_redb;
mod parallel_writes;
#[path = "../../examples/vectors/store.rs"]
mod store;
mod unflushed_changes;
mod workspaces;
