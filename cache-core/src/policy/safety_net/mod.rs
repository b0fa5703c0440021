//! Keeps the adaptive policies close to LRU wherever LRU would do better, whatever the workload.
//!
//! A [shadow](ShadowLru) says of a sample of the reads whether an LRU would have hit. A *regret* is a
//! miss where it would have, and a *gain* is the opposite. Their difference adds up to a [`Debt`] in
//! hits, and one in bytes. The larger debt sets how long an entry must have been idle before it can
//! be evicted: from no time at all, to as long as the LRU would have kept it.
//!
//! Values that are written before anyone asks for them add to the debts too. There may be no loader
//! to bring one back, so a regret would come too late.

mod debt;
mod look_ups;
mod shadow;

pub(crate) use look_ups::{Answer, LookUps};
pub(super) use shadow::MAX_REACH;

use super::adaptive::busy;
use super::{Aim, GhostId, Sample};
use crate::raw::{Header, SampleRate};
use crossbeam_utils::CachePadded;
use debt::{Debt, Event};
use look_ups::Refills;
use shadow::{ShadowLru, Verdict};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// The part of LRU's misses by which the policy may exceed them, in hits and in bytes. Without some
/// allowance it could never leave LRU to find out whether it can do better.
const HITS_ALLOWANCE: f64 = 0.015;
const BYTES_ALLOWANCE: f64 = 0.1;
const KEYS_PER_CAPACITY: u32 = 512;
/// Even the smallest values are sampled this often, since they count as much as any in hits.
const MAX_HALVINGS: u8 = 8;
/// No load brings in less than an entry's header, whatever size it claims.
pub(super) const MIN_MISS_BYTES: u64 = size_of::<Header>() as u64;

/// Shared by the shards of a cleaner. It takes no lock.
pub(crate) struct SafetyNet {
    min_idle: CachePadded<AtomicU32>,
    shadow: ShadowLru,
    hits: Debt,
    bytes: Debt,
    refills: CachePadded<Refills>,
}

/// Why an entry is being admitted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    /// A read did not find it.
    Miss,
    /// It was inserted, and its thread had not just looked for it.
    Insert,
    /// It says nothing about the policy, as with an overwrite or a scan.
    Neutral,
}

impl SafetyNet {
    pub(super) fn new() -> Self {
        Self {
            min_idle: CachePadded::default(),
            shadow: ShadowLru::new(),
            hits: Debt::new(HITS_ALLOWANCE),
            bytes: Debt::new(BYTES_ALLOWANCE),
            refills: CachePadded::default(),
        }
    }

    /// An entry that was used less than so many ticks ago is evicted only if all are.
    #[inline]
    pub(crate) fn min_idle(&self) -> u32 {
        self.min_idle.load(Relaxed)
    }

    pub(super) fn set_capacity(&self, capacity: u64) {
        self.shadow.set_capacity(capacity);
    }

    /// Weighs what has been counted. The thread that made the clock tick calls this.
    #[cold]
    pub(super) fn tick(&self, aim: Aim, now: u32) {
        self.shadow.evict(now);
        let (in_hits, in_bytes) = (self.hits.update(), self.bytes.update());
        let debt = if aim == Aim::Hits { in_hits.max(in_bytes) } else { in_bytes };
        let min_idle = (debt.max(0.0) * (self.shadow.reach(now) + 1) as f64).ceil() as u32;
        if min_idle != self.min_idle() {
            self.min_idle.store(min_idle, Relaxed);
        }
    }

    /// Notes an entry that has been stamped with the present tick. `last_used` is from its ghost.
    #[inline(always)]
    pub(super) fn note_admission(&self, admitted: Admitted<'_>, capacity: u64) {
        let Admitted { entry, id, origin, now, .. } = admitted;
        let is_refill = origin == Origin::Insert && self.refills.is_refill(id, now);
        let sample =
            Sample::new(KEYS_PER_CAPACITY.into(), capacity).with_max_halvings(MAX_HALVINGS);
        if let Some(rate) = sample.rate(id, entry.charge()) {
            self.count_admission(admitted, rate, is_refill);
        }
    }

    #[inline(never)]
    fn count_admission(&self, admitted: Admitted<'_>, rate: SampleRate, is_refill: bool) {
        let Admitted { entry, origin, last_used, now, .. } = admitted;
        let event = match origin {
            Origin::Miss if self.would_hit(last_used, now) => Some(Event::Regret),
            Origin::Miss => Some(Event::CommonMiss),
            // If it was a regret, the look-up has been counted as one.
            Origin::Insert if is_refill => Some(Event::CommonMiss),
            Origin::Insert => Some(Event::BlindWrite),
            Origin::Neutral => None,
        };
        if let Some(event) = event {
            self.count(event, rate.weight(), entry.charge());
        }
        entry.set_sample_rate(rate);
        self.shadow.touch(sampled_bytes(entry, rate), last_used, now);
    }

    /// Records a hit on an entry of the sample, in place of [`Header::record_hit`].
    pub(crate) fn record_hit(&self, entry: &Header, now: u32) {
        let Some(rate) = entry.sample_rate() else { return };
        let count = |before| busy::count_hit(entry, before, now);
        let Some(before) = entry.record_hit_once(now, count) else { return };
        if self.shadow.verdict(before.tick, now) == Verdict::Miss {
            self.count(Event::Gain, rate.weight(), entry.charge());
        }
        self.shadow.touch(sampled_bytes(entry, rate), Some(before.tick), now);
    }

    /// Notes an entry that an LRU would have lost too: one that was removed, or has expired.
    #[inline]
    pub(super) fn note_removal(&self, entry: &Header, now: u32) {
        if let Some(rate) = entry.sample_rate() {
            self.shadow.remove(sampled_bytes(entry, rate), entry.stamp().tick, now);
        }
    }

    /// Counts `weight` look-ups that found nothing, for a key that has a ghost. A negative weight
    /// takes them back.
    pub(super) fn count_look_ups(&self, weight: i64, charge: u64, last_used: u32, now: u32) {
        if self.would_hit(Some(last_used), now) {
            self.count(Event::Regret, weight, charge);
        }
    }

    /// Watches for an insert of a key that a look-up did not find.
    pub(super) fn await_refill(&self, id: GhostId) {
        self.refills.expect(id);
    }

    pub(super) fn has_seen_refills(&self, now: u32) -> bool {
        self.refills.are_recent(now)
    }

    fn would_hit(&self, last_used: Option<u32>, now: u32) -> bool {
        last_used.is_some_and(|tick| self.shadow.verdict(tick, now) == Verdict::Hit)
    }

    fn count(&self, event: Event, weight: i64, charge: u64) {
        self.hits.count(event, weight);
        self.bytes.count(event, weight * charge.max(MIN_MISS_BYTES).cast_signed());
    }
}

/// The bytes that an entry of the sample stands for.
fn sampled_bytes(entry: &Header, rate: SampleRate) -> i64 {
    rate.weight() * entry.charge().cast_signed()
}

/// An entry that is joining the policy.
#[derive(Clone, Copy)]
pub(super) struct Admitted<'a> {
    pub(super) entry: &'a Header,
    pub(super) id: GhostId,
    pub(super) origin: Origin,
    /// The tick in its key's ghost.
    pub(super) last_used: Option<u32>,
    pub(super) now: u32,
}
