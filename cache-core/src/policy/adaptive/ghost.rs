//! What is remembered of an evicted key, in 32 bits.

use crate::raw::Touch;

/// From the top: 16 bits of the last read's tick, 11 of the eviction clock, 1 for where the entry
/// was, and 4 of hits.
#[derive(Clone, Copy)]
pub(super) struct Ghost(pub(super) u32);

impl Ghost {
    const CLOCK_MASK: u32 = (1 << 11) - 1;

    #[inline]
    pub(super) fn new(touch: Touch, was_in_main: bool, evicted_ticks: u64) -> Self {
        let clock = evicted_ticks as u32 & Self::CLOCK_MASK;
        Self(touch.tick << 16 | clock << 5 | u32::from(was_in_main) << 4 | u32::from(touch.hits))
    }

    #[inline]
    pub(super) fn touch(self, now: u32) -> Touch {
        let idle = now.wrapping_sub(self.0 >> 16) & 0xffff;
        Touch { tick: now.wrapping_sub(idle), hits: self.0 as u8 & Touch::MOST_HITS }
    }

    #[inline]
    pub(super) fn was_in_main(self) -> bool {
        self.0 >> 4 & 1 == 1
    }

    #[inline]
    pub(super) fn evicted_since(self, evicted_ticks: u64) -> u32 {
        (evicted_ticks as u32).wrapping_sub(self.0 >> 5) & Self::CLOCK_MASK
    }
}
