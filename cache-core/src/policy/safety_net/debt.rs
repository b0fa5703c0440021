//! How far a policy has fallen behind LRU, in hits or in bytes.

use crate::util::AtomicFloat;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

/// What a tick adds if all its misses are regrets.
const MAX_STEP: f64 = 0.25;
/// At 1 the policy is an LRU, if the shadow is exact. The rest covers its error.
const MAX_DEBT: f64 = 1.05;
/// Gains count against later regrets up to here, so that a short setback evicts nothing of worth.
const MAX_CREDIT: f64 = 1.0;
/// A blind write counts as so many regrets, since a value that is lost may be missed again and again.
const REGRETS_PER_BLIND_WRITE: f64 = 3.0;
/// The weight of the latest tick in the usual number of events.
const SMOOTHING: f64 = 0.25;

#[derive(Clone, Copy)]
pub(super) enum Event {
    /// The policy missed, and LRU would have hit.
    Regret,
    /// The policy hit, and LRU would have missed.
    Gain,
    CommonMiss,
    /// A value came in that no read had asked for.
    BlindWrite,
}

pub(super) struct Debt {
    /// By [`Event`], since the last update.
    counts: [AtomicI64; 4],
    events_per_tick: AtomicFloat,
    /// From `-MAX_CREDIT` to `MAX_DEBT`.
    level: AtomicFloat,
    allowance: f64,
}

impl Debt {
    /// `allowance` is the part of LRU's misses that is forgiven.
    pub(super) fn new(allowance: f64) -> Self {
        Self {
            counts: Default::default(),
            events_per_tick: AtomicFloat::default(),
            level: AtomicFloat::default(),
            allowance,
        }
    }

    pub(super) fn count(&self, event: Event, amount: i64) {
        self.counts[event as usize].fetch_add(amount, Relaxed);
    }

    /// Adds what has been counted, and returns the new level.
    pub(super) fn update(&self) -> f64 {
        let take = |event: Event| self.counts[event as usize].swap(0, Relaxed) as f64;
        let regrets = take(Event::Regret) + REGRETS_PER_BLIND_WRITE * take(Event::BlindWrite);
        let gains = take(Event::Gain);
        let lru_misses = take(Event::CommonMiss) + gains;

        let usual = self.events_per_tick.get();
        let usual = usual + SMOOTHING * (regrets.abs() + lru_misses - usual);
        self.events_per_tick.set(usual);
        let step = MAX_STEP / usual.max(1.0);

        let mut level = self.level.get() + step * (regrets - gains);
        if level > 0.0 {
            level = (level - step * self.allowance * lru_misses).max(0.0);
        }
        level = level.clamp(-MAX_CREDIT, MAX_DEBT);
        self.level.set(level);
        level
    }
}

#[cfg(test)]
mod tests {
    use super::Event::*;
    use super::*;

    /// The level after runs of so many ticks, each with these events.
    fn level(runs: &[(u32, &[(Event, i64)])]) -> f64 {
        let (debt, mut level) = (Debt::new(0.02), 0.0);
        for &(ticks, events) in runs {
            for _ in 0..ticks {
                events.iter().for_each(|&(event, amount)| debt.count(event, amount));
                level = debt.update();
            }
        }
        level
    }

    #[test]
    fn regrets_use_up_any_credit_within_a_third_of_a_turnover() {
        assert_eq!(level(&[(1000, &[(Gain, 100)])]), -MAX_CREDIT);
        assert_eq!(level(&[(1000, &[(Gain, 100)]), (10, &[(Regret, 100)])]), MAX_DEBT);
    }

    #[test]
    fn regrets_within_the_allowance_leave_no_debt() {
        assert_eq!(level(&[(1000, &[(Regret, 1), (CommonMiss, 100)])]), 0.0);
        assert_eq!(level(&[(1000, &[(Regret, 3), (CommonMiss, 100)])]), MAX_DEBT);
    }

    #[test]
    fn only_misses_pay_off_a_debt() {
        assert_eq!(level(&[(10, &[(BlindWrite, 100)]), (1000, &[])]), MAX_DEBT);
        assert_eq!(level(&[(10, &[(BlindWrite, 100)]), (1000, &[(CommonMiss, 100)])]), 0.0);
    }
}
