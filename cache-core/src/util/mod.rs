//! Small parts that know nothing of caches.

mod atomic_float;
mod atomic_update;
pub(crate) mod block_on;
mod cores;
mod segmented_array;
pub(crate) mod stopwatch;
mod striped_lock;
pub(crate) mod sync;

pub(crate) use atomic_float::AtomicFloat;
pub(crate) use atomic_update::atomic_update;
pub(crate) use cores::cores;
pub(crate) use segmented_array::SegmentedArray;
pub(crate) use striped_lock::StripedLock;

/// 2^64 over the golden ratio. Multiplying by it spreads any run of numbers evenly over the high bits.
pub(crate) const FIBONACCI: u64 = 0x9e37_79b9_7f4a_7c15;
