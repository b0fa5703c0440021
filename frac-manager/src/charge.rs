//! Charging the budget for memory that cannot be given up on request.

use cache_core::{Account, Bucket, Layer};
use std::sync::Weak;

/// Memory that an answer cannot do without. The caches give way to it, and it passes the limit if
/// it must.
pub(crate) struct Charge(Account);

impl Charge {
    pub(crate) fn new(layer: &Layer) -> Self {
        Self(pinned_account(layer))
    }

    pub(crate) fn set(&self, bytes: u64) {
        match bytes.checked_sub(self.0.bytes()) {
            Some(more) => self.0.overdraw(more),
            None => self.0.release(self.0.bytes() - bytes),
        }
    }
}

/// An account that stays charged as pinned entries do.
pub(crate) fn pinned_account(layer: &Layer) -> Account {
    Account::new(layer, Weak::<NeverSheds>::new())
}

struct NeverSheds;

impl Bucket for NeverSheds {
    fn shed(&self, _bytes: u64) {}
}
