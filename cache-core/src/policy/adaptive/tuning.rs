//! The constants that differ between aiming for hits and aiming for bytes. They come from replaying
//! the traces of the benchmarks.

use super::TICKS_PER_CAPACITY;

/// What the policy makes the most of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::policy) enum Aim {
    Hits,
    Bytes,
}

pub(super) struct Tuning {
    /// Entries sampled when the last weakest has been evicted, and when it is still there.
    pub(super) first_samples: usize,
    pub(super) further_samples: usize,
    /// A key that returns within so many ticks of eviction would have been saved by a small shift.
    pub(super) near_miss: u32,
    /// With no evidence either way, as in a loop, the window fades by this much a tick.
    pub(super) window_fade: f32,
    /// As a part of the capacity. In a small window, the victim's memory is still warm for the next load.
    pub(super) min_window: f32,
}

impl Aim {
    #[inline]
    pub(super) fn tuning(self) -> Tuning {
        match self {
            Self::Hits => Tuning {
                first_samples: 6,
                further_samples: 1,
                near_miss: TICKS_PER_CAPACITY / 8,
                window_fade: 1.0 / 512.0,
                min_window: 0.005,
            },
            // Misses that cost by the byte are dear enough to pay for a longer search.
            Self::Bytes => Tuning {
                first_samples: 16,
                further_samples: 6,
                near_miss: TICKS_PER_CAPACITY / 16,
                window_fade: 1.0 / 32.0,
                min_window: 0.015,
            },
        }
    }

    /// What an entry's size counts against it.
    #[inline]
    pub(super) fn cost(self, charge: u64) -> f32 {
        let size = charge.max(1).cast_signed() as f32;
        match self {
            Self::Hits => size,
            // Size would cancel out, but in traces of disks large reads repeat a little more surely.
            Self::Bytes => size.sqrt().sqrt().recip(),
        }
    }
}
