//! Room that has been gathered outside any shard, and not yet spent.

use super::{CleanerShared, ShardGuard};
use crate::quota::{Limit, MAX_LIMITS};
use crate::util::sync::atomic::{AtomicUsize, Ordering::SeqCst};

/// No one else can take this room, so a request that evicts always gets nearer to its end. Dropping
/// it releases the room, and takes a shard's lock to do so.
pub(crate) struct Reservation<'a> {
    cleaner: &'a CleanerShared,
    wanted: u64,
    /// By limit of the cleaner. A victim from another cleaner frees only the limits that they share.
    held: [u64; MAX_LIMITS],
    is_counted: bool,
}

impl<'a> Reservation<'a> {
    pub(crate) fn new(cleaner: &'a CleanerShared, wanted: u64) -> Self {
        Self { cleaner, wanted, held: [0; MAX_LIMITS], is_counted: false }
    }

    /// What it holds on the cleaner's own limit.
    pub(crate) fn held(&self) -> u64 {
        self.held[0]
    }

    /// The cleaner's limits, each with what is still wanted on it.
    pub(crate) fn missing(&self) -> impl Iterator<Item = (&'a Limit, u64)> + use<'a> {
        let wanted = self.wanted;
        self.cleaner.quota.limits.iter().zip(self.held.map(|held| wanted - held))
    }

    pub(crate) fn is_complete(&self) -> bool {
        self.missing().all(|(_, missing)| missing == 0)
    }

    /// Whether any other reservation of the budget holds room.
    pub(crate) fn has_rivals(&self) -> bool {
        self.count().load(SeqCst) > usize::from(self.is_counted)
    }

    /// Reserves what is free under the caps that `cap_of` gives. The shard is of our cleaner.
    pub(crate) fn reserve(&mut self, shard: &mut ShardGuard<'_>, cap_of: fn(&Limit) -> u64) {
        self.set_counted(true);
        for (position, (limit, missing)) in self.missing().enumerate() {
            let bytes = limit.reserve_up_to(missing, cap_of(limit));
            self.held[position] += bytes;
            shard.ledger().note_reserved(position, bytes);
        }
    }

    /// Takes up to `max_bytes` of any shard's credit. What is not wanted on a limit is released.
    pub(crate) fn absorb(&mut self, shard: &mut ShardGuard<'_>, max_bytes: u64) {
        self.set_counted(true);
        let bytes = shard.ledger().take_credit(max_bytes);
        for (their_position, limit) in shard.cleaner().quota.limits.iter().enumerate() {
            let mut taken = 0;
            if let Some(position) = self.cleaner.quota.limits.position(limit) {
                taken = bytes.min(self.wanted - self.held[position]);
                self.held[position] += taken;
                shard.ledger().note_reserved(their_position, taken);
            }
            limit.release(bytes - taken);
        }
    }

    /// Becomes the credit of a shard of our cleaner.
    pub(crate) fn spend(&mut self, shard: &mut ShardGuard<'_>) {
        debug_assert!(self.is_complete() && std::ptr::eq(shard.cleaner(), self.cleaner));
        shard.ledger().add_credit(self.wanted);
        for (position, held) in std::mem::take(&mut self.held).into_iter().enumerate() {
            shard.ledger().note_reserved(position, held.wrapping_neg());
        }
        self.set_counted(false);
    }

    /// The caller holds no shard's lock.
    pub(crate) fn release(&mut self) {
        if !self.is_counted {
            return;
        }
        let mut locked = self.cleaner.shards.get(0).lock_remote();
        for (position, limit) in self.cleaner.quota.limits.iter().enumerate() {
            let held = std::mem::take(&mut self.held[position]);
            limit.release(held);
            locked.state.ledger.note_reserved(position, held.wrapping_neg());
        }
        self.set_counted(false);
    }

    fn set_counted(&mut self, is_counted: bool) {
        if self.is_counted != is_counted {
            self.is_counted = is_counted;
            self.count().fetch_add(if is_counted { 1 } else { 1usize.wrapping_neg() }, SeqCst);
        }
    }

    fn count(&self) -> &AtomicUsize {
        &self.cleaner.quota.limits.widest().reservations
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.release();
    }
}
