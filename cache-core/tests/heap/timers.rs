//! A counting allocator confirms what a time to live or to idle adds to an entry.

use cache_core::{Cache, Expiry};
use std::time::Duration;
use testkit::heap::Meter;

const ROOM: u32 = 20_000;
const HOUR: Duration = Duration::from_secs(3600);

/// The heap of a full cache whose entries have been evicted and overwritten in no order, and what
/// is left of it after a `clear`.
fn bytes_per_entry(expiry: Option<Expiry<u32, u64>>) -> (f64, f64) {
    let (meter, mut rng) = (Meter::start(), fastrand::Rng::with_seed(1));
    let mut cache = Cache::<u64>::with_entry_limit(ROOM.into());
    if let Some(expiry) = expiry {
        cache = cache.with_expiry(expiry);
    }
    for _ in 0..20 * ROOM {
        cache.insert(rng.u32(..2 * ROOM), 0, 0);
        cache.get_if_present(rng.u32(..ROOM));
    }
    let full = meter.bytes() as f64 / f64::from(ROOM);
    cache.clear();
    (full, meter.bytes() as f64 / f64::from(ROOM))
}

#[test]
fn a_timer_and_its_slot_take_under_27_bytes() {
    let (plain, plain_left) = bytes_per_entry(None);
    for expiry in [Expiry::new().after_write(HOUR), Expiry::new().after_read(HOUR)] {
        let (full, left) = bytes_per_entry(Some(expiry));
        assert!(full - plain < 27.0, "{full} against {plain}");
        assert!(left - plain_left < 1.0, "{left} against {plain_left}");
    }
}
