use crate::Heard;
use moka_compat::cache_core::{Budget, Cleaner, ManualClock, Share};
use moka_compat::notification::RemovalCause::{Expired, Size};
use moka_compat::sync::{Cache, CacheBuilder, SegmentedCache};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

type Builder = CacheBuilder<u32, u32, Cache<u32, u32>>;

#[test]
fn the_limit_holds_at_once_and_each_value_that_goes_is_reported() {
    let heard = Heard::default();
    let builder = Builder::new(100).weigher(|_, &weight| weight);
    let cache = builder.eviction_listener(heard.listener()).build();
    for key in 0..50 {
        cache.insert(key, 10);
        assert!(cache.weighted_size() <= 100 && cache.contains_key(&key));
    }
    assert_eq!((cache.entry_count(), heard.take().len()), (10, 40));

    assert_eq!(cache.get_with(50, || 101), 101);
    assert_eq!((cache.entry_count(), heard.take()), (10, vec![(50, 101, Size)]));
}

#[test]
fn a_capacity_of_zero_keeps_nothing() {
    let cache = Builder::new(0).weigher(|_, _| 0).build();
    cache.insert(1, 1);
    assert_eq!((cache.get_with(2, || 2), cache.get(&1), cache.entry_count()), (2, None, 0));
}

#[test]
fn a_read_of_any_key_reports_what_has_expired() {
    let (clock, heard) = (ManualClock::new(), Heard::default());
    let budget = Budget::builder(1 << 20).share(Share::new(["a"])).clock(&clock).build().unwrap();
    let builder = Builder::default().layer(&budget.layer("a").unwrap());
    let builder = builder.time_to_idle(Duration::from_secs(10));
    let cache = builder.eviction_listener(heard.listener()).build();
    cache.insert(1, 10);
    cache.insert(2, 20);
    for _ in 0..2 {
        clock.advance(Duration::from_secs(5));
        cache.contains_key(&1);
        assert_eq!(cache.get(&2), Some(20));
    }
    assert_eq!(heard.take(), [(1, 10, Expired)]);
}

#[test]
fn caches_in_layers_share_a_limit_and_report_metrics() {
    let memory = Cleaner::new(100_000);
    let build = |name| Builder::new(1).layer(&memory.layer(name)).weigher(|_, _| 1000).build();
    let (first, second) = (build("first"), build("second"));
    for key in 0..200 {
        first.get_with(key, || key);
        second.insert(key, key);
        assert!(memory.budget().stats().resident_bytes <= 100_000);
    }
    assert!((80..100).contains(&(first.entry_count() + second.entry_count())));
    assert_eq!(second.weighted_size(), 1000 * second.entry_count());
    assert_eq!(memory.layer("first").stats().misses, 200);
}

#[test]
fn those_who_wait_for_an_init_share_its_failure() {
    let layer = Cleaner::new(1 << 20).layer("a");
    let (cache, tries) = (Builder::default().layer(&layer).build(), AtomicU32::new(0));
    let fail = || {
        tries.fetch_add(1, Relaxed);
        while layer.stats().waits < 7 {
            thread::yield_now();
        }
        Err("down")
    };
    let call = || assert_eq!(*cache.try_get_with(1, fail).unwrap_err(), "down");
    thread::scope(|scope| (0..8).for_each(|_| drop(scope.spawn(call))));
    assert_eq!((tries.into_inner(), cache.entry_count()), (1, 0));
}

#[test]
fn upserts_lose_no_count() {
    let cache = SegmentedCache::<u32, u32>::new(100, 3);
    let count = || cache.entry(1).and_upsert_with(|seen| seen.map_or(1, |seen| seen.value() + 1));
    thread::scope(|scope| {
        (0..4).for_each(|_| drop(scope.spawn(|| (0..500).for_each(|_| drop(count())))));
    });
    assert_eq!((cache.get(&1), cache.policy().num_segments()), (Some(2000), 4));
}

#[test]
fn a_listener_may_use_its_cache_and_is_not_called_after_a_panic() {
    let own = Arc::new(OnceLock::<Cache<u32, u32>>::new());
    let weak = Arc::downgrade(&own);
    let listener = move |_, value: u32, _| {
        assert_ne!(value, 2);
        weak.upgrade().unwrap().get().unwrap().insert(100 + value, value);
    };
    let cache = own.get_or_init(|| Builder::default().eviction_listener(listener).build());
    (1..5).for_each(|value| cache.insert(0, value));
    assert_eq!([0, 101, 102, 103].map(|key| cache.get(&key)), [Some(4), Some(1), None, None]);
}

#[test]
fn a_listener_that_puts_every_victim_back_lets_each_call_end() {
    let own = Arc::new(OnceLock::<Cache<u32, u32>>::new());
    let (weak, heard) = (Arc::downgrade(&own), Heard::default());
    let note = heard.listener();
    let listener = move |key: Arc<u32>, value, cause| {
        weak.upgrade().unwrap().get().unwrap().insert(*key + 100, value);
        note(key, value, cause);
    };
    let cache = own.get_or_init(|| Builder::new(10).eviction_listener(listener).build());
    (0..11).for_each(|key| cache.insert(key, key));
    assert!((1..200).contains(&heard.take().len()));
}

#[test]
fn writers_of_one_key_leave_no_notice_behind() {
    let heard = Heard::default();
    let note = heard.listener();
    let cache = Builder::default()
        .eviction_listener(move |key, value, cause| {
            thread::yield_now();
            note(key, value, cause);
        })
        .build();
    let write = |thread: u32| {
        for value in (0..300).map(|n| 4 * n + thread) {
            cache.insert(1, value);
        }
    };
    thread::scope(|scope| (0..4).for_each(|thread| drop(scope.spawn(move || write(thread)))));
    assert_eq!(heard.take().len(), 1199);
}

#[test]
fn values_are_dropped_once_they_have_left() {
    let (cache, value) = (Cache::<u32, Arc<()>>::new(10), Arc::new(()));
    (0..100).for_each(|key| cache.insert(key, Arc::clone(&value)));
    cache.run_pending_tasks();
    assert_eq!(Arc::strong_count(&value), 11);
    drop(cache);
    assert_eq!(Arc::strong_count(&value), 1);
}
