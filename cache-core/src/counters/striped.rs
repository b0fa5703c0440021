//! One sum that is read often, so its cost must not grow with the number of threads.

use crate::raw::LocalHandle;
use crate::util::cores;
use crossbeam_utils::CachePadded;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

const MAX_STRIPES: usize = 64;

/// Allocates nothing until it is first changed.
#[derive(Default)]
pub(crate) struct StripedSum(OnceLock<Box<[CachePadded<AtomicI64>]>>);

impl StripedSum {
    #[inline]
    pub(crate) fn add(&self, thread: &LocalHandle, change: i64) {
        let stripes = self.0.get_or_init(|| {
            let len = (2 * cores()).next_power_of_two().min(MAX_STRIPES);
            (0..len).map(|_| CachePadded::default()).collect()
        });
        stripes[thread.index() & (stripes.len() - 1)].fetch_add(change, Relaxed);
    }

    /// It can catch a decrement without its increment, and is then too low.
    pub(crate) fn get(&self) -> u64 {
        let stripes = self.0.get().into_iter().flatten();
        stripes.map(|stripe| stripe.load(Relaxed)).fold(0, i64::wrapping_add).max(0).cast_unsigned()
    }
}
