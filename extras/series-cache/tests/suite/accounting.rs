//! The accounted bytes are the allocator's.

use series_cache::SeriesCache;
use testkit::heap::Meter;

#[test]
fn bytes_agree_with_a_counting_allocator() {
    let meter = Meter::start_on_this_thread();
    let (mut rng, mut cache) =
        (fastrand::Rng::with_seed(1), SeriesCache::<[u64; 2]>::new(1 << 20).age_every(1000));
    for _ in 0..200_000 {
        let key = &[rng.u8(..); 50][..[3, 50][rng.usize(..2)]];
        let offset = rng.u64(..500) + (rng.u64(..2) << 60);
        drop(cache.insert("bucket", key, offset, &[[0; 2]; 9][..rng.usize(..9)]).unwrap());
        if rng.u32(..5000) == 0 {
            drop(cache.drain());
        }
        assert_eq!(cache.bytes() as i64, meter.bytes());
    }
    assert!(meter.peak() > 1 << 20, "the limit was never reached");
}
