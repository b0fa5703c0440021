//! Look-ups that find nothing and load nothing.
//!
//! Often the caller's next step is to insert that key, and the two then count as one load. Of the
//! other look-ups, one in a few is a *probe*: the key's ghost says whether it was a regret. The
//! probes also show whether keys are inserted later or by other threads, as async callers do.

use super::KEYS_PER_CAPACITY;
use crate::policy::{GhostId, TICKS_PER_CAPACITY};
use crate::raw::ticks_between;
use crate::util::FIBONACCI;
use crate::util::sync::thread_local;
use std::cell::Cell;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// While probes tell nothing they get rarer, up to a period of about two ticks in this range.
const MIN_IDLE_PERIOD: usize = 64;
const MAX_PERIOD: usize = 512;
/// How many probes are watched for an insert of their key.
const AWAITED_KEYS: usize = 64;
/// After one such insert, all count as answers to look-ups for so long.
const REFILL_TICKS: u32 = TICKS_PER_CAPACITY / 2;

/// What one thread remembers of its look-ups, in any cache.
pub(crate) struct LookUps {
    /// The hash of the last one's key, until that is inserted.
    last_hash: Cell<u64>,
    /// Look-ups to go before the next probe.
    countdown: Cell<u32>,
    period: Cell<u32>,
    last_probe: Cell<Option<(u32, Probe)>>,
}

/// A look-up that stands for `weight` of them.
#[derive(Clone, Copy)]
pub(crate) struct Probe {
    pub(in crate::policy) weight: u32,
}

/// How an insert relates to its thread's last look-up.
pub(crate) enum Answer {
    Unrelated,
    Answers,
    /// That has been counted as a probe, and should not have been.
    AnswersProbe(Probe),
}

const NO_HASH: u64 = u64::MAX;

thread_local! {
    static LOOK_UPS: LookUps = const {
        LookUps {
            last_hash: Cell::new(NO_HASH),
            countdown: Cell::new(0),
            period: Cell::new(1),
            last_probe: Cell::new(None),
        }
    };
}

impl LookUps {
    /// Notes a look-up that found nothing, and says whether it is to be a [probe](Self::probe).
    #[inline(always)]
    pub(crate) fn note_absent(hash: u32) -> bool {
        LOOK_UPS.with(|this| {
            this.last_hash.set(hash.into());
            let (countdown, is_due) = this.countdown.get().overflowing_sub(1);
            this.countdown.set(countdown);
            is_due
        })
    }

    /// Has `count` count the probe that is due, in a cleaner of so many entries. It says whether
    /// probes are telling it anything.
    pub(in crate::policy) fn probe(hash: u32, entries: usize, count: impl FnOnce(Probe) -> bool) {
        LOOK_UPS.with(|this| {
            let probe = Probe { weight: this.period.get() };
            let is_useful = count(probe);
            let min = (entries / KEYS_PER_CAPACITY as usize).clamp(1, MAX_PERIOD) as u32;
            let max =
                (2 * entries / TICKS_PER_CAPACITY as usize).clamp(MIN_IDLE_PERIOD, MAX_PERIOD);
            let period = if is_useful { min } else { (probe.weight + 2).clamp(min, max as u32) };
            // A fixed period could fall in step with the workload.
            let jitter = (u64::from(hash).wrapping_mul(FIBONACCI) >> 63) as u32;
            let period = (period - jitter).max(1);
            this.period.set(period);
            this.countdown.set(period - 1);
            this.last_probe.set(Some((hash, probe)));
        });
    }

    /// Notes an insert of a key that was absent.
    #[inline]
    pub(crate) fn note_insert(hash: u32) -> Answer {
        LOOK_UPS.with(|this| {
            if this.last_hash.get() != u64::from(hash) {
                return Answer::Unrelated;
            }
            this.last_hash.set(NO_HASH);
            match this.last_probe.take() {
                Some((probed, probe)) if probed == hash => {
                    // Its place goes to the look-up after the next one that is left unanswered.
                    this.period.set(probe.weight);
                    this.countdown.set(1);
                    Answer::AnswersProbe(probe)
                }
                _ => {
                    this.countdown.set(this.countdown.get() + 1);
                    Answer::Answers
                }
            }
        })
    }
}

/// Tells inserts that answer an earlier look-up, on any thread, from blind writes.
pub(super) struct Refills {
    awaited: [AtomicU32; AWAITED_KEYS],
    /// The tick of the last insert of an awaited key.
    last_seen: AtomicU32,
}

impl Refills {
    pub(super) fn expect(&self, id: GhostId) {
        self.slot(id).store(id.bits(), Relaxed);
    }

    /// Whether an insert is likely to answer a look-up.
    #[inline]
    pub(super) fn is_refill(&self, id: GhostId, now: u32) -> bool {
        if self.slot(id).load(Relaxed) == id.bits() {
            self.slot(id).store(0, Relaxed);
            self.last_seen.store(now, Relaxed);
        }
        self.are_recent(now)
    }

    #[inline]
    pub(super) fn are_recent(&self, now: u32) -> bool {
        ticks_between(self.last_seen.load(Relaxed), now) < REFILL_TICKS
    }

    #[inline]
    fn slot(&self, id: GhostId) -> &AtomicU32 {
        &self.awaited[id.low_bits() % AWAITED_KEYS]
    }
}

impl Default for Refills {
    fn default() -> Self {
        let last_seen = AtomicU32::new(REFILL_TICKS.wrapping_neg());
        Self { awaited: [const { AtomicU32::new(0) }; AWAITED_KEYS], last_seen }
    }
}
