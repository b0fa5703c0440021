//! Making room within one shard, which is how nearly every miss does it.
//!
//! A shard spends *credit*: room that it has drawn on all of its cleaner's levels. Evicting turns a
//! victim into credit, so a full cache swaps one entry for another without touching a level.

use super::donor::SpaceRequest;
use super::expiration::Relief;
use super::level::Limit;
use super::writer::ShardGuard;
use std::sync::atomic::Ordering::Relaxed;

/// Bounds the time for which a lock is held, and the garbage that piles up meanwhile.
pub(super) const EVICTIONS_PER_LOCK: usize = 32;
const EXTRA_EVICTIONS: usize = 2;
/// Room is drawn ahead of need only while this part of the cap is free.
const PLENTY_DIVISOR: u64 = 16;

impl ShardGuard<'_> {
    /// Brings the credit up to `bytes` from room that is free.
    #[inline(always)]
    pub(super) fn draw_free_room(&mut self, bytes: u64) -> bool {
        let Some(free) = self.cleaner.levels.free() else { return false };
        let missing = bytes.saturating_sub(self.locked.state.credit);
        missing == 0 || missing <= free && self.draw(missing, free)
    }

    fn draw(&mut self, missing: u64, free: u64) -> bool {
        let is_plenty = free - missing >= self.cleaner.cap() / PLENTY_DIVISOR;
        let loan = if is_plenty { self.locked.state.bounds.max_credit } else { 0 };
        if loan > 0 {
            self.cleaner.levels.iter().for_each(|level| level.set_has_loans(true));
        }
        let is_drawn = self.cleaner.levels.try_draw(missing + loan);
        if is_drawn {
            self.state().credit += missing + loan;
        }
        is_drawn
    }

    /// Brings the credit up to the bid's bytes by evicting from this shard. False if the room should
    /// or must be sought elsewhere.
    #[inline(always)]
    pub(super) fn evict_for(&mut self, bid: SpaceRequest) -> bool {
        if self.budget.has_timers.load(Relaxed) {
            match self.expire_for(bid.bytes) {
                Relief::Enough => return true,
                Relief::Elsewhere => return false,
                Relief::Exhausted => {}
            }
        }
        if self.cleaner.levels.lent_out(bid.bytes).is_some()
            || self.cleaner.levels.free().is_none()
            || !self.budget.pays_for_itself(bid, self.locked.state.credit)
        {
            return false;
        }
        self.rebalance();
        let mut is_feasible = false;
        for _ in 0..EVICTIONS_PER_LOCK {
            let missing = bid.bytes.saturating_sub(self.locked.state.credit);
            if self.locked.state.queued_bytes < missing {
                return false;
            }
            let Some(victim) = self.pop_victim(bid.bytes) else { return false };
            // Nothing is evicted unless enough can be. That is plain if one victim will do.
            if victim.charge() < missing && !is_feasible {
                let queued = self.locked.state.queued_bytes.saturating_add(victim.charge());
                is_feasible = queued.saturating_sub(self.unparked_pins()) >= missing;
                if !is_feasible {
                    self.restore(victim);
                    return false;
                }
            }
            self.evict(victim);
            if self.draw_free_room(bid.bytes) {
                if self.cleaner.levels.narrowest().is_being_lowered() {
                    self.help_to_lower();
                }
                return true;
            }
        }
        false
    }

    /// Evicts a little more than the write needs. Many writers leave the thread that is lowering the
    /// limit little time to run, so they have to speed it up instead.
    #[cold]
    fn help_to_lower(&mut self) {
        let levels = &self.cleaner.levels;
        for _ in 0..EXTRA_EVICTIONS {
            let is_exceeded = levels.iter().any(|level| level.overage() > 0);
            if !is_exceeded || self.cleaner.used() <= self.cleaner.floor() {
                break;
            }
            let Some(victim) = self.pop_victim(0) else { break };
            let credit = self.locked.state.credit;
            self.evict(victim);
            levels.give_back(std::mem::replace(&mut self.state().credit, credit) - credit);
        }
        levels.iter().for_each(Limit::tighten);
    }

    /// Takes the credit that the shard should not keep.
    #[inline]
    pub(super) fn take_surplus(&mut self) -> u64 {
        if self.locked.state.credit == 0 {
            return 0;
        }
        let is_loan = || self.cleaner.levels.iter().all(Limit::has_loans);
        let kept =
            if self.has_evicted || is_loan() { self.locked.state.bounds.max_credit } else { 0 };
        let surplus = self.locked.state.credit.saturating_sub(kept);
        self.state().credit -= surplus;
        surplus
    }

    fn unparked_pins(&self) -> u64 {
        let parked = self.cleaner.parked_bytes.load(Relaxed);
        self.budget.pinned_bytes(self.cleaner).saturating_sub(parked)
    }
}
