//! A float that threads share, where the order of their changes does not matter.

use crate::util::atomic_update;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

#[derive(Default)]
pub(crate) struct AtomicFloat(AtomicU64);

impl AtomicFloat {
    #[inline]
    pub(crate) fn get(&self) -> f64 {
        f64::from_bits(self.0.load(Relaxed))
    }

    pub(crate) fn set(&self, value: f64) {
        self.0.store(value.to_bits(), Relaxed);
    }

    pub(crate) fn update(&self, change: impl Fn(f64) -> f64) {
        atomic_update(&self.0, Relaxed, |bits| change(f64::from_bits(bits)).to_bits());
    }
}
