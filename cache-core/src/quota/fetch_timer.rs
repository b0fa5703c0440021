//! What a value costs in a cache that has no loader.
//!
//! Its caller looks a key up, fetches the value and inserts it. So the time from some of the look-ups
//! that find nothing to the inserts of their keys, on any thread, is the time of a fetch.

use crate::policy::GhostId;
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize, Ordering::Relaxed};

const AWAITED_KEYS: usize = 16;
/// Their median is the estimate, so that an insert which came much later by chance does not count.
const RECENT_FETCHES: usize = 7;
/// Times are kept in 32 bits, which come round in four minutes.
const UNIT_NANOS: u64 = 64;

#[derive(Default)]
pub(crate) struct FetchTimer {
    /// A key's id, above the time of its look-up. Zero is empty.
    awaited: [AtomicU64; AWAITED_KEYS],
    /// Zero until that many have been timed.
    recent: [AtomicU32; RECENT_FETCHES],
    fetches: AtomicUsize,
    median: AtomicU32,
}

impl FetchTimer {
    pub(crate) fn note_absent(&self, id: GhostId, now: u64) {
        self.slot(id).store(u64::from(id.bits()) << 32 | u64::from(units(now)), Relaxed);
    }

    /// The usual nanoseconds of a fetch. `None` until one has been timed.
    #[inline]
    pub(crate) fn note_insert(&self, id: GhostId, now: impl FnOnce() -> u64) -> Option<u64> {
        let awaited = self.slot(id).load(Relaxed);
        if (awaited >> 32) as u32 == id.bits() {
            self.slot(id).store(0, Relaxed);
            self.add_fetch(units(now()).wrapping_sub(awaited as u32));
        }
        let median = self.median.load(Relaxed);
        (median > 0).then(|| u64::from(median) * UNIT_NANOS)
    }

    #[cold]
    fn add_fetch(&self, units: u32) {
        self.recent[self.fetches.fetch_add(1, Relaxed) % RECENT_FETCHES]
            .store(units.max(1), Relaxed);
        let mut recent = self.recent.each_ref().map(|units| units.load(Relaxed));
        recent.sort_unstable();
        let untimed = recent.partition_point(|&units| units == 0);
        self.median.store(recent[(untimed + RECENT_FETCHES - 1) / 2], Relaxed);
    }

    fn slot(&self, id: GhostId) -> &AtomicU64 {
        &self.awaited[id.low_bits() % AWAITED_KEYS]
    }
}

fn units(nanos: u64) -> u32 {
    (nanos / UNIT_NANOS) as u32
}

#[test]
fn a_late_insert_does_not_move_the_estimate() {
    let (timer, id) = (FetchTimer::default(), GhostId::new(1, 1));
    assert_eq!(timer.note_insert(id, || 0), None);
    for nanos in [6400, 60_000_000_000, 6400] {
        timer.note_absent(id, 0);
        assert_eq!(timer.note_insert(id, || nanos), Some(6400));
    }
}
