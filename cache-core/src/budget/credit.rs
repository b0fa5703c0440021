//! Making room within one shard, which is how nearly every miss does it.
//!
//! A shard spends *credit*: room that it has drawn on all of its cleaner's levels. Evicting turns a
//! victim into credit, so a full cache swaps one entry for another without touching a level.

use super::donor::Bid;
use super::writer::Writer;
use crate::policy::Context;
use crate::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::Ordering::Relaxed;

/// Bounds the time for which a lock is held, and the garbage that piles up meanwhile.
pub(super) const EVICTIONS_PER_LOCK: usize = 32;
/// All the shards of a cleaner together keep at most this part of its cap as credit.
const CAP_PER_CREDIT: u64 = 256;
/// Room is drawn ahead of need only while this part of the cap is free.
const CAP_PER_PLENTY: u64 = 16;

impl Writer<'_> {
    /// Brings the credit up to `bytes` from room that is free.
    #[inline]
    pub(super) fn draw_free_room(&mut self, bytes: u64) -> bool {
        let (levels, credit) = (&self.cleaner.levels, self.locked.state.credit);
        if credit >= bytes {
            return !levels.is_exceeded();
        }
        let (missing, free) = (bytes - credit, levels.free());
        if free < missing {
            return false;
        }
        let is_plenty = free - missing >= self.cleaner.cap() / CAP_PER_PLENTY;
        let loan = if is_plenty { self.most_credit() } else { 0 };
        if loan > 0 && !self.budget.has_loans.load(SeqCst) {
            self.budget.has_loans.store(true, SeqCst);
        }
        let is_drawn = levels.try_draw(missing + loan);
        if is_drawn {
            self.state().credit += missing + loan;
        }
        is_drawn
    }

    /// Brings the credit up to the bid's bytes by evicting from this shard. False if the room should
    /// or must be sought elsewhere.
    #[inline]
    pub(super) fn evict_for(&mut self, bid: Bid, context: &Context<'_>) -> bool {
        if self.budget.has_loans.load(SeqCst)
            || self.cleaner.levels.is_exceeded()
            || !self.budget.pays_for_itself(bid, self.locked.state.credit)
        {
            return false;
        }
        self.rebalance(context);
        let mut is_feasible = false;
        for _ in 0..EVICTIONS_PER_LOCK {
            let missing = bid.bytes.saturating_sub(self.locked.state.credit);
            if self.locked.state.queued_bytes < missing {
                return false;
            }
            let Some(victim) = self.pop_victim(bid.bytes, context) else { return false };
            // Nothing is evicted unless enough can be. That is plain if one victim will do.
            if victim.charge() < missing && !is_feasible {
                let queued = self.locked.state.queued_bytes.saturating_add(victim.charge());
                is_feasible = queued.saturating_sub(self.unparked_pins()) >= missing;
                if !is_feasible {
                    self.restore(victim, context);
                    return false;
                }
            }
            self.evict(victim, context);
            if self.draw_free_room(bid.bytes) {
                return true;
            }
        }
        false
    }

    /// Takes the credit that the shard should not keep.
    #[inline]
    pub(super) fn take_surplus(&mut self) -> u64 {
        if self.locked.state.credit == 0 {
            return 0;
        }
        let is_loan = self.budget.has_loans.load(SeqCst);
        let kept = if self.has_evicted || is_loan { self.most_credit() } else { 0 };
        let surplus = self.locked.state.credit.saturating_sub(kept);
        self.state().credit -= surplus;
        surplus
    }

    /// A lone shard keeps none, since no one competes with it for the level.
    #[inline]
    fn most_credit(&self) -> u64 {
        match self.cleaner.opened_shards() {
            1 => 0,
            shards => self.cleaner.cap() / CAP_PER_CREDIT >> shards.next_power_of_two().ilog2(),
        }
    }

    fn unparked_pins(&self) -> u64 {
        let parked = self.cleaner.parked_bytes.load(Relaxed);
        self.budget.pinned_bytes(self.cleaner).saturating_sub(parked)
    }
}
