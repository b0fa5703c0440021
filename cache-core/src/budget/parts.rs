//! Turning fractions of the limit into bytes.

use super::{Ledger, Sharing};

impl Ledger {
    /// Sets the limit and derives every cap and floor. Evicts nothing.
    pub(super) fn set_limit(&mut self, limit: u64) {
        self.limit = limit;
        let part = |fraction: f64| ((limit as f64 * fraction) as u64).min(limit);
        for joint in &mut self.joint_caps {
            joint.cap = part(joint.fraction);
        }
        let mut unassigned = limit;
        let last = self.cleaners.len() - 1;
        for (index, books) in self.cleaners.iter_mut().enumerate() {
            let own = part(books.fraction);
            let joint = self.joint_caps.iter().find(|joint| joint.members >> index & 1 == 1);
            (books.floor, books.cap) = match self.sharing {
                Sharing::Auto => (own, limit),
                Sharing::Balanced => (0, joint.map_or(own, |joint| joint.cap.min(own))),
                // The last part takes the rounding, so that the parts add up exactly.
                Sharing::Fixed if index == last => (unassigned, unassigned),
                Sharing::Fixed => (own.min(unassigned), own.min(unassigned)),
            };
            unassigned = unassigned.saturating_sub(books.cap);
        }
        if self.sharing == Sharing::Balanced {
            for index in 0..=last {
                self.cleaners[index].floor = self.left_by_the_others(index);
            }
        }
    }

    /// What a cleaner can have even when all the others are at their caps.
    fn left_by_the_others(&self, cleaner: usize) -> u64 {
        let caps = |members: u64| {
            let others = (0..self.cleaners.len())
                .filter(|&index| index != cleaner && members >> index & 1 == 1);
            others.fold(0u64, |sum, index| sum.saturating_add(self.cleaners[index].cap))
        };
        let mut left = self.limit;
        let mut within_joint = u64::MAX;
        let mut unjoined = u64::MAX;
        for joint in &self.joint_caps {
            left = left.saturating_sub(caps(joint.members).min(joint.cap));
            unjoined &= !joint.members;
            if joint.members >> cleaner & 1 == 1 {
                within_joint = joint.cap.saturating_sub(caps(joint.members));
            }
        }
        left.saturating_sub(caps(unjoined)).min(within_joint).min(self.cleaners[cleaner].cap)
    }

    /// Each cleaner's part at this moment: what it uses, and an even share of what is free.
    pub(super) fn present_parts(&self) -> Vec<u64> {
        if self.sharing == Sharing::Fixed {
            return self.cleaners.iter().map(|books| books.cap).collect();
        }
        let mut parts: Vec<u64> = self.cleaners.iter().map(|books| books.used).collect();
        let mut by_headroom: Vec<usize> = (0..parts.len()).collect();
        let headroom =
            |index: usize| self.cleaners[index].cap.saturating_sub(self.cleaners[index].used);
        by_headroom.sort_by_key(|&index| headroom(index));
        let mut free = self.limit.saturating_sub(self.used);
        for (rank, &index) in by_headroom.iter().enumerate() {
            let remaining = (by_headroom.len() - rank) as u64;
            let share = if remaining == 1 { free } else { (free / remaining).min(headroom(index)) };
            parts[index] += share;
            free -= share;
        }
        parts
    }
}
