//! What sharding must not cost.

use cache_core::{Budget, Cache, Policy, Share};
use fastrand::Rng;
use std::sync::Arc;

fn cache(limit: u64, policy: Policy, cores: Option<usize>) -> Cache<()> {
    let mut builder = Budget::builder(limit).policy(policy).charge_bookkeeping(false);
    if let Some(cores) = cores {
        builder = builder.simulate_cores(cores);
    }
    Cache::new(&builder.share(Share::new(["values"])).build().unwrap().layer("values").unwrap())
}

/// Of skewed reads of `keys` values of one size.
fn hit_ratio(cache: &Cache<()>, keys: u32, size: usize) -> f64 {
    let (mut rng, before) = (Rng::with_seed(1), cache.layer().stats());
    const READS: u32 = 400_000;
    for _ in 0..READS {
        let key = (rng.f64().powi(4) * f64::from(keys)) as u32;
        cache.get(u32::MAX - key, || ((), size));
    }
    (cache.layer().stats().hits - before.hits) as f64 / f64::from(READS)
}

#[test]
fn many_shards_hit_as_often_as_one() {
    for &policy in Policy::ALL {
        let [one, many] =
            [None, Some(64)].map(|cores| hit_ratio(&cache(20_000, policy, cores), 200_000, 1));
        assert!(many > one - 0.01, "{policy}: {many} against {one}");
    }
}

#[test]
fn a_few_large_values_are_ranked_together_after_many_small_ones() {
    for &policy in Policy::ALL {
        let [one, many] = [None, Some(64)].map(|cores| {
            let cache = cache(40_000, policy, cores);
            (0..40_000).for_each(|key| drop(cache.insert(key, (), 1)));
            cache.clear();
            hit_ratio(&cache, 200, 2_000)
        });
        assert!(many > one - 0.01, "{policy}: {many} against {one}");
    }
}

#[test]
fn the_whole_limit_can_go_to_one_value() {
    for &policy in Policy::ALL {
        let cache = cache(100_000, policy, Some(64));
        (10..90_000).for_each(|key| drop(cache.insert(key, (), 1 + key as usize % 3)));
        for (key, size) in [(0, 50_000), (1, 100_000)] {
            cache.insert(key, (), size);
            assert!(cache.peek(key).is_some(), "{policy}: {size}");
            cache.layer().budget().validate();
        }
    }
}

#[test]
fn entries_that_idle_threads_loaded_are_evicted_in_their_turn() {
    let cache = cache(20_000, Policy::Generational, None);
    let fill = |part: u32| (0..100_000).for_each(|key| drop(cache.insert(key * 4 + part, (), 1)));
    std::thread::scope(|scope| (0..4).for_each(|part| drop(scope.spawn(move || fill(part)))));
    (1_000_000..1_060_000).for_each(|key| drop(cache.insert(key, (), 1)));
    let old = cache.remove_if(|&key, _| key < 1_000_000);
    assert!(old < 200, "{old} are left");
}

#[test]
fn adaptive_bytes_keeps_large_popular_values_that_adaptive_gives_up() {
    let byte_hit_ratio = |policy: Policy| {
        let (cache, mut rng) = (cache(10_000, policy, None), Rng::with_seed(1));
        for _ in 0..200_000 {
            match rng.u32(..10) {
                0 => cache.get(rng.u32(..80), || ((), 100)),
                _ => cache.get(1_000 + rng.u32(..20_000), || ((), 1)),
            };
        }
        let stats = cache.layer().stats();
        stats.hit_bytes as f64 / (stats.hit_bytes + stats.miss_bytes) as f64
    };
    let (for_hits, for_bytes) =
        (byte_hit_ratio(Policy::Adaptive), byte_hit_ratio(Policy::AdaptiveBytes));
    assert!(for_bytes > 0.85 && for_hits < 0.6, "{for_bytes} against {for_hits}");
}

#[test]
fn values_overwritten_from_other_shards_are_freed() {
    let budget = Budget::builder(64 << 20).simulate_cores(4).share(Share::new(["values"]));
    let budget = budget.build().unwrap();
    let cache = Cache::<Arc<()>>::new(&budget.layer("values").unwrap());
    let (value, mut rng) = (Arc::new(()), Rng::with_seed(1));
    for _ in 0..200_000 {
        cache.insert(rng.u32(..20_000), Arc::clone(&value), 0);
    }
    budget.validate();
    let unfreed = (Arc::strong_count(&value) - 1 - cache.len()) as u64;
    assert!(unfreed < 2_000, "{unfreed}");
    assert!(unfreed * cache.entry_overhead() <= budget.stats().awaiting_reclaim_bytes);
    cache.clear();
    assert_eq!(Arc::strong_count(&value), 1);
}
