//! What the metrics say is true, and what is let go of is freed.

use cache_core::{Account, Bucket, Budget, Cache, Cleaner, KeyedCache, Policy, Share, Sharing};
use std::sync::Arc;

#[test]
fn a_look_up_that_finds_nothing_is_a_miss() {
    let cache = KeyedCache::<u64, u64>::with_limit(1 << 20);
    for key in (0..90).chain(0..10) {
        if cache.get_if_present(&key).is_none() {
            cache.insert(key, key, 0);
        }
    }
    assert!(cache.peek(&1000).is_none());
    let stats = cache.layer().stats();
    assert_eq!((stats.hits, stats.misses, stats.hit_ratio()), (10, 90, 0.1));
}

#[test]
fn loads_in_flight_are_counted_however_they_end() {
    let cache = Cache::<u64>::with_limit(1 << 20);
    let in_flight = || cache.layer().stats().loads_in_flight;
    assert_eq!(*cache.get(1, || (*cache.get(2, || (in_flight(), 0)), 0)), 2);
    assert_eq!(cache.try_get(3, || Err(in_flight())).err(), Some(1));
    assert_eq!(in_flight(), 0);
}

#[test]
fn a_limit_in_entries_evicts_nothing_until_it_is_full() {
    const LIMIT: u32 = 100_000;
    for cores in [1, 64] {
        let builder = Budget::builder(LIMIT.into()).charge_bookkeeping(false).simulate_cores(cores);
        let budget = builder.share(Share::new(["keys"])).build().unwrap();
        let cache = Cache::<()>::new(&budget.layer("keys").unwrap());
        let fill =
            |part: u32| (part..LIMIT).step_by(4).for_each(|key| drop(cache.get(key, || ((), 1))));
        std::thread::scope(|scope| (0..4).for_each(|part| drop(scope.spawn(move || fill(part)))));
        assert_eq!((cache.len(), cache.layer().stats().evictions), (LIMIT as usize, 0));
        budget.validate();
    }
}

#[test]
fn no_size_or_limit_overflows() {
    struct Stubborn;
    impl Bucket for Stubborn {
        fn shed(&self, _: u64) {}
    }
    for sharing in [Sharing::Auto, Sharing::Balanced, Sharing::Fixed] {
        for &policy in Policy::ALL {
            let builder = Budget::builder(u64::MAX).sharing(sharing).policy(policy);
            let budget = builder.share(Share::new(["a"])).share(Share::new(["b"])).build().unwrap();
            let layer = budget.layer("a").unwrap();
            let (cache, bucket) = (Cache::<()>::new(&layer), Arc::new(Stubborn) as Arc<dyn Bucket>);
            let account = Account::new(&layer, Arc::downgrade(&bucket));
            assert!(account.reserve(layer.max_bytes() - (1 << 50)) && !account.reserve(u64::MAX));
            for (key, size) in (0..).zip([usize::MAX, 1 << 63, 1 << 47, 1].repeat(20)) {
                cache.get(key, || ((), size));
                account.record_miss(key.into(), u64::MAX, std::time::Duration::MAX);
                account.record_eviction(key.into(), u64::MAX);
            }
            let stats = budget.stats();
            assert_eq!(stats.layers[0].oversized, 40, "{sharing:?} {policy}");
            assert!(stats.resident_bytes > account.bytes() && stats.layers[0].evictions > 80);
            budget.validate();
        }
    }
}

#[test]
fn emptying_a_cache_frees_the_values_that_were_removed_before() {
    type Step = fn(&mut Option<Cache<Arc<()>>>);
    let steps: [Step; 3] = [
        |cache| cache.as_ref().unwrap().clear(),
        |cache| cache.as_ref().unwrap().release(),
        |cache| *cache = None,
    ];
    for step in steps {
        let (witness, layer) = (Arc::new(()), Cleaner::new(1 << 30).layer("values"));
        let cache = Cache::new(&layer);
        (0..3).for_each(|_| drop(cache.insert(1, Arc::clone(&witness), 0)));
        cache.remove(1);
        let mut cache = Some(cache);
        step(&mut cache);
        assert_eq!(Arc::strong_count(&witness), 1);
    }
}

#[test]
fn a_value_whose_load_was_cancelled_is_not_held() {
    let (witness, cache) = (Arc::new(()), Cache::<Arc<()>>::with_limit(1 << 30));
    cache.get(1, || {
        cache.remove(1);
        (Arc::clone(&witness), 1 << 20)
    });
    assert_eq!(Arc::strong_count(&witness), 1);
}

#[test]
fn a_pinned_load_that_an_insert_overtakes_pins_the_inserted_value() {
    let cache = Cache::<u8>::with_limit(1 << 20);
    let load = || Ok::<_, ()>((*cache.insert(1, 9, 0) - 1, 0));
    let pinned = cache.try_get_pinned(1, load).unwrap();
    assert_eq!(pinned.as_deref(), Some(&9));
    assert_eq!(cache.layer().stats().pinned_bytes, cache.entry_overhead());
}

#[test]
fn the_reads_of_hundreds_of_threads_at_once_are_all_counted() {
    let (cache, all_have_read) = (Cache::<()>::with_limit(1 << 20), std::sync::Barrier::new(200));
    cache.insert(0, (), 0);
    let read = || {
        assert!(cache.get_if_present(0).is_some() && cache.get_if_present(1).is_none());
        all_have_read.wait();
    };
    std::thread::scope(|scope| (0..200).for_each(|_| drop(scope.spawn(read))));
    assert_eq!((cache.layer().stats().hits, cache.layer().stats().misses), (200, 200));
}
