//! What an LRU of the same capacity would hold, without a list of its keys.
//!
//! An LRU holds exactly the keys that were used since some moment, its *horizon*. Entries and ghosts
//! know the tick of their last use, so the horizon alone says whether it would have hit. To find the
//! horizon, the shadow adds up the bytes that were last used in each tick, and drops the oldest tick
//! whenever the sum passes the capacity.
//!
//! Nothing takes a lock. A race, or a key that comes back with another size, leaves one tick's sum
//! wrong until that tick is dropped.

use crate::raw::ticks_between;
use std::sync::atomic::{AtomicI64, AtomicU32, AtomicU64, Ordering::Relaxed};

/// The horizon is never further back than this, which is three and a half turnovers.
pub(in crate::policy) const MAX_REACH: u32 = 112;
/// One admission can advance the clock by a turnover before the horizon follows.
const RING_LEN: usize = 256;

pub(super) struct ShadowLru {
    capacity: AtomicU64,
    /// The oldest tick that it holds.
    horizon: AtomicU32,
    /// The sum of `bytes_by_tick`.
    bytes: AtomicI64,
    bytes_by_tick: [AtomicI64; RING_LEN],
}

/// What a read of some key would be in the LRU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Hit,
    /// It holds some of the keys of that tick, and not all.
    Unsure,
    Miss,
}

impl ShadowLru {
    pub(super) fn new() -> Self {
        Self {
            capacity: AtomicU64::new(0),
            horizon: AtomicU32::new(0),
            bytes: AtomicI64::new(0),
            bytes_by_tick: std::array::from_fn(|_| AtomicI64::new(0)),
        }
    }

    pub(super) fn set_capacity(&self, capacity: u64) {
        if self.capacity.load(Relaxed) != capacity {
            self.capacity.store(capacity, Relaxed);
        }
    }

    /// The longest time, in ticks, that a key which it is sure to hold has been idle.
    pub(super) fn reach(&self, now: u32) -> u32 {
        ticks_between(self.horizon.load(Relaxed), now)
    }

    pub(super) fn verdict(&self, last_used: u32, now: u32) -> Verdict {
        let (idle, reach) = (ticks_between(last_used, now), self.reach(now));
        // The present tick is never dropped, even if it does not fit.
        let overflows = reach == 0 && self.is_over_capacity();
        if idle <= reach && !overflows {
            Verdict::Hit
        } else if idle <= reach + 1 {
            Verdict::Unsure
        } else {
            Verdict::Miss
        }
    }

    /// Notes a use of a key, which it may hold already.
    pub(super) fn touch(&self, bytes: i64, last_used: Option<u32>, now: u32) {
        self.bytes_of(now).fetch_add(bytes, Relaxed);
        if let Some(tick) = last_used
            && self.holds(tick, now)
        {
            self.bytes_of(tick).fetch_sub(bytes, Relaxed);
        } else {
            self.bytes.fetch_add(bytes, Relaxed);
            self.evict(now);
        }
    }

    pub(super) fn remove(&self, bytes: i64, last_used: u32, now: u32) {
        if self.holds(last_used, now) {
            self.bytes_of(last_used).fetch_sub(bytes, Relaxed);
            self.bytes.fetch_sub(bytes, Relaxed);
        }
    }

    /// Drops the oldest ticks until the rest fit.
    pub(super) fn evict(&self, now: u32) {
        loop {
            let horizon = self.horizon.load(Relaxed);
            let reach = ticks_between(horizon, now);
            if reach == 0 || reach <= MAX_REACH && !self.is_over_capacity() {
                return;
            }
            let next = horizon.wrapping_add(1);
            let moved = self.horizon.compare_exchange(horizon, next, Relaxed, Relaxed);
            if moved.is_ok() {
                self.bytes.fetch_sub(self.bytes_of(horizon).swap(0, Relaxed), Relaxed);
            }
        }
    }

    fn holds(&self, tick: u32, now: u32) -> bool {
        ticks_between(tick, now) <= self.reach(now)
    }

    fn is_over_capacity(&self) -> bool {
        self.bytes.load(Relaxed).max(0).cast_unsigned() > self.capacity.load(Relaxed)
    }

    fn bytes_of(&self, tick: u32) -> &AtomicI64 {
        &self.bytes_by_tick[tick as usize % RING_LEN]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One key of 10 bytes in each of the ticks `0..=now`, with room for 5.
    fn shadow(now: u32) -> ShadowLru {
        let shadow = ShadowLru::new();
        shadow.set_capacity(50);
        (0..=now).for_each(|tick| shadow.touch(10, None, tick));
        shadow
    }

    #[test]
    fn it_holds_the_latest_ticks_that_fit() {
        let shadow = shadow(1000);
        let verdicts = [1000, 996, 995, 994].map(|tick| shadow.verdict(tick, 1000));
        assert_eq!(verdicts, [Verdict::Hit, Verdict::Hit, Verdict::Unsure, Verdict::Miss]);
    }

    #[test]
    fn a_hit_takes_no_room_and_a_removal_frees_some() {
        let shadow = shadow(9);
        shadow.touch(10, Some(7), 10);
        shadow.remove(10, 8, 10);
        shadow.touch(10, None, 10);
        assert_eq!(shadow.reach(10), 5);
        shadow.touch(10, Some(2), 10);
        assert_eq!(shadow.reach(10), 4);
    }
}
