//! What is remembered of an evicted key, in 32 bits.

use crate::raw::{AccessStamp, Header};

/// From the top: 13 bits of the last use's tick, 6 of the charge's logarithm, 8 of the eviction
/// clock, 1 for where the entry was, and 4 of hits.
#[derive(Clone, Copy)]
pub(in crate::policy) struct Ghost(pub(in crate::policy) u32);

const TICK_SHIFT: u32 = 19;
const CHARGE_SHIFT: u32 = 13;
const CLOCK_SHIFT: u32 = 5;
const WAS_IN_MAIN: u32 = 1 << 4;

impl Ghost {
    #[inline]
    pub(super) fn new(entry: &Header, was_in_main: bool, evicted_ticks: u64) -> Self {
        let AccessStamp { tick, hits } = entry.stamp();
        let charge = (entry.charge() | 1).ilog2() << CHARGE_SHIFT;
        let clock = u32::from(evicted_ticks as u8) << CLOCK_SHIFT;
        let place = if was_in_main { WAS_IN_MAIN } else { 0 };
        Self(tick << TICK_SHIFT | charge | clock | place | u32::from(hits))
    }

    #[inline]
    pub(in crate::policy) fn stamp(self, now: u32) -> AccessStamp {
        let idle = now.wrapping_sub(self.0 >> TICK_SHIFT) & u32::MAX >> TICK_SHIFT;
        AccessStamp { tick: now.wrapping_sub(idle), hits: self.0 as u8 & AccessStamp::MAX_HITS }
    }

    /// Off by up to a half.
    pub(in crate::policy) fn charge(self) -> u64 {
        (3 << ((self.0 >> CHARGE_SHIFT) % u64::BITS)) / 2
    }

    #[inline]
    pub(super) fn was_in_main(self) -> bool {
        self.0 & WAS_IN_MAIN != 0
    }

    #[inline]
    pub(super) fn evicted_since(self, evicted_ticks: u64) -> u32 {
        (evicted_ticks as u8).wrapping_sub((self.0 >> CLOCK_SHIFT) as u8).into()
    }
}
