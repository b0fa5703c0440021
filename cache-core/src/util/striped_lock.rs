//! A set of locks, of which a hash picks one.

use crate::util::FIBONACCI;
use crate::util::sync::{Mutex, MutexGuard};
use crossbeam_utils::CachePadded;
use std::sync::OnceLock;

const STRIPES: usize = 64;

/// Allocates nothing until it is first locked.
pub(crate) struct StripedLock<T>(OnceLock<Box<[CachePadded<Mutex<T>>]>>);

impl<T: Default> StripedLock<T> {
    pub(crate) fn lock(&self, hash: u64) -> MutexGuard<'_, T> {
        let stripes = self.0.get_or_init(|| (0..STRIPES).map(|_| CachePadded::default()).collect());
        let mixed = hash.wrapping_mul(FIBONACCI);
        stripes[(mixed >> (u64::BITS - STRIPES.ilog2())) as usize].lock()
    }

    /// Locks each in turn, if any has been used.
    pub(crate) fn each(&self) -> impl Iterator<Item = MutexGuard<'_, T>> {
        self.0.get().into_iter().flatten().map(|stripe| stripe.lock())
    }
}

impl<T> Default for StripedLock<T> {
    fn default() -> Self {
        Self(OnceLock::new())
    }
}
