//! Large entries that are read all the time, such as the filters of an LSM tree.
//!
//! Hits count once a tick, so dividing such an entry's count by its size would make it look worthless.
//! It keeps its highest counts only while it is read in nearly every tick, and is not evicted with those.

use super::TICKS_PER_CAPACITY;
use super::main_space::MainSpace;
use crate::raw::{AccessStamp, Header};

const BUSY_HITS: u8 = AccessStamp::MAX_HITS - 1;
const MAX_GAP: u32 = 2;
/// It stays busy through one pause of this length, as during a scan.
const MAX_PAUSE: u32 = TICKS_PER_CAPACITY;

#[inline]
pub(super) fn is_busy(entry: &Header, now: u32) -> bool {
    is_watched(entry) && entry.stamp().hits >= BUSY_HITS && entry.stamp().idle(now) <= MAX_PAUSE
}

/// The count of an entry of the sample, after its first hit in a tick.
pub(in crate::policy) fn count_hit(entry: &Header, before: AccessStamp, now: u32) -> u8 {
    let is_slowing =
        is_watched(entry) && before.idle(now) > MAX_GAP && before.hits >= BUSY_HITS - 1;
    if is_slowing { before.hits - 1 } else { (before.hits + 1).min(AccessStamp::MAX_HITS) }
}

/// Whether it is large, and its hits come to [`count_hit`]. All of about a thousandth of the cache do.
#[inline]
fn is_watched(entry: &Header) -> bool {
    MainSpace::is_large(entry) && entry.sample_rate().is_some()
}
