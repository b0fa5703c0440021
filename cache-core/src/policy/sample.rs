//! Which keys stand for all the others: in the safety net, and in the curves.
//!
//! They are chosen by hash, with a chance in proportion to their size. So a sample has the same
//! precision in bytes whatever the sizes are, and a value that matters by itself is always in it. Each
//! user picks a density, and a denser sample has all the keys of a sparser one.

use super::GhostId;
use crate::raw::SampleRate;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Sample {
    /// The number of bits in the smallest charge that is always sampled.
    certain_bits: u8,
    max_halvings: u8,
}

impl Sample {
    /// So many `bytes` of entries have about that many `keys` in it, within a factor of two.
    #[inline]
    pub(crate) fn new(keys: u64, bytes: u64) -> Self {
        Self { certain_bits: bits(bytes / keys), max_halvings: SampleRate::MAX_HALVINGS }
    }

    /// However small a value is, its chance is halved no more often than this.
    #[inline]
    pub(crate) fn with_max_halvings(self, halvings: u8) -> Self {
        Self { max_halvings: halvings.min(SampleRate::MAX_HALVINGS), ..self }
    }

    /// `None` if the key is not in the sample.
    #[inline]
    pub(crate) fn rate(self, id: GhostId, charge: u64) -> Option<SampleRate> {
        let rate = self.rate_of_size(charge);
        rate.includes(id.bits()).then_some(rate)
    }

    #[inline]
    pub(crate) fn rate_of_size(self, charge: u64) -> SampleRate {
        SampleRate::halved(self.certain_bits.saturating_sub(bits(charge)).min(self.max_halvings))
    }

    /// For a key of unknown size. `None` unless it is in the sample at every size.
    #[inline]
    pub(crate) fn least_rate(self, id: GhostId) -> Option<SampleRate> {
        let rate = SampleRate::halved(self.max_halvings);
        rate.includes(id.bits()).then_some(rate)
    }

    /// One with half as many keys.
    pub(crate) fn sparser(self) -> Self {
        let certain_bits = self.certain_bits.saturating_add(1);
        Self { certain_bits, ..self }.with_max_halvings(self.max_halvings + 1)
    }

    /// Follows `wanted` at once where that is sparser. A denser sample starts with keys that it knows
    /// nothing of, so it waits until the gap is wide.
    pub(crate) fn approach(self, wanted: Self) -> Self {
        let step = |own: u8, wanted: u8| {
            if own.saturating_sub(wanted) > 2 { wanted } else { own.max(wanted) }
        };
        Self {
            certain_bits: step(self.certain_bits, wanted.certain_bits),
            max_halvings: step(self.max_halvings, wanted.max_halvings),
        }
    }

    pub(crate) fn to_bits(self) -> u16 {
        u16::from_le_bytes([self.certain_bits, self.max_halvings])
    }

    #[inline]
    pub(crate) fn from_bits(bits: u16) -> Self {
        let [certain_bits, max_halvings] = bits.to_le_bytes();
        Self { certain_bits, max_halvings }
    }
}

#[inline]
fn bits(number: u64) -> u8 {
    (u64::BITS - number.leading_zeros()) as u8
}

#[test]
fn the_sample_stands_for_all_the_bytes_at_any_size() {
    const CAPACITY: u64 = 64 << 20;
    let sample = Sample::new(512, CAPACITY).with_max_halvings(8);
    for charge in [100, 4096, 70_000, 4 << 20] {
        let keys = 0..(CAPACITY / charge) as u32;
        let rates = keys.filter_map(|key| sample.rate(GhostId::new(1, key), charge));
        let estimate: i64 = rates.map(|rate| rate.weight() * charge.cast_signed()).sum();
        assert!((estimate as f64 / CAPACITY as f64 - 1.0).abs() < 0.02, "{charge}: {estimate}");
    }
}
