//! Seeded mixes of every operation keep the answers right and the books balanced.

use cache_core::{Budget, Cache, Policy, Reader, Share, Sharing};
use fastrand::Rng;
use std::collections::HashMap;

fn for_each_setting(check: impl Fn(&Budget, &[Cache<u64>])) {
    for sharing in [Sharing::Auto, Sharing::Balanced, Sharing::Fixed] {
        for &policy in Policy::ALL {
            let builder = Budget::builder(200_000).sharing(sharing).policy(policy);
            let budget =
                builder.share(Share::new(["a", "b"])).share(Share::new(["c"])).build().unwrap();
            check(
                &budget,
                &["a", "a", "b", "c"].map(|layer| Cache::new(&budget.layer(layer).unwrap())),
            );
            budget.validate();
            let stats = budget.stats();
            assert_eq!(
                (stats.resident_bytes, stats.awaiting_reclaim_bytes),
                (0, 0),
                "{sharing:?} {policy}"
            );
        }
    }
}

/// Dense, sparse and strided keys together.
fn random_key(rng: &mut Rng) -> u32 {
    let small = rng.u32(..200).min(rng.u32(..200));
    [small, small.wrapping_mul(0x9e37_79b9), small << 20][rng.usize(..3)]
}

#[test]
fn one_thread_agrees_with_a_plain_map() {
    for_each_setting(|budget, caches| {
        let (mut rng, mut truth, mut reads) = (Rng::with_seed(1), HashMap::new(), 0);
        let (reader, mut pins) = (Reader::new(), Vec::new());
        for step in 0..30_000 {
            let (index, key, size) =
                (rng.usize(..caches.len()), random_key(&mut rng), 1 << rng.u32(..14));
            let (cache, value) = (&caches[index], truth.entry((index, key)).or_insert(0u64));
            match rng.u32(..1000) {
                0 => cache.clear(),
                1 => budget.set_limit(rng.u64(..400_000)),
                2..10 => pins.clear(),
                10..40 => pins.extend(cache.pin(key).inspect(|_| reads += 1)),
                40..100 => *value = *cache.insert(key, step, size),
                100..160 => assert!(
                    cache.remove(key).is_none_or(|old| *old == std::mem::replace(value, step))
                ),
                _ => {
                    assert_eq!(*reader.get(cache, key, || (*value, size)), *value);
                    reads += 1;
                }
            }
            if step % 64 == 0 {
                budget.validate();
                let stats = budget.stats();
                let parts: u64 = stats.cleaners.iter().map(|cleaner| cleaner.limit_bytes).sum();
                assert!(
                    !pins.is_empty() || parts == stats.limit_bytes && stats.resident_bytes <= parts
                );
            }
        }
        assert_eq!(budget.stats().layers.iter().map(|layer| layer.touches()).sum::<u64>(), reads);
    });
}

#[test]
fn many_threads_always_get_their_own_key() {
    for_each_setting(|budget, caches| {
        let work = |seed| {
            let (mut rng, reader) = (Rng::with_seed(seed), Reader::new());
            for _ in 0..20_000 {
                let (cache, key, size) =
                    (&caches[rng.usize(..caches.len())], random_key(&mut rng), 1 << rng.u32(..12));
                match rng.u32(..1000) {
                    0 => cache.clear(),
                    1 => budget.set_limit(rng.u64(100_000..=200_000)),
                    2..10 => assert!(budget.stats().resident_bytes <= 200_000),
                    10..50 => drop(cache.remove(key)),
                    50..100 => drop(cache.insert(key, key.into(), size)),
                    100..200 => assert!(cache.pin(key).is_none_or(|value| *value == key.into())),
                    _ => assert_eq!(*reader.get(cache, key, || (key.into(), size)), key.into()),
                }
            }
        };
        // More threads than a layer has counters for from the start.
        std::thread::scope(|scope| (0..10).for_each(|seed| drop(scope.spawn(move || work(seed)))));
    });
}
