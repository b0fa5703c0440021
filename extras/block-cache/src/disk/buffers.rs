//! Charging the budget for the write queue, as it fills and empties.

use super::shared::Shared;
use cache_core::{Account, Bucket};
use std::sync::{Arc, Weak};

/// The queue's grant is never more than this account has. It takes no lock that is held over the disk.
pub(super) struct Buffers {
    shared: Arc<Shared>,
    account: Account,
}

impl Buffers {
    pub(super) fn new(shared: &Arc<Shared>) -> Arc<Self> {
        Arc::new_cyclic(|this: &Weak<Self>| Self {
            shared: Arc::clone(shared),
            account: Account::new(shared.pool.layer(), this.clone()),
        })
    }

    /// False if the budget refuses. It may run the budget's callbacks.
    pub(super) fn grant(&self, bytes: u64) -> bool {
        let is_charged = self.account.require(bytes);
        if is_charged {
            self.shared.counters.buffer_bytes.add(bytes);
            let is_taken = self.shared.queue.grant(bytes);
            if !is_taken {
                self.release(bytes);
            }
        }
        is_charged
    }

    /// Like [`Self::grant`], as long as the layer's disk tiers together leave half of it to blocks.
    pub(super) fn grant_further(&self, bytes: u64) {
        let layer = self.account.layer();
        let taken = layer.stats().disk.unwrap_or_default().memory_bytes;
        let is_granted = taken + bytes <= layer.max_bytes() / 2 && self.grant(bytes);
        if !is_granted {
            self.shared.queue.refuse();
        }
    }

    pub(super) fn release_unused(&self) {
        self.release(self.shared.queue.take_unused_grant());
    }

    fn release(&self, bytes: u64) {
        if bytes > 0 {
            self.shared.counters.buffer_bytes.subtract(bytes);
            self.account.release(bytes);
        }
    }
}

impl Bucket for Buffers {
    /// It is asked only when the limit is lowered. The blocks that are waiting go soon by themselves.
    fn shed(&self, _bytes: u64) {
        self.release(self.shared.queue.take_grant());
    }
}
