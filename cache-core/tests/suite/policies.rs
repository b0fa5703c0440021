//! What each policy is for.

use cache_core::{Budget, Cache, Policy, Share};
use fastrand::Rng;

fn cache(policy: Policy, capacity: u64) -> Cache<()> {
    let builder = Budget::builder(capacity).policy(policy).charge_bookkeeping(false);
    Cache::new(&builder.share(Share::new(["keys"])).build().unwrap().layer("keys").unwrap())
}

fn hit_ratio(policy: Policy, capacity: u64, requests: impl Iterator<Item = (u32, usize)>) -> f64 {
    let cache = cache(policy, capacity);
    requests.for_each(|(key, size)| drop(cache.get(key, || ((), size))));
    cache.layer().stats().hit_ratio()
}

#[test]
fn adaptive_keeps_part_of_a_loop() {
    let looping = || (0..400_000).map(|n| (n % 4000, 1));
    assert_eq!(hit_ratio(Policy::Generational, 1000, looping()), 0.0);
    assert!(hit_ratio(Policy::Adaptive, 1000, looping()) > 0.23);
}

#[test]
fn adaptive_learns_pure_recency() {
    let each_twice = (0..100_000).flat_map(|n| [(n + 150, 1), (n, 1)]);
    assert!(hit_ratio(Policy::Adaptive, 1000, each_twice) > 0.48);
}

#[test]
fn adaptive_prefers_many_small_values_to_one_large() {
    let requests = || {
        let mut rng = Rng::with_seed(1);
        (0..100_000)
            .map(move |_| rng.u32(..1000))
            .map(|key| (key, if key % 2 == 0 { 1 } else { 100 }))
    };
    assert!(hit_ratio(Policy::Generational, 2000, requests()) < 0.1);
    assert!(hit_ratio(Policy::Adaptive, 2000, requests()) > 0.45);
}

#[test]
fn a_hot_set_survives_an_unmarked_scan() {
    for policy in [Policy::Adaptive, Policy::TwoQueue] {
        let cache = cache(policy, 1000);
        let warm_up = (0..10_000).flat_map(|n| [n % 300, 1000 + n]);
        warm_up.chain(100_000..110_000).for_each(|key| drop(cache.get(key, || ((), 1))));
        assert!((0..300).all(|key| cache.peek(key).is_some()), "{policy}");
    }
}

#[test]
fn generations_rotate_and_the_oldest_is_cleaned_across_caches() {
    let first = cache(Policy::Generational, 100);
    let second = Cache::<()>::new(first.layer());
    (0..50).for_each(|key| drop(first.get(key, || ((), 1))));
    (0..50).for_each(|key| drop(second.get(key, || ((), 1))));
    first.get(0, || unreachable!());
    (50..99).for_each(|key| drop(second.get(key, || ((), 1))));
    assert_eq!((first.len(), first.peek(0).is_some(), second.len()), (1, true, 99));

    first.release();
    let stats = first.layer().budget().stats();
    let cleaner = &stats.cleaners[0];
    assert_eq!((cleaner.generations_started, cleaner.generations_cleaned), (29, 10));
    assert_eq!((cleaner.buckets_added, cleaner.buckets_removed), (2, 1));
    assert!(stats.layers[0].tables_shrunk >= 4);
}
