//! What the tests, the benchmarks and the demo share. Not published.

pub mod heap;
pub mod logs;
pub mod raw_index;
mod zipf;

pub use zipf::Zipf;
