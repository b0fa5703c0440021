//! When a trim is worth its cost. One takes the allocator's locks, for longer the larger the heap.

use crate::usage::{Mark, Usage, percent_of};
use std::time::Duration;

/// The time that freed memory gets to show in the readings.
pub(super) const SETTLING_TIME: Duration = Duration::from_millis(50);
/// A rate is never taken over less time than this.
pub(super) const MIN_SAMPLE: Duration = Duration::from_millis(10);
const STEADY_PAUSE: Duration = Duration::from_millis(200);
const IDLE_PAUSE: Duration = Duration::from_secs(1);
/// Pauses, as multiples of the time that the last trim took.
const COSTS_WHILE_GROWING: u32 = 3;
const COSTS_WHILE_STEADY: u32 = 20;
/// How far to look ahead, in the same unit. A slow trim shows that the thread is short of processor
/// time, and it may then get no reading for about this long.
const COSTS_AHEAD: u32 = 2;
/// Less growth than this percentage of the limit is noise.
const MIN_GROWTH_PERCENT: u8 = 1;

#[derive(Default)]
pub(super) struct TrimPacer {
    last: Option<Trim>,
}

struct Trim {
    end: Duration,
    cost: Duration,
    /// The reading with the most room since.
    best: Usage,
}

impl TrimPacer {
    /// `usage` is the reading after it.
    pub(super) fn note_trim(&mut self, end: Duration, cost: Duration, usage: Usage) {
        self.last = Some(Trim { end, cost, best: usage });
    }

    pub(super) fn note_usage(&mut self, usage: Usage) {
        if let Some(last) = &mut self.last
            && usage.slack() > last.best.slack()
        {
            last.best = usage;
        }
    }

    /// What the last trim left over the target, and is still there.
    pub(super) fn old_excess_bytes(&self) -> u64 {
        self.last.as_ref().map_or(0, |last| last.best.bytes_over(Mark::Target))
    }

    /// Whether memory is short, or will be before a later trim could end.
    pub(super) fn is_due(&self, now: Duration, usage: Usage, can_evict: bool) -> bool {
        let Some(last) = &self.last else { return usage.is_over(Mark::High) };
        let pause = if last.growth_bytes(usage) > 0 {
            let is_urgent = self.burst_bytes(now, usage) >= usage.bytes_under(Mark::Limit);
            if is_urgent {
                return true;
            }
            last.cost * COSTS_WHILE_GROWING
        } else if can_evict && usage.is_over(Mark::Limit) {
            SETTLING_TIME
        } else {
            STEADY_PAUSE.max(last.cost * COSTS_WHILE_STEADY)
        };
        usage.is_over(Mark::High) && now >= last.end + pause
    }

    /// How much memory may grow unseen, at its rate since the last trim.
    pub(super) fn burst_bytes(&self, now: Duration, usage: Usage) -> u64 {
        let Some(last) = &self.last else { return 0 };
        let periods = (last.cost * COSTS_AHEAD).div_duration_f64((now - last.end).max(MIN_SAMPLE));
        (last.growth_bytes(usage) as f64 * periods) as u64
    }

    /// Whether the last trim is too recent to tell how fast memory comes back.
    pub(super) fn is_recent(&self, now: Duration) -> bool {
        self.last.as_ref().is_some_and(|last| now < last.end + last.cost)
    }

    /// For a trim that can only find more room for the budget.
    pub(super) fn is_due_when_idle(&self, now: Duration) -> bool {
        let pause = |last: &Trim| IDLE_PAUSE.max(last.cost * COSTS_WHILE_STEADY);
        self.last.as_ref().is_none_or(|last| now >= last.end + pause(last))
    }
}

impl Trim {
    /// Zero if it is only noise. A lowered limit counts as growth.
    fn growth_bytes(&self, usage: Usage) -> u64 {
        let bytes = u64::try_from(self.best.slack() - usage.slack()).unwrap_or(0);
        if bytes < percent_of(usage.limit_bytes, MIN_GROWTH_PERCENT) { 0 } else { bytes }
    }
}
