//! What the tests, the benchmarks and the demo share. It is packaged only because they are, and
//! promises no compatibility.

pub mod app_log;
pub mod heap;
pub mod later;
pub mod logs;
pub mod mixes;
pub mod raw_index;
mod watchdog;
mod zipf;

pub use watchdog::{Stress, within_a_minute};
pub use zipf::Zipf;
