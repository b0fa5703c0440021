//! Reading several keys with one call of a loader.

use crate::{poll, wait_for};
use cache_core::{Cache, KeyedCache};
use std::future::{pending, ready};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::task::Poll;

type Answer = Result<Vec<(u32, usize)>, &'static str>;

fn doubles(keys: &[u32]) -> Vec<(u32, usize)> {
    keys.iter().map(|key| (2 * key, 100)).collect()
}

#[test]
fn a_repeated_key_is_loaded_once_at_any_limit() {
    for limit in [0, 1 << 20] {
        let (cache, mut calls) = (KeyedCache::<String, usize>::with_limit(limit), Vec::new());
        let values = cache.get_many(["ab", "c", "ab", "ab"], |absent| {
            calls.push(absent.to_vec());
            absent.iter().map(|key| (key.len(), 0)).collect()
        });
        assert_eq!(values, [2, 1, 2, 2]);
        assert_eq!(calls, [["ab", "c"]]);
        let stats = cache.layer().stats();
        assert_eq!((stats.hits, stats.misses, stats.loads_in_flight), (2, 2, 0));
        cache.layer().budget().validate();
    }
}

#[test]
fn a_batch_larger_than_the_limit_is_answered_and_the_limit_holds() {
    let cache = Cache::<u32>::with_limit(100_000);
    let values = cache.get_many(0..50_000, doubles);
    assert!(values.iter().map(|value| **value).eq((0..100_000).step_by(2)));
    assert!((1..1000).contains(&cache.len()));
    cache.layer().budget().validate();
}

#[test]
fn a_failure_leaves_every_key_free() {
    let cache = Cache::<u32>::with_limit(1 << 20);
    assert_eq!(cache.try_get_many([1, 2], |_| Answer::Err("down")), Err("down"));
    let too_few = catch_unwind(AssertUnwindSafe(|| cache.get_many([1, 2, 3], |_| doubles(&[1]))));
    assert!(too_few.is_err());
    let stats = cache.layer().stats();
    assert_eq!((stats.errors, stats.panics, stats.loads_in_flight, stats.entries), (2, 3, 0, 0));
    assert_eq!(cache.get_many([1, 2, 3], doubles), [2, 4, 6]);
}

#[test]
fn a_write_during_the_load_wins() {
    let cache = Cache::<u32>::with_limit(1 << 20);
    cache.get_many([1, 2], |absent| {
        cache.insert(2, 99, 0);
        doubles(absent)
    });
    assert_eq!(cache.get_many([1, 2], |_| unreachable!()), [2, 99]);
    cache.layer().budget().validate();
}

#[test]
fn own_keys_are_filled_before_waiting_and_a_cancelled_key_is_inherited() {
    let cache = Cache::<u32>::with_limit(1 << 20);
    let mut stuck = Box::pin(cache.try_get_many_async([2, 9], |_| pending::<Answer>()));
    assert!(poll(&mut stuck).is_pending());
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut calls = Vec::new();
            let values = cache.get_many([1, 2, 3], |absent| {
                calls.push(absent.to_vec());
                doubles(absent)
            });
            assert_eq!(values, [2, 4, 6]);
            assert_eq!(calls, [vec![1, 3], vec![2]]);
        });
        wait_for(cache.layer(), |stats| stats.waits == 1);
        assert_eq!(cache.len(), 2);
        drop(stuck);
    });
    assert_eq!(cache.layer().stats().abandoned, 2);
    cache.layer().budget().validate();
}

#[test]
fn a_future_inherits_a_cancelled_key() {
    let cache = Cache::<u32>::with_limit(1 << 20);
    let mut stuck = Box::pin(cache.try_get_many_async([2], |_| pending::<Answer>()));
    let load = |absent: Vec<u32>| ready(Answer::Ok(doubles(&absent)));
    let mut waiting = Box::pin(cache.try_get_many_async([1, 2, 1], load));
    assert!(poll(&mut stuck).is_pending() && poll(&mut waiting).is_pending());
    drop(stuck);
    assert!(matches!(poll(&mut waiting), Poll::Ready(Ok(values)) if values == [2, 4, 2]));
}

#[test]
fn overlapping_calls_load_each_key_once() {
    testkit::within_a_minute(|| {
        let cache = Cache::<u32>::with_limit(1 << 30);
        let loads: Vec<AtomicU32> = (0..16_000).map(|_| AtomicU32::new(0)).collect();
        let read_all = |seed: u64| {
            let mut rng = fastrand::Rng::with_seed(seed);
            for first in (0..16_000).step_by(8) {
                let keys: Vec<u32> = (0..8).map(|_| first + rng.u32(..8)).collect();
                let values = cache.get_many(keys.iter().copied(), |absent| {
                    for &key in absent {
                        loads[key as usize].fetch_add(1, Relaxed);
                    }
                    std::thread::yield_now();
                    doubles(absent)
                });
                assert!(values.iter().zip(&keys).all(|(value, key)| **value == 2 * key));
            }
        };
        std::thread::scope(|scope| {
            for seed in 0..4 {
                scope.spawn(move || read_all(seed));
            }
        });
        assert!(loads.iter().all(|count| count.load(Relaxed) <= 1));
        cache.layer().budget().validate();
    });
}

#[test]
fn the_table_does_not_shrink_under_a_large_batch() {
    let cache = Cache::<u32>::with_limit(64 << 20);
    cache.get_many(0..20_000, |absent| absent.iter().map(|&key| (key, 0)).collect());
    assert_eq!((cache.len(), cache.layer().stats().tables_shrunk), (20_000, 0));
}
