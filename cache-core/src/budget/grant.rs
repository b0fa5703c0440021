//! Room that a claim has gathered and not yet spent.

use super::BudgetState;
use super::cleaner::CleanerState;
use super::level::{Limit, MAX_LEVELS};
use super::writer::ShardGuard;
use crate::util::sync::atomic::Ordering::SeqCst;

/// No one else can take this room, so a claim that evicts always gets nearer to its end. Dropping
/// it gives the room back, and takes a shard's lock to do so.
pub(super) struct Reservation<'a> {
    budget: &'a BudgetState,
    cleaner: &'a CleanerState,
    wanted: u64,
    /// By level of the cleaner. A victim from another cleaner frees only the levels that they share.
    held: [u64; MAX_LEVELS],
    is_counted: bool,
}

impl<'a> Reservation<'a> {
    pub(super) fn new(budget: &'a BudgetState, cleaner: &'a CleanerState, wanted: u64) -> Self {
        Self { budget, cleaner, wanted, held: [0; MAX_LEVELS], is_counted: false }
    }

    /// What it holds on the cleaner's own level.
    pub(super) fn held(&self) -> u64 {
        self.held[0]
    }

    /// The cleaner's levels, each with what is still wanted on it.
    pub(super) fn missing(&self) -> impl Iterator<Item = (&'a Limit, u64)> + use<'a> {
        let wanted = self.wanted;
        self.cleaner.levels.iter().zip(self.held).map(move |(level, held)| (level, wanted - held))
    }

    pub(super) fn is_complete(&self) -> bool {
        self.missing().all(|(_, missing)| missing == 0)
    }

    /// Whether any other claim holds room.
    pub(super) fn has_rivals(&self) -> bool {
        self.budget.activity.grants.load(SeqCst) > usize::from(self.is_counted)
    }

    /// Draws what is free under the caps that `cap_of` gives. The writer is of our cleaner.
    pub(super) fn draw(&mut self, writer: &mut ShardGuard<'_>, cap_of: fn(&Limit) -> u64) {
        self.count();
        for (slot, (level, missing)) in self.missing().enumerate() {
            let drawn = level.draw_up_to(missing, cap_of(level));
            self.held[slot] += drawn;
            writer.add_granted(slot, drawn);
        }
    }

    /// Takes `bytes` that are drawn on the levels of any cleaner's writer, as far as they are wanted,
    /// and gives the rest back.
    pub(super) fn absorb(&mut self, writer: &mut ShardGuard<'_>, bytes: u64) {
        self.count();
        let donor = writer.cleaner;
        for (donor_slot, level) in donor.levels.iter().enumerate() {
            let mut taken = 0;
            if let Some(slot) = self.cleaner.levels.iter().position(|own| std::ptr::eq(own, level))
            {
                taken = bytes.min(self.wanted - self.held[slot]);
                self.held[slot] += taken;
                writer.add_granted(donor_slot, taken);
            }
            level.give_back(bytes - taken);
        }
    }

    /// Becomes the credit of a writer of our cleaner. It must be complete.
    pub(super) fn spend(&mut self, writer: &mut ShardGuard<'_>) {
        writer.state().credit += self.wanted;
        self.empty(writer);
    }

    /// The caller holds no shard's lock.
    pub(super) fn give_back(&mut self) {
        if !self.is_counted {
            return;
        }
        let mut locked = self.cleaner.shard(0).visit();
        for (slot, level) in self.cleaner.levels.iter().enumerate() {
            level.give_back(self.held[slot]);
            locked.state.granted[slot] = locked.state.granted[slot].wrapping_sub(self.held[slot]);
        }
        self.forget();
    }

    fn empty(&mut self, writer: &mut ShardGuard<'_>) {
        for (slot, held) in self.held.into_iter().enumerate() {
            writer.add_granted(slot, held.wrapping_neg());
        }
        self.forget();
    }

    fn count(&mut self) {
        if !std::mem::replace(&mut self.is_counted, true) {
            self.budget.activity.grants.fetch_add(1, SeqCst);
        }
    }

    fn forget(&mut self) {
        self.held = [0; MAX_LEVELS];
        if std::mem::take(&mut self.is_counted) {
            self.budget.activity.grants.fetch_sub(1, SeqCst);
        }
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.give_back();
    }
}

impl ShardGuard<'_> {
    fn add_granted(&mut self, slot: usize, bytes: u64) {
        let granted = &mut self.state().granted[slot];
        *granted = granted.wrapping_add(bytes);
    }
}
