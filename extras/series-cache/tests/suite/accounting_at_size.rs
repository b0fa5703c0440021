//! The accounted bytes are the allocator's while the table and its series grow and shrink.

use series_cache::SeriesCache;
use testkit::heap::Meter;

#[test]
fn a_small_cache_that_is_raised_and_emptied_is_small_again() {
    let meter = Meter::start_on_this_thread();
    let mut rng = fastrand::Rng::with_seed(1);
    let mut cache = SeriesCache::<u64>::new(32 << 10).age_every(5_000);
    let empty = cache.bytes();
    assert_eq!(cache.set_limit(1 << 30).count(), 0);
    for key in 0..30_000u32 {
        drop(cache.insert("wide", key.to_le_bytes(), 0, &[0]).unwrap());
        drop(cache.insert("long", "scattered", rng.u64(..1 << 60), &[0]).unwrap());
        assert_eq!(cache.bytes() as i64, meter.bytes());
    }
    assert!((0..30_000u32).all(|key| cache.get("wide", key.to_le_bytes()).is_some()));
    for _ in 0..30_001 {
        assert!(cache.pop().is_some());
        assert_eq!(cache.bytes() as i64, meter.bytes());
    }
    assert_eq!((cache.len(), cache.bytes()), (0, empty));
}
