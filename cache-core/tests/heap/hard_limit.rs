//! A counting allocator confirms the limit.

use cache_core::{Cache, Cleaner, Policy, Reader};
use testkit::heap::Meter;

const LIMIT: usize = 64 << 20;
const LARGEST: usize = 4 << 20;

/// Two threads each load the limit's worth of 512-byte values, then five times it of larger ones.
fn flood(cache: &Cache<Vec<u8>>) {
    let work = |thread: u32| {
        let (mut rng, reader, mut loaded) =
            (fastrand::Rng::with_seed(thread.into()), Reader::new(), 0);
        for key in (10 + thread..).step_by(2) {
            let size = if loaded < LIMIT { 512 } else { (16 << 10) << rng.u32(0..=8) };
            assert_eq!(
                reader.get(cache, key, || (Vec::with_capacity(size), size)).capacity(),
                size
            );
            loaded += size;
            if loaded > 6 * LIMIT {
                break;
            }
        }
    };
    std::thread::scope(|scope| (0..2).for_each(|thread| drop(scope.spawn(move || work(thread)))));
}

#[test]
fn the_peak_heap_is_within_the_limit_even_with_a_parked_reader() {
    for (&policy, is_parked) in
        Policy::ALL.iter().flat_map(|policy| [(policy, false), (policy, true)])
    {
        let meter = Meter::start();
        let cache = Cache::new(&Cleaner::with_policy(LIMIT as u64, policy).layer("values"));
        cache.insert(0, vec![7; 512], 512);
        let reader = Reader::new();
        let parked = is_parked.then(|| reader.get(&cache, 0, || unreachable!()));
        cache.remove(0);
        flood(&cache);
        let peak = meter.peak() as usize;
        assert!(
            (LIMIT * 9 / 10..=LIMIT + LIMIT / 20 + 2 * LARGEST).contains(&peak),
            "{policy}: {peak}"
        );
        assert!(cache.layer().budget().stats().awaiting_reclaim_bytes <= 64 << 10);
        assert!(parked.is_none_or(|value| *value == [7; 512]));
    }
}

#[test]
fn the_charge_covers_the_bookkeeping_of_tiny_sparse_entries() {
    for &policy in Policy::ALL {
        let meter = Meter::start();
        let cache = Cache::<u64>::new(&Cleaner::with_policy(8 << 20, policy).layer("values"));
        let mut rng = fastrand::Rng::with_seed(1);
        for limit in [8 << 20, 3 << 20] {
            cache.layer().budget().set_limit(limit);
            for _ in 0..400_000 {
                let key = rng.u32(..200_000).wrapping_mul(0x9e37_79b9);
                drop(if rng.u32(..10) == 0 {
                    cache.remove(key)
                } else {
                    Some(cache.get(key, || (0, 0)))
                });
                assert!(meter.bytes() <= limit as i64, "{policy}: {}", meter.bytes());
            }
        }
    }
}

#[test]
fn a_hit_allocates_nothing() {
    let meter = Meter::start();
    let cache = Cache::<u64>::with_limit(1 << 20);
    cache.get(1, || (5, 0));
    // The harness allocates now and then on its own thread, so one clean round is the proof.
    let is_clean = |_| {
        meter.reset();
        assert_eq!(
            *Reader::new().get(&cache, 1, || unreachable!()) + *cache.get(1, || unreachable!()),
            10
        );
        meter.peak() == 0
    };
    assert!((0..100).any(is_clean));
}
