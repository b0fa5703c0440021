//! When to trim, lower and raise. It knows no thread, clock or file, so it can be simulated.

mod limit;
mod pacer;
#[cfg(test)]
mod tests;

use crate::usage::{Mark, Usage, percent_of};
use crate::{WatchError, WatchStats};
use limit::BudgetLimit;
use pacer::{MIN_SAMPLE, SETTLING_TIME, TrimPacer};
use std::time::Duration;

/// Readings come often enough to catch memory that grows this fast before it is at the limit.
const FASTEST_BYTES_PER_MICROSECOND: u64 = 4 << 10;
const SHORTEST_PAUSE: Duration = Duration::from_millis(2);
/// The longest pause between readings, and the shortest between raises.
pub(crate) const REVIEW_PERIOD: Duration = Duration::from_millis(100);
/// How long after a cut the budget stays down.
const CALM_TIME: Duration = Duration::from_secs(1);
/// The largest raise, as a percentage of the process's limit.
const MAX_RAISE_PERCENT: u8 = 3;
/// A burst that is only expected takes the budget no lower than this percentage of the process's limit.
const KEPT_PERCENT: u8 = 55;

/// The process and the budget, as the controller sees them.
pub(crate) trait Host {
    /// The time since some fixed moment.
    fn now(&self) -> Duration;
    fn usage(&mut self) -> Result<Usage, WatchError>;
    fn trim(&mut self);
    /// What the budget holds. This takes its locks, so it is not part of every reading.
    fn resident_bytes(&self) -> u64;
    fn budget_limit(&self) -> u64;
    fn set_budget_limit(&mut self, bytes: u64);
}

pub(crate) struct Controller {
    limit: BudgetLimit,
    pacer: TrimPacer,
    next_review: Duration,
    /// Until then, a cut is only for growth, since the allocator may be slow to pass on the last one.
    next_full_cut: Duration,
    next_raise: Duration,
    stats: WatchStats,
}

impl Controller {
    pub(crate) fn new(host: &impl Host, floor_bytes: Option<u64>) -> Self {
        Self {
            limit: BudgetLimit::new(host.budget_limit(), floor_bytes),
            pacer: TrimPacer::default(),
            next_review: Duration::ZERO,
            next_full_cut: Duration::ZERO,
            next_raise: Duration::ZERO,
            stats: WatchStats::default(),
        }
    }

    /// Takes a reading and acts on it. Returns how long to wait before the next step.
    pub(crate) fn step(&mut self, host: &mut impl Host) -> Result<Duration, WatchError> {
        let mut usage = self.read(host)?;
        if self.pacer.is_due(host.now(), usage, !self.is_at_floor(usage)) {
            usage = self.free_memory(host, self.pacer.burst_bytes(host.now(), usage))?;
        }
        let is_calm = !usage.is_over(Mark::High) && !self.pacer.is_recent(host.now());
        if is_calm && host.now() >= self.next_review {
            self.next_review = host.now() + REVIEW_PERIOD;
            usage = self.review(host, usage)?;
        }
        self.record(usage);
        let micros = usage.bytes_under(Mark::Limit) / FASTEST_BYTES_PER_MICROSECOND;
        // After a trim, the next may have to begin long before the limit is near.
        let longest = if self.pacer.is_recent(host.now()) { MIN_SAMPLE } else { REVIEW_PERIOD };
        Ok(Duration::from_micros(micros).clamp(SHORTEST_PAUSE, longest))
    }

    /// Gives the budget back the limit that the user last set.
    pub(crate) fn restore(&mut self, host: &mut impl Host) {
        self.limit.restore(host);
    }

    pub(crate) fn stats(&self) -> &WatchStats {
        &self.stats
    }

