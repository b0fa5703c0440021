//! Arithmetic on bytes: limits, how they are divided, and who gives way. It knows no entry or shard.

mod arbiter;
mod cleaner_set;
mod demand;
mod division;
mod fetch_timer;
mod limit;
mod reduction;

pub(crate) use arbiter::{Arbiter, SpaceRequest, Standing};
pub(crate) use cleaner_set::CleanerSet;
pub(crate) use demand::{Demand, Load, ShardDemand};
pub(crate) use division::{Division, JointCap, Part};
pub(crate) use fetch_timer::FetchTimer;
pub(crate) use limit::{Limit, LimitChain, MAX_LIMITS};

use crate::Sharing;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// One cleaner's standing in its budget.
pub(crate) struct Quota {
    /// The cleaner's, in the budget.
    pub(crate) index: usize,
    pub(crate) sharing: Sharing,
    pub(crate) limits: LimitChain,
    pub(crate) demand: Demand,
    floor: AtomicU64,
    parked_bytes: AtomicU64,
    required_bytes: AtomicU64,
}

impl Quota {
    pub(crate) fn new(index: usize, sharing: Sharing, limits: LimitChain, demand: Demand) -> Self {
        Self {
            index,
            sharing,
            limits,
            demand,
            floor: 0.into(),
            parked_bytes: 0.into(),
            required_bytes: 0.into(),
        }
    }

    pub(crate) fn set_part(&self, part: Part) {
        self.floor.store(part.floor, Relaxed);
        self.limits.narrowest().set_cap(part.cap);
    }

    #[inline]
    pub(crate) fn cap(&self) -> u64 {
        self.limits.narrowest().cap()
    }

    #[inline]
    pub(crate) fn used(&self) -> u64 {
        self.limits.narrowest().used()
    }

    #[inline]
    pub(crate) fn floor(&self) -> u64 {
        self.floor.load(Relaxed)
    }

    /// The room that it can count on: its floor, or what it has and what is free.
    pub(crate) fn capacity(&self) -> u64 {
        let within_reach = self.used().saturating_add(self.limits.widest().free());
        within_reach.max(self.floor()).min(self.cap())
    }

    /// The charge of the entries that eviction found pinned and set aside.
    #[inline]
    pub(crate) fn parked_bytes(&self) -> u64 {
        self.parked_bytes.load(Relaxed)
    }

    /// What its accounts have to have.
    #[inline]
    pub(crate) fn required_bytes(&self) -> u64 {
        self.required_bytes.load(Relaxed)
    }

    /// False if they would then come to more than `max_bytes`.
    pub(crate) fn try_add_required_bytes(&self, bytes: u64, max_bytes: u64) -> bool {
        let add = |before: u64| before.checked_add(bytes).filter(|&sum| sum <= max_bytes);
        self.required_bytes.fetch_update(Relaxed, Relaxed, add).is_ok()
    }

    pub(crate) fn subtract_required_bytes(&self, bytes: u64) {
        self.required_bytes.fetch_sub(bytes, Relaxed);
    }

    pub(crate) fn add_parked_bytes(&self, change: i64) {
        self.parked_bytes.fetch_add(change.cast_unsigned(), Relaxed);
    }
}
