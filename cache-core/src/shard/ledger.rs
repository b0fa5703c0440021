//! A shard's part of its cleaner's accounting. The hard limit rests on this file.
//!
//! A shard spends *credit*: room that it has reserved on all of its cleaner's limits. Evicting turns a
//! victim into credit, so a full cache swaps one entry for another without touching a limit.

use crate::quota::{Limit, LimitChain, MAX_LIMITS};
use std::ops::{AddAssign, SubAssign};

/// Credit is reserved ahead of need only while this part of the cap is free.
const PLENTY_DIVISOR: u64 = 16;
/// All the shards of a cleaner together keep at most this part of its cap as credit.
const CREDIT_DIVISOR: u64 = 256;

/// Over all the shards that a limit binds, `credit + reserved + resident` is what is used of it.
///
/// An entry may be charged by one shard and uncharged by another, so the totals wrap, and only their
/// sums over a cleaner mean anything.
#[derive(Default)]
pub(super) struct Ledger {
    credit: u64,
    max_credit: u64,
    /// What reservations hold, by limit.
    reserved: [u64; MAX_LIMITS],
    /// By layer.
    totals: Vec<LayerTotals>,
    /// Entries that are uncharged, less those that have left their queue.
    dead: Usage,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct LayerTotals {
    pub(crate) occupied: Usage,
    pub(crate) released: Usage,
    pub(crate) departures: Departures,
}

/// For the metrics alone.
#[derive(Clone, Copy, Default)]
pub(crate) struct Departures {
    pub(crate) evictions: u64,
    pub(crate) expirations: u64,
    /// What accounts report that they dropped.
    pub(crate) account_items: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Usage {
    pub(crate) bytes: u64,
    pub(crate) entries: u64,
}

impl Ledger {
    #[inline]
    pub(super) fn credit(&self) -> u64 {
        self.credit
    }

    pub(super) fn resize(&mut self, cap: u64, shards: usize) {
        // A lone shard keeps no credit, since no one competes with it for the limit.
        self.max_credit = if shards == 1 { 0 } else { cap / CREDIT_DIVISOR / shards as u64 };
    }

    /// Brings the credit up to `bytes` from room that is free.
    #[inline(always)]
    pub(super) fn reserve_free(&mut self, limits: &LimitChain, bytes: u64) -> bool {
        let Some(free) = limits.free() else { return false };
        match bytes.saturating_sub(self.credit) {
            0 => true,
            missing if missing > free => false,
            missing => self.reserve(limits, missing, free - missing),
        }
    }

    fn reserve(&mut self, limits: &LimitChain, bytes: u64, left_free: u64) -> bool {
        let is_plenty = left_free >= limits.narrowest().cap() / PLENTY_DIVISOR;
        let ahead = if is_plenty { self.max_credit } else { 0 };
        if ahead > 0 {
            limits.iter().for_each(|limit| limit.set_has_prefetched_credit(true));
        }
        let is_reserved = limits.try_reserve(bytes + ahead);
        if is_reserved {
            self.credit += bytes + ahead;
        }
        is_reserved
    }

    /// Adds room that the caller has reserved on all the limits.
    pub(super) fn add_credit(&mut self, bytes: u64) {
        self.credit += bytes;
    }

    /// Takes up to `max_bytes`, which the caller must release or hand on.
    #[inline]
    #[must_use]
    pub(super) fn take_credit(&mut self, max_bytes: u64) -> u64 {
        let bytes = self.credit.min(max_bytes);
        self.credit -= bytes;
        bytes
    }

    /// Takes the credit that the shard should not keep.
    #[inline]
    #[must_use]
    pub(super) fn take_surplus(&mut self, limits: &LimitChain, has_evicted: bool) -> u64 {
        if self.credit == 0 {
            return 0;
        }
        let may_keep = has_evicted || limits.iter().all(Limit::has_prefetched_credit);
        self.take_credit(self.credit.saturating_sub(if may_keep { self.max_credit } else { 0 }))
    }

