//! Giving memory back does not first take more.

use cache_core::Cache;
use testkit::heap::Meter;

#[test]
fn the_heap_stays_within_the_limit_while_a_cache_empties() {
    const LIMIT: u64 = 16 << 20;
    let steps: [fn(&Cache<u64>); 3] = [
        |cache| cache.clear(),
        |cache| assert!(cache.remove_if(|key, _| key % 8 != 0) > 100_000),
        |cache| cache.layer().budget().set_limit(LIMIT / 8),
    ];
    for (step, has_listener) in steps.into_iter().flat_map(|step| [(step, false), (step, true)]) {
        let meter = Meter::start();
        let mut cache = Cache::<u64>::with_limit(LIMIT);
        if has_listener {
            cache = cache.with_listener(|_, _, _| ());
        }
        (0..200_000).for_each(|key| drop(cache.insert(key, 0, 0)));
        step(&cache);
        assert!(meter.peak() as u64 <= LIMIT, "{} at the peak", meter.peak());
        assert!(meter.bytes() as u64 <= LIMIT / 7, "{} afterwards", meter.bytes());
    }
}
