//! Turning fractions of the limit into bytes.

use super::CleanerSet;
use crate::Sharing;

/// How a budget is divided, whatever its limit.
pub(crate) struct Division {
    pub(crate) sharing: Sharing,
    /// Each cleaner's floor, cap or fixed part.
    pub(crate) fractions: Vec<f64>,
    pub(crate) joint_caps: Vec<JointCap>,
}

pub(crate) struct JointCap {
    pub(crate) members: CleanerSet,
    pub(crate) fraction: f64,
}

/// One cleaner's bounds in bytes.
#[derive(Clone, Copy)]
pub(crate) struct Part {
    /// At or below this, it is not evicted for another cleaner's sake.
    pub(crate) floor: u64,
    pub(crate) cap: u64,
}

impl Division {
    pub(crate) fn parts(&self, limit: u64) -> Vec<Part> {
        let mut parts = Vec::new();
        let mut unassigned = limit;
        for (cleaner, &fraction) in self.fractions.iter().enumerate() {
            let own = fraction_of(limit, fraction);
            let joint = self.joint_caps.iter().find(|joint| joint.members.contains(cleaner));
            let (floor, cap) = match self.sharing {
                Sharing::Auto => (own, limit),
                Sharing::Balanced => (0, joint.map_or(own, |joint| joint.cap(limit).min(own))),
                // The last part takes the rounding, so that the parts add up exactly.
                Sharing::Fixed if cleaner + 1 == self.fractions.len() => (unassigned, unassigned),
                Sharing::Fixed => (own.min(unassigned), own.min(unassigned)),
            };
            unassigned = unassigned.saturating_sub(cap);
            parts.push(Part { floor, cap });
        }
        if self.sharing == Sharing::Balanced {
            for cleaner in 0..parts.len() {
                parts[cleaner].floor = self.left_by_the_others(cleaner, &parts, limit);
            }
        }
        parts
    }

    /// Each cleaner's part at this moment: what it uses, and an even share of what is free.
    pub(crate) fn present_parts(&self, limit: u64, used: &[u64]) -> Vec<u64> {
        let caps: Vec<u64> = self.parts(limit).iter().map(|part| part.cap).collect();
        if self.sharing == Sharing::Fixed {
            return caps;
        }
        let headroom = |cleaner: usize| caps[cleaner].saturating_sub(used[cleaner]);
        let mut by_headroom: Vec<usize> = (0..used.len()).collect();
        by_headroom.sort_by_key(|&cleaner| headroom(cleaner));
        let mut parts = used.to_vec();
        let mut free = used.iter().fold(limit, |free, &used| free.saturating_sub(used));
        for (rank, &cleaner) in by_headroom.iter().enumerate() {
            let remaining = (by_headroom.len() - rank) as u64;
            let share =
                if remaining == 1 { free } else { (free / remaining).min(headroom(cleaner)) };
            parts[cleaner] += share;
            free -= share;
        }
        parts
    }

    /// What a cleaner can have even when all the others are at their caps.
    fn left_by_the_others(&self, cleaner: usize, parts: &[Part], limit: u64) -> u64 {
        let caps_of_others = |members: CleanerSet| {
            let others = members.iter().filter(|&other| other != cleaner);
            others.fold(0u64, |sum, other| sum.saturating_add(parts[other].cap))
        };
        let mut left = limit;
        let mut within_joint = u64::MAX;
        for joint in &self.joint_caps {
            left = left.saturating_sub(caps_of_others(joint.members).min(joint.cap(limit)));
            if joint.members.contains(cleaner) {
                within_joint = joint.cap(limit).saturating_sub(caps_of_others(joint.members));
            }
        }
        let is_joined = |other| self.joint_caps.iter().any(|joint| joint.members.contains(other));
        let unjoined = (0..parts.len()).filter(|&other| !is_joined(other)).collect();
        left.saturating_sub(caps_of_others(unjoined)).min(within_joint).min(parts[cleaner].cap)
    }
}

impl JointCap {
    pub(crate) fn cap(&self, limit: u64) -> u64 {
        fraction_of(limit, self.fraction)
    }
}

fn fraction_of(limit: u64, fraction: f64) -> u64 {
    // Not every large limit is a float.
    if fraction >= 1.0 { limit } else { ((limit as f64 * fraction) as u64).min(limit) }
}
