//! One load per key, and what happens when it fails or its key changes under it.

use cache_core::{Cache, KeyedCache, LayerStats, WaitError};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

fn wait_for(cache: &Cache<u32>, is_reached: impl Fn(&LayerStats) -> bool) {
    while !is_reached(&cache.layer().stats()) {
        thread::yield_now();
    }
}

/// Runs `finish` as the loader of key 1, once three other threads are waiting for it.
fn with_waiters(
    limit: u64,
    finish: impl FnOnce() -> Result<(u32, usize), ()>,
) -> (Vec<u32>, LayerStats) {
    let cache = Cache::<u32>::with_limit(limit);
    let values = thread::scope(|scope| {
        let mut waiters = Vec::new();
        let _ = catch_unwind(AssertUnwindSafe(|| {
            cache.try_get(1, || {
                waiters.extend((0..3).map(|_| scope.spawn(|| *cache.get(1, || (2, 8)))));
                wait_for(&cache, |stats| stats.waits == 3);
                finish()
            })
        }));
        waiters.into_iter().map(|waiter| waiter.join().unwrap()).collect()
    });
    cache.layer().budget().validate();
    (values, cache.layer().stats())
}

#[test]
fn waiters_share_one_load_even_if_it_is_not_kept() {
    for limit in [0, 1 << 20] {
        let (values, stats) = with_waiters(limit, || Ok((1, 8)));
        assert_eq!((values, stats.misses, stats.hits, stats.hit_bytes), (vec![1; 3], 1, 3, 24));
    }
}

#[test]
fn after_an_error_one_waiter_takes_over() {
    let (values, stats) = with_waiters(1 << 20, || Err(()));
    assert_eq!(
        (values, stats.errors, stats.panics, stats.misses, stats.touches()),
        (vec![2; 3], 1, 0, 1, 4)
    );
    assert_eq!(stats.reattempts, 3);
}

#[test]
fn after_a_panic_one_waiter_takes_over() {
    let (values, stats) = with_waiters(1 << 20, || panic!("in the loader"));
    assert_eq!(
        (values, stats.errors, stats.panics, stats.misses, stats.touches()),
        (vec![2; 3], 0, 1, 1, 4)
    );
}

#[test]
fn a_loader_may_read_other_keys_and_not_its_own() {
    let cache = Cache::<u32>::with_limit(1 << 20);
    assert_eq!(*cache.get(1, || (*cache.get(2, || (20, 0)) + 1, 0)), 21);
    let panic = catch_unwind(AssertUnwindSafe(|| cache.get(3, || (*cache.get(3, || (0, 0)), 0))))
        .unwrap_err();
    assert!(panic.downcast_ref::<String>().unwrap().contains("the key that it is loading"));
    assert_eq!(*cache.get(3, || (30, 0)), 30);
}

#[test]
fn a_change_during_a_load_leaves_nothing_stale_or_charged() {
    let check = |change: fn(&KeyedCache<String, u32>), expected: Option<u32>| {
        let cache = KeyedCache::<String, u32>::with_limit(1 << 20);
        let load = || {
            change(&cache);
            (1, 1000)
        };
        assert_eq!(*cache.get("key", load), 1);
        assert_eq!(cache.peek("key").as_deref(), expected.as_ref());
        assert_eq!(
            cache.layer().stats().resident_bytes,
            expected.map_or(0, |_| cache.entry_overhead())
        );
        cache.layer().budget().validate();
    };
    check(|cache| drop(cache.insert("key".into(), 2, 0)), Some(2));
    check(|cache| drop(cache.remove("key")), None);
    check(|cache| assert_eq!(cache.remove_if(|_, _| true), 0), None);
    check(|cache| cache.clear(), None);
    check(|cache| cache.release(), None);
}

#[test]
fn a_waiter_can_time_out_while_the_load_goes_on() {
    let cache = Cache::<u32>::with_limit(1 << 20);
    let (timed_out, on_timeout) = mpsc::channel();
    thread::scope(|scope| {
        let loaded = cache.get(1, || {
            scope.spawn(|| {
                timed_out.send(cache.try_get_timeout(1, Duration::from_millis(5), || Err(())).err())
            });
            assert_eq!(on_timeout.recv().unwrap(), Some(WaitError::TimedOut));
            (1, 0)
        });
        assert_eq!(*loaded, 1);
    });
    assert_eq!((cache.len(), cache.layer().stats().abandoned), (1, 1));
}
