//! A layer's counters are not charged, so they must stay small however many threads count.

use cache_core::{Cache, Cleaner};
use std::sync::Barrier;
use testkit::heap::Meter;

const THREADS: usize = 200;

#[test]
fn many_threads_in_many_layers_lose_no_count_and_take_little() {
    let (meter, cleaner) = (Meter::start(), Cleaner::new(1 << 20));
    let caches: Vec<Cache<()>> =
        (0..500).map(|n| Cache::new(&cleaner.layer(&n.to_string()))).collect();
    let all_alive = Barrier::new(THREADS);
    let read = || {
        caches.iter().for_each(|cache| drop(cache.get_if_present(0)));
        all_alive.wait();
        (0..999).for_each(|_| drop(caches[0].get_if_present(0)));
    };
    std::thread::scope(|scope| (0..THREADS).for_each(|_| drop(scope.spawn(read))));
    assert!(meter.bytes() < 500 * (6 << 10), "{} bytes", meter.bytes());
    let misses = [0, 499].map(|index| caches[index].layer().stats().misses as usize);
    assert_eq!(misses, [1000 * THREADS, THREADS]);
}
