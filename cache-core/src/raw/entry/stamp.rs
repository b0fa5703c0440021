//! What hits leave in an entry for its policy, in one word.
//!
//! From the top: 1 bit that asks for the next hit to be reported, 22 of tick, 1 that is set until the first hit, 4 of sample rate and 4 of hits.
//! None of it decides anything about safety, so the model checkers need not interleave it.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// It lies above the tick, so a hit notices it with no further test.
const WATCHED: u32 = 1 << 31;
const TICK_SHIFT: u32 = 9;
const UNREAD: u32 = 1 << 8;
const RATE_SHIFT: u32 = 4;
const RATE: u32 = 0xf << RATE_SHIFT;
const HITS: u32 = 0xf;

/// When an entry was last used, on its cleaner's coarse clock, and how often.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct AccessStamp {
    pub(crate) tick: u32,
    pub(crate) hits: u8,
}

/// The chance with which an entry was chosen for a sample. A smaller chance is the greater rate.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SampleRate {
    halvings: u8,
}

/// What is left to do about a hit.
#[derive(PartialEq, Eq)]
#[must_use]
pub(crate) enum Hit {
    Recorded,
    /// The entry is in the safety net's sample or is watched, and has not been changed.
    Sampled,
}

#[derive(Default)]
pub(in crate::raw) struct AtomicStamp(AtomicU32);

impl AccessStamp {
    pub(crate) const MAX_HITS: u8 = HITS as u8;
    pub(crate) const TICK_MASK: u32 = !WATCHED >> TICK_SHIFT;

    /// Ticks since the last use.
    #[inline]
    pub(crate) fn idle(self, now: u32) -> u32 {
        ticks_between(self.tick, now)
    }

    #[inline]
    fn decode(bits: u32) -> Self {
        Self { tick: bits >> TICK_SHIFT & Self::TICK_MASK, hits: (bits & HITS) as u8 }
    }

    #[inline]
    fn encode(self) -> u32 {
        (self.tick & Self::TICK_MASK) << TICK_SHIFT | u32::from(self.hits)
    }
}

/// Ticks wrap. Another thread may have seen a tick later than `now`, which counts as no time ago.
#[inline]
pub(crate) fn ticks_between(earlier: u32, now: u32) -> u32 {
    const SKEW: u32 = 1 << 12;
    (now.wrapping_add(SKEW).wrapping_sub(earlier) & AccessStamp::TICK_MASK).saturating_sub(SKEW)
}

impl SampleRate {
    pub(crate) const MAX_HALVINGS: u8 = 31;

    /// A certainty, halved so many times.
    #[inline]
    pub(crate) fn halved(halvings: u8) -> Self {
        debug_assert!(halvings <= Self::MAX_HALVINGS);
        Self { halvings }
    }

    #[inline]
    pub(crate) fn includes(self, hash: u32) -> bool {
        hash <= u32::MAX >> self.halvings
    }

    /// How many entries this one stands for.
    pub(crate) fn weight(self) -> i64 {
        1 << self.halvings
    }
}

impl AtomicStamp {
    #[inline]
    pub(in crate::raw) fn get(&self) -> AccessStamp {
        AccessStamp::decode(self.0.load(Relaxed))
    }

    #[inline]
    pub(in crate::raw) fn set(&self, stamp: AccessStamp) {
        self.0.store(stamp.encode() | self.0.load(Relaxed) & (RATE | WATCHED), Relaxed);
    }

    #[inline]
    pub(in crate::raw) fn set_unread(&self, stamp: AccessStamp) {
        self.0.store(stamp.encode() | UNREAD, Relaxed);
    }

    #[inline]
    pub(in crate::raw) fn is_unread(&self) -> bool {
        self.0.load(Relaxed) & UNREAD != 0
    }

    #[inline]
    pub(in crate::raw) fn sample_rate(&self) -> Option<SampleRate> {
        let halvings = ((self.0.load(Relaxed) & RATE) >> RATE_SHIFT).checked_sub(1)?;
        Some(SampleRate { halvings: halvings as u8 })
    }

    pub(in crate::raw) fn set_sample_rate(&self, rate: SampleRate) {
        debug_assert!(u32::from(rate.halvings) < RATE >> RATE_SHIFT);
        self.0.fetch_or(u32::from(rate.halvings + 1) << RATE_SHIFT, Relaxed);
    }

    pub(in crate::raw) fn watch(&self) {
        self.0.fetch_or(WATCHED, Relaxed);
    }

    pub(in crate::raw) fn take_watch(&self) -> bool {
        self.0.load(Relaxed) & WATCHED != 0 && self.0.fetch_and(!WATCHED, Relaxed) & WATCHED != 0
    }

    #[inline]
    pub(in crate::raw) fn record_hit(&self, now: u32) -> Hit {
        let old = self.0.load(Relaxed);
        if old >> TICK_SHIFT == now {
            return Hit::Recorded;
        }
        if old & (RATE | WATCHED) != 0 {
            return Hit::Sampled;
        }
        self.0.store(now << TICK_SHIFT | ((old & HITS) + 1).min(HITS), Relaxed);
        Hit::Recorded
    }

    pub(in crate::raw) fn record_hit_once(
        &self,
        now: u32,
        count: impl FnOnce(AccessStamp) -> u8,
    ) -> Option<AccessStamp> {
        let old = self.0.load(Relaxed);
        let before = AccessStamp::decode(old);
        if before.idle(now) == 0 {
            return None;
        }
        let new = AccessStamp { tick: now, hits: count(before) }.encode() | old & (RATE | WATCHED);
        self.0.compare_exchange(old, new, Relaxed, Relaxed).is_ok().then_some(before)
    }
}