    /// Notes what a reservation has gained or lost on the limit at `position` of the chain.
    pub(super) fn note_reserved(&mut self, position: usize, wrapping_change: u64) {
        self.reserved[position] = self.reserved[position].wrapping_add(wrapping_change);
    }

    /// Spends credit.
    #[inline(always)]
    pub(super) fn charge(&mut self, layer: usize, usage: Usage) {
        debug_assert!(usage.bytes <= self.credit, "room was used that had not been reserved");
        self.credit -= usage.bytes;
        self.totals_of(layer).occupied += usage;
    }

    /// Turns an entry that is still in a queue into credit.
    #[inline(always)]
    pub(super) fn uncharge_entry(&mut self, layer: usize, bytes: u64) {
        self.totals_of(layer).released += Usage::entry(bytes);
        self.dead += Usage::entry(bytes);
        self.credit += bytes;
    }

    #[inline]
    pub(super) fn note_dequeued(&mut self, bytes: u64) {
        self.dead -= Usage::entry(bytes);
    }

    /// Charges an account without regard to the caps.
    pub(super) fn overdraw(&mut self, limits: &LimitChain, layer: usize, bytes: u64) {
        limits.overdraw(bytes);
        self.totals_of(layer).occupied += Usage::bytes(bytes);
    }

    /// Gives an account's bytes straight back to the limits.
    pub(super) fn release(&mut self, limits: &LimitChain, layer: usize, bytes: u64) {
        self.totals_of(layer).released += Usage::bytes(bytes);
        limits.release(bytes);
    }

    #[inline]
    pub(super) fn departures(&mut self, layer: usize) -> &mut Departures {
        &mut self.totals_of(layer).departures
    }

    pub(super) fn totals(&self) -> &[LayerTotals] {
        &self.totals
    }

    /// What it holds of the limit at `position`, beside what is resident.
    pub(super) fn unspent(&self, position: usize) -> u64 {
        self.credit.wrapping_add(self.reserved[position])
    }

    /// Panics unless a cleaner's ledgers agree with what is `present` in its queues and accounts.
    pub(super) fn check<'a>(ledgers: impl Iterator<Item = &'a Self> + Clone, mut present: Usage) {
        ledgers.clone().for_each(|ledger| present -= ledger.dead);
        let totals: LayerTotals = ledgers.flat_map(Self::totals).sum();
        assert_eq!(present, totals.resident(), "a cleaner's accounting");
    }

    #[inline]
    fn totals_of(&mut self, layer: usize) -> &mut LayerTotals {
        if layer >= self.totals.len() {
            self.totals.resize(layer + 1, LayerTotals::default());
        }
        &mut self.totals[layer]
    }
}

impl LayerTotals {
    pub(crate) fn resident(mut self) -> Usage {
        self.occupied -= self.released;
        self.occupied
    }
}

impl<'a> std::iter::Sum<&'a Self> for LayerTotals {
    fn sum<I: Iterator<Item = &'a Self>>(all: I) -> Self {
        let mut sum = Self::default();
        for totals in all {
            sum.occupied += totals.occupied;
            sum.released += totals.released;
            sum.departures.evictions += totals.departures.evictions;
            sum.departures.expirations += totals.departures.expirations;
            sum.departures.account_items += totals.departures.account_items;
        }
        sum
    }
}

impl Usage {
    #[inline]
    pub(super) fn entry(bytes: u64) -> Self {
        Self { bytes, entries: 1 }
    }

    pub(super) fn bytes(bytes: u64) -> Self {
        Self { bytes, entries: 0 }
    }
}

impl AddAssign for Usage {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.bytes = self.bytes.wrapping_add(other.bytes);
        self.entries = self.entries.wrapping_add(other.entries);
    }
}

impl SubAssign for Usage {
    #[inline]
    fn sub_assign(&mut self, other: Self) {
        self.bytes = self.bytes.wrapping_sub(other.bytes);
        self.entries = self.entries.wrapping_sub(other.entries);
    }
}
