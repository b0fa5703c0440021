//! What the tests, the benchmarks and the demo share. It is packaged only because they are, and
//! promises no compatibility.

pub mod active;
pub mod app_log;
pub mod bucket;
pub mod heap;
pub mod history;
pub mod later;
pub mod logs;
pub mod mixes;
pub mod raw_index;
pub mod skip_mask;
#[cfg(target_os = "linux")]
mod wake_ups;
mod watchdog;
mod zipf;

#[cfg(target_os = "linux")]
pub use wake_ups::count_wake_ups;
pub use watchdog::{Stress, within_a_minute};
pub use zipf::Zipf;
