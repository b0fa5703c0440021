//! The tests that can share a process. The others measure its heap.

#[path = "../common/mod.rs"]
mod common;
mod counts_against_a_scan;
mod large_blocks;
mod search_against_a_scan;
mod single_lists;