    /// Trims, and evicts what is then still over the target, or in the way of a burst.
    fn free_memory(&mut self, host: &mut impl Host, burst_bytes: u64) -> Result<Usage, WatchError> {
        let is_settling = host.now() < self.next_full_cut;
        let pending_bytes = if is_settling { self.pacer.old_excess_bytes() } else { 0 };
        let usage = self.trim(host)?;
        let cut_bytes = usage.bytes_over(Mark::Target).saturating_sub(pending_bytes);
        let spare_bytes =
            self.limit.bytes().saturating_sub(percent_of(usage.limit_bytes, KEPT_PERCENT));
        let margin_bytes =
            burst_bytes.saturating_sub(usage.bytes_under(Mark::Limit)).min(spare_bytes);
        if cut_bytes == 0 && margin_bytes == 0 {
            return Ok(usage);
        }
        let held_bytes = host.resident_bytes().min(self.limit.bytes());
        let bytes = held_bytes.saturating_sub(cut_bytes).min(self.limit.bytes() - margin_bytes);
        let is_lowered = self.lower(host, bytes, usage);
        self.next_raise = host.now() + CALM_TIME;
        if !is_settling {
            self.next_full_cut = host.now() + SETTLING_TIME;
        }
        // What was evicted is only free memory in the allocator so far.
        if is_lowered { self.trim(host) } else { Ok(usage) }
    }

    /// Fits the limit to the room that there is, while memory is not short. It evicts nothing.
    fn review(&mut self, host: &mut impl Host, mut usage: Usage) -> Result<Usage, WatchError> {
        // Memory that other code has freed may be all that holds the budget down.
        let may_gain = self.limit.is_lowered() && usage.is_over(Mark::Low);
        if may_gain && self.pacer.is_due_when_idle(host.now()) {
            usage = self.trim(host)?;
        }
        if usage.is_over(Mark::Low) {
            return Ok(usage);
        }
        let (resident_bytes, room_bytes) = (host.resident_bytes(), usage.bytes_under(Mark::Target));
        let fitting_bytes = resident_bytes.saturating_add(room_bytes);
        let unused_bytes = self.limit.bytes().saturating_sub(resident_bytes);
        if unused_bytes > usage.bytes_under(Mark::Limit) {
            // Threads can fill a cache faster than any poll, but the budget's own limit stops them.
            self.lower(host, fitting_bytes, usage);
        } else if host.now() >= self.next_raise {
            // Half of the room, since a byte in a cache may take two in the process.
            let step_bytes = (room_bytes / 2).min(percent_of(usage.limit_bytes, MAX_RAISE_PERCENT));
            self.raise(
                host,
                self.limit.bytes().saturating_add(step_bytes).min(fitting_bytes),
                usage,
            );
        }
        Ok(usage)
    }

    /// False if the limit is that low already, or at its floor.
    fn lower(&mut self, host: &mut impl Host, bytes: u64, usage: Usage) -> bool {
        let bytes = self.limit.clamp(bytes, usage.limit_bytes);
        if bytes >= self.limit.bytes() {
            return false;
        }
        let is_set = self.limit.set(host, bytes);
        self.stats.lowerings += u64::from(is_set);
        is_set
    }

    fn raise(&mut self, host: &mut impl Host, bytes: u64, usage: Usage) {
        let bytes = self.limit.clamp(bytes, usage.limit_bytes);
        if bytes > self.limit.bytes() {
            let is_set = self.limit.set(host, bytes);
            self.stats.raises += u64::from(is_set);
        }
    }

    /// Returns the reading after it.
    fn trim(&mut self, host: &mut impl Host) -> Result<Usage, WatchError> {
        let start = host.now();
        host.trim();
        let end = host.now();
        self.stats.trims += 1;
        self.stats.trim_nanos += (end - start).as_nanos() as u64;
        let usage = self.read(host)?;
        self.pacer.note_trim(end, end - start, usage);
        Ok(usage)
    }

    fn read(&mut self, host: &mut impl Host) -> Result<Usage, WatchError> {
        let usage = host.usage()?;
        self.pacer.note_usage(usage);
        self.limit.refresh(host);
        Ok(usage)
    }

    fn is_at_floor(&self, usage: Usage) -> bool {
        self.limit.bytes() <= self.limit.clamp(0, usage.limit_bytes)
    }

    fn record(&mut self, usage: Usage) {
        let has_limit = usage.limit_bytes != Usage::UNLIMITED;
        self.stats.used_bytes = usage.used_bytes;
        self.stats.process_limit_bytes = has_limit.then_some(usage.limit_bytes);
        self.stats.budget_limit_bytes = self.limit.bytes();
        self.stats.ceiling_bytes = self.limit.ceiling_bytes();
        self.stats.is_exhausted = self.is_at_floor(usage) && usage.is_over(Mark::Limit);
    }
}
