//! The tests that can share a process. The others measure its heap.

mod checked_queries;
#[path = "../common/mod.rs"]
mod common;
mod counts_against_a_scan;
mod large_blocks;
mod ranges;
mod search_against_a_scan;
mod single_lists;
