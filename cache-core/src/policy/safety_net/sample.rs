//! Which keys the shadow follows.
//!
//! They are chosen by hash, with a chance in proportion to their size. So the sample has the same
//! precision in bytes whatever the sizes are, and a value that matters by itself is always in it.

use crate::policy::GhostId;
use crate::raw::{Header, SampleRate};

/// A capacity's worth of keys has about this many in the sample, within a factor of two.
pub(super) const KEYS_PER_CAPACITY: u32 = 512;

/// `None` if the key is not in the sample.
#[inline]
pub(super) fn rate(id: GhostId, charge: u64, capacity: u64) -> Option<SampleRate> {
    let always_sampled = capacity / u64::from(KEYS_PER_CAPACITY);
    let halvings = charge.leading_zeros().saturating_sub(always_sampled.leading_zeros());
    let rate = SampleRate::halved(halvings);
    rate.includes(id.bits()).then_some(rate)
}

/// The bytes that an entry of the sample stands for.
pub(super) fn bytes(entry: &Header, rate: SampleRate) -> i64 {
    rate.weight() * entry.charge().cast_signed()
}

#[test]
fn the_sample_stands_for_all_the_bytes_at_any_size() {
    const CAPACITY: u64 = 64 << 20;
    for charge in [100, 4096, 70_000, 4 << 20] {
        let keys = 0..(CAPACITY / charge) as u32;
        let rates = keys.filter_map(|key| rate(GhostId::new(1, key), charge, CAPACITY));
        let estimate: i64 = rates.map(|rate| rate.weight() * charge.cast_signed()).sum();
        assert!((estimate as f64 / CAPACITY as f64 - 1.0).abs() < 0.02, "{charge}: {estimate}");
    }
}
