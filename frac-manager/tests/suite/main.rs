//! The tests that can share a process. The others count its heap and descriptors, run their own
//! binary again, or need stores that seq-db wrote.

mod active;
#[path = "../common/mod.rs"]
mod common;
mod counting;
mod later_folders;
mod layer_shares;
mod lifecycle;
mod released_stores;
mod retention;
mod rounded_times;
mod skip_masks;
