//! Which cleaner gives way when a level that several share is full.

use super::cleaner::CleanerState;
use super::level::CleanerSet;
use super::{BudgetState, Sharing};
use std::sync::atomic::Ordering::Relaxed;

/// A cleaner's request for more room.
#[derive(Clone, Copy)]
pub(super) struct SpaceRequest {
    pub(super) cleaner: usize,
    pub(super) bytes: u64,
    /// A larger share would have saved this load, which entitles it to others' memory.
    pub(super) is_ghost_hit: bool,
}

/// A bid at one moment.
#[derive(Clone, Copy)]
pub(super) struct Arbiter<'a> {
    pub(super) budget: &'a BudgetState,
    pub(super) bid: SpaceRequest,
    /// What the bidder has drawn for this bid already.
    pub(super) held: u64,
    /// It asks for nothing but that the limits hold, so everyone gives way.
    pub(super) is_settlement: bool,
}

impl BudgetState {
    /// Whether the bidder is the one to give way, given that it can.
    #[inline]
    pub(super) fn pays_for_itself(&self, bid: SpaceRequest, held: u64) -> bool {
        if self.cleaners.len() == 1 {
            return true;
        }
        let missing = bid.bytes.saturating_sub(held);
        let full = self.cleaners[bid.cleaner].levels.iter().find(|level| level.free() < missing);
        let contest = Arbiter { budget: self, bid, held, is_settlement: false };
        full.is_none_or(|level| contest.choose_donor(level.members, |_| true) == Some(bid.cleaner))
    }

    /// The charge of a cleaner's resident entries that are pinned.
    pub(super) fn pinned_bytes(&self, cleaner: &CleanerState) -> u64 {
        // The sum reads a busy cache line of every thread.
        if !cleaner.has_ever_pinned.load(Relaxed) {
            return 0;
        }
        let layers = self.layers_of(cleaner.index);
        layers.fold(0, |sum, layer| sum.saturating_add(layer.counters.pinned_bytes()))
    }
}

impl Arbiter<'_> {
    /// The most that the bid may take from a cleaner.
    #[inline]
    pub(super) fn spare(&self, cleaner: usize) -> u64 {
        let (own, other) = (self.bidder(), &self.budget.cleaners[cleaner]);
        let parked = other.parked_bytes.load(Relaxed);
        if cleaner == self.bid.cleaner {
            return own.used().saturating_sub(self.held).saturating_sub(parked);
        }
        let must_yield = self.budget.sharing() != Sharing::Auto
            || self.is_settlement
            || self.is_within_floor()
            || other.demand.gain() <= own.demand.gain();
        if must_yield { other.used().saturating_sub(other.floor().max(parked)) } else { 0 }
    }

    /// Chooses among the `members` of a full level that `can_give`.
    #[inline]
    pub(super) fn choose_donor(
        &self,
        members: CleanerSet,
        can_give: impl Fn(usize) -> bool,
    ) -> Option<usize> {
        let is_candidate = |cleaner: usize| self.spare(cleaner) > 0 && can_give(cleaner);
        let own = Some(self.bid.cleaner).filter(|&own| is_candidate(own));
        let others =
            members.iter().filter(|&other| other != self.bid.cleaner && is_candidate(other));
        let weakest = others.map(|other| &self.budget.cleaners[other]).min_by(|a, b| {
            let by_strength = self.strength(a, a.used()).total_cmp(&self.strength(b, b.used()));
            by_strength.then(b.used().cmp(&a.used()))
        });
        match weakest {
            Some(other) if own.is_none() || self.is_within_floor() || self.outbids(other) => {
                Some(other.index)
            }
            _ => own,
        }
    }

    fn outbids(&self, other: &CleanerState) -> bool {
        let mine = self.strength(self.bidder(), self.wanted());
        let theirs = self.strength(other, other.used());
        match self.budget.sharing() {
            Sharing::Auto if mine == theirs => other.used() > self.wanted(),
            Sharing::Auto => mine > theirs && self.bid.is_ghost_hit,
            _ => mine > theirs,
        }
    }

    /// How strong a cleaner's case is for holding `used` bytes.
    fn strength(&self, cleaner: &CleanerState, used: u64) -> f64 {
        match self.budget.sharing() {
            Sharing::Auto => cleaner.demand.gain(),
            _ => cleaner.demand.load() / used.max(1) as f64,
        }
    }

    fn is_within_floor(&self) -> bool {
        self.wanted() <= self.bidder().floor()
    }

    /// What the bidder would hold if it got its way.
    fn wanted(&self) -> u64 {
        self.bidder().used().saturating_sub(self.held).saturating_add(self.bid.bytes)
    }

    fn bidder(&self) -> &CleanerState {
        &self.budget.cleaners[self.bid.cleaner]
    }
}
