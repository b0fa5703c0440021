//! Miss-ratio curves, against workloads whose LRU curves are known.

use cache_core::{Budget, Cache, CurvePoint, ManualClock, Share};
use fastrand::Rng;
use std::time::Duration;

const LIMIT: u64 = 16 << 20;
const SIZE: usize = 4000;
const COST: Duration = Duration::from_micros(10);

fn budget(limit: u64) -> (Budget, ManualClock) {
    let clock = ManualClock::new();
    let builder = Budget::builder(limit).share(Share::new(["a", "b"])).miss_ratio_curves(true);
    (builder.clock(&clock).build().unwrap(), clock)
}

/// Reads so many keys uniformly, through a loader or not.
fn read(cache: &Cache<()>, clock: &ManualClock, keys: u32, reads: u32, has_loader: bool) {
    let mut rng = Rng::with_seed(keys.into());
    for key in (0..reads).map(|_| rng.u32(..keys)) {
        if has_loader {
            cache.get(key, || (clock.advance(COST), SIZE));
        } else if cache.get_if_present(key).is_none() {
            clock.advance(COST);
            cache.insert(key, (), SIZE);
        }
    }
}

/// An LRU hits uniform reads by the part of the keys that it holds.
fn assert_uniform(curve: &[CurvePoint], keys: u32) {
    assert_eq!(curve.len(), 13);
    for point in curve {
        let expected = (1.0 - point.bytes as f64 / f64::from(keys) / (SIZE + 80) as f64).max(0.0);
        assert!((point.miss_ratio - expected).abs() < 0.06, "{point:?} is not {expected}");
        let nanos = point.miss_ratio * COST.as_nanos() as f64;
        assert!((point.load_nanos_per_read - nanos).abs() < 200.0, "{point:?}");
    }
}

#[test]
fn a_curve_follows_recent_traffic_with_or_without_a_loader() {
    for has_loader in [true, false] {
        let (budget, clock) = budget(LIMIT);
        let cache = Cache::new(&budget.layer("a").unwrap());
        for keys in [24_000, 6_000] {
            read(&cache, &clock, keys, 600_000, has_loader);
            let stats = budget.stats();
            assert_uniform(&stats.layers[0].curve, keys);
            assert!(stats.layers[1].curve.is_empty() && stats.resident_bytes <= LIMIT);
            budget.validate();
        }
    }
}

#[test]
fn a_layer_that_holds_a_whole_loop_does_not_miss_it_at_its_present_size() {
    for keys in [3_000, 5_000, 8_000, 10_000, 12_000, 20_000] {
        let (budget, _clock) = budget(64 << 20);
        let cache = Cache::new(&budget.layer("a").unwrap());
        for key in (0..keys).cycle().take(300_000) {
            cache.get(key, || ((), 1024));
        }
        let curve = cache.layer().stats().curve;
        let at = |factor| curve.iter().find(|point| point.factor == factor).unwrap().miss_ratio;
        assert!(at(0.5) > 0.9 && at(1.0) < 0.1, "{keys} keys: {curve:?}");
    }
}

#[test]
fn a_budget_that_is_not_full_says_how_far_it_could_shrink() {
    let (budget, clock) = budget(LIMIT);
    let cache = Cache::new(&budget.layer("a").unwrap());
    for _ in 0..20 {
        read(&cache, &clock, 1400, 2_000_000, true);
        // In a cache that only hits, this is what ends a pause of the sampling.
        budget.stats();
    }
    assert_uniform(&budget.stats().layers[0].curve, 1400);
    let miss_ratios: Vec<f64> =
        budget.stats().curve.iter().step_by(2).map(|it| it.miss_ratio).collect();
    assert!(miss_ratios[1] > 0.2 && miss_ratios[2] < 0.02, "{miss_ratios:?}");
}

#[test]
fn a_layer_that_has_gone_idle_stops_counting_in_the_budgets_curve() {
    let (budget, clock) = budget(LIMIT);
    let [scanned, hot] = ["a", "b"].map(|name| Cache::new(&budget.layer(name).unwrap()));
    (0..100_000).for_each(|key| drop(scanned.get(key, || ((), SIZE))));
    read(&hot, &clock, 100, 100_000, true);
    let at_limit = || budget.stats().curve[6].miss_ratio;
    assert!((0.45..0.55).contains(&at_limit()), "{}", at_limit());
    clock.advance(Duration::from_secs(600));
    read(&hot, &clock, 100, 100_000, true);
    assert!(at_limit() < 0.02, "{}", at_limit());
}

#[test]
fn a_curve_is_charged_and_gives_its_memory_back() {
    let (budget, clock) = budget(64 << 20);
    let cache = Cache::new(&budget.layer("a").unwrap());
    read(&cache, &clock, 1 << 20, 300_000, true);
    let of_entries = || cache.len() as u64 * (SIZE as u64 + cache.entry_overhead());
    assert!((256 << 10..=1 << 20).contains(&(budget.stats().resident_bytes - of_entries())));
    for limit in [100_000, 0] {
        budget.set_limit(limit);
        assert!(budget.stats().resident_bytes <= limit);
        budget.validate();
    }
    budget.set_limit(LIMIT);
    read(&cache, &clock, 8000, 600_000, true);
    assert_uniform(&budget.stats().layers[0].curve, 8000);
    drop(cache);
    budget.maintain();
    assert_eq!(budget.stats().resident_bytes, 0);
}

#[test]
fn there_are_none_by_default() {
    let cache = Cache::with_limit(LIMIT);
    read(&cache, &ManualClock::new(), 100, 1000, true);
    assert!(
        cache.layer().stats().curve.is_empty() && cache.layer().budget().stats().curve.is_empty()
    );
}

#[test]
fn a_layer_that_holds_all_its_keys_misses_none_at_its_size() {
    let (budget, clock) = budget(LIMIT);
    let cache = Cache::new(&budget.layer("a").unwrap());
    for key in (0..50).cycle().take(10_000) {
        cache.get(key, || (clock.advance(COST), SIZE));
    }
    let curve = &budget.stats().layers[0].curve;
    assert!(curve[5].miss_ratio > 0.9 && curve[6].miss_ratio < 0.01, "{curve:?}");
}

#[test]
fn half_an_auto_budget_would_keep_what_is_dear() {
    let clock = ManualClock::new();
    let builder = Budget::builder(LIMIT).share(Share::new(["dear"])).share(Share::new(["cheap"]));
    let budget = builder.miss_ratio_curves(true).clock(&clock).build().unwrap();
    let [dear, cheap] = ["dear", "cheap"].map(|name| Cache::new(&budget.layer(name).unwrap()));
    let mut rng = Rng::with_seed(1);
    for _ in 0..300_000 {
        dear.get(rng.u32(..1000), || (clock.advance(10 * COST), SIZE));
        cheap.get(rng.u32(..20_000), || (clock.advance(COST), SIZE));
    }
    // A quarter of the limit holds the dear keys, and the other quarter a twentieth of the cheap ones.
    let (half, expected) = (budget.stats().curve[4], 0.95 / 2.0 * COST.as_nanos() as f64);
    assert!((0.9..1.3).contains(&(half.load_nanos_per_read / expected)), "{half:?}");
}

#[test]
fn a_layer_that_has_stopped_missing_says_so() {
    let (budget, clock) = budget(LIMIT);
    let cache = Cache::new(&budget.layer("a").unwrap());
    read(&cache, &clock, 24_000, 300_000, true);
    read(&cache, &clock, 300, 2_000_000, true);
    let at_limit = budget.stats().curve[6];
    assert!(at_limit.miss_ratio < 0.03, "{at_limit:?}");
}
