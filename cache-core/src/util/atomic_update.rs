//! `AtomicU64::update`, which the oldest Rust that we support lacks.

use std::sync::atomic::{AtomicU64, Ordering};

/// Returns the former value. `change` runs again if another thread came between.
#[inline]
pub(crate) fn atomic_update(
    atomic: &AtomicU64,
    order: Ordering,
    change: impl Fn(u64) -> u64,
) -> u64 {
    let (Ok(before) | Err(before)) = atomic.fetch_update(order, order, |now| Some(change(now)));
    before
}
