//! Values in callers' hands, listeners and pins.

use cache_core::{Cache, Cause, Cleaner, KeyedCache, Policy, Reader};
use std::sync::{Arc, Mutex, Weak};

#[test]
fn borrowed_and_owned_values_outlive_eviction_and_drop_with_the_cache() {
    let witness = Arc::new(());
    let layer = Cleaner::new(10_000).layer("values");
    let cache = Cache::<(u32, Arc<()>)>::new(&layer);
    let load = |key| ((key, Arc::clone(&witness)), 100);
    let owned = cache.get(0, || load(0));
    let reader = Reader::new();
    (1..20).for_each(|key| drop(cache.get(key, || load(key))));
    // More than a thread has hazard slots for.
    let borrowed: Vec<_> = (1..20).map(|key| reader.get(&cache, key, || unreachable!())).collect();
    cache.clear();
    (20..5000).for_each(|key| drop(reader.get(&cache, key, || load(key))));
    assert!(borrowed.iter().map(|value| value.0).eq(1..20));
    drop(borrowed);
    drop(cache);
    assert_eq!((owned.0, Arc::strong_count(&witness)), (0, 2));
    drop(owned);
    assert_eq!((Arc::strong_count(&witness), layer.stats().resident_bytes), (1, 0));
}

#[test]
fn half_the_limit_is_kept_and_over_the_limit_evicts_nothing() {
    for &policy in Policy::ALL {
        let cache = Cache::<()>::new(&Cleaner::with_policy(1 << 20, policy).layer("values"));
        (0..5000).for_each(|n| drop(cache.get(n % 1000, || ((), 2000))));
        cache.get(7000, || ((), 1 << 19));
        assert!(cache.peek(7000).is_some(), "{policy}");
        let before = cache.layer().stats();
        cache.get(7001, || ((), (1 << 20) + 1));
        cache.get(7002, || ((), usize::MAX));
        let after = cache.layer().stats();
        assert_eq!(
            (after.oversized, after.entries, after.evictions),
            (2, before.entries, before.evictions)
        );
        cache.layer().budget().set_limit(0);
        cache.insert(1, (), 0);
        assert!(cache.is_empty());
    }
}

#[test]
fn a_listener_hears_each_cause_and_may_use_the_cache() {
    let heard = Arc::new(Mutex::new(Vec::new()));
    let cache = Arc::new_cyclic(|this: &Weak<KeyedCache<String, u32>>| {
        let (this, heard) = (this.clone(), Arc::clone(&heard));
        KeyedCache::with_limit(1500).with_listener(move |key: &String, &value, cause| {
            let now = this.upgrade().and_then(|cache| cache.peek(key.as_str()).map(|value| *value));
            heard.lock().unwrap().push((value, cause, now));
        })
    });
    cache.insert("a".into(), 1, 1000);
    cache.insert("a".into(), 2, 1000);
    cache.insert("b".into(), 3, 1000);
    cache.insert("c".into(), 4, 0);
    assert_eq!(cache.remove_if(|key, _| key == "b"), 1);
    drop(cache);
    let expected = [
        (1, Cause::Replaced, Some(2)),
        (2, Cause::Capacity, None),
        (3, Cause::Removed, None),
        (4, Cause::Cleared, None),
    ];
    assert_eq!(*heard.lock().unwrap(), expected);
}

#[test]
fn pinned_entries_stay_and_the_limit_still_holds() {
    for &policy in Policy::ALL {
        let cache = Cache::<u32>::new(&Cleaner::with_policy(0, policy).layer("values"));
        let (budget, full) = (cache.layer().budget(), 100 * cache.entry_overhead());
        budget.set_limit(full);
        let pin = |key| cache.try_get_pinned(key, || Ok::<_, ()>((key, 0))).unwrap();
        let mut pins: Vec<_> = (0..100).map(|key| pin(key).unwrap()).collect();
        assert!(pin(100).is_none());
        assert_eq!(*cache.get(101, || (101, 0)), 101);
        let stats = cache.layer().stats();
        assert_eq!(
            (stats.pinned_bytes, stats.resident_bytes, stats.bypassed, stats.evictions),
            (full, full, 2, 0)
        );

        pins.truncate(50);
        (200..400).for_each(|key| drop(cache.get(key, || (key, 0))));
        assert!((0..50).all(|key| cache.peek(key).is_some()) && cache.peek(399).is_some());
        budget.set_limit(0);
        assert_eq!((cache.remove(0).as_deref(), cache.len()), (Some(&0), 49));
        budget.validate();
        drop(pins);
        assert_eq!((cache.len(), cache.layer().stats().pinned_bytes), (0, 0));
    }
}

#[test]
fn a_scan_uses_what_is_cached_and_displaces_nothing() {
    let cache = Cache::<u32>::with_limit(0);
    cache.layer().budget().set_limit(100 * cache.entry_overhead());
    (0..60).for_each(|key| drop(cache.get(key, || (1, 0))));
    let scan = Reader::scan();
    assert_eq!((0..1000).map(|key| *scan.get(&cache, key, || (0, 0))).sum::<u32>(), 60);
    assert_eq!((cache.len(), cache.layer().stats().evictions), (100, 0));
}

#[test]
fn a_destructor_may_use_the_cache() {
    struct Nosy(Weak<Cache<Nosy>>);
    impl Drop for Nosy {
        fn drop(&mut self) {
            assert!(self.0.upgrade().is_none_or(|cache| cache.len() <= 10));
        }
    }
    let cache = Arc::new(Cache::<Nosy>::with_limit(0));
    cache.layer().budget().set_limit(10 * cache.entry_overhead());
    (0..1000).for_each(|key| drop(cache.insert(key % 30, Nosy(Arc::downgrade(&cache)), 0)));
    cache.clear();
    assert_eq!(Arc::weak_count(&cache), 0);
}

#[test]
fn values_that_only_handles_hold_are_reported() {
    let cache = Cache::<Vec<u8>>::with_limit(8 << 20);
    let (budget, charge) = (cache.layer().budget().clone(), (1 << 20) + cache.entry_overhead());
    let mut handles: Vec<_> = (0..32).map(|key| cache.get(key, || (Vec::new(), 1 << 20))).collect();
    assert_eq!(budget.stats().held_bytes, (32 - cache.len() as u64) * charge);
    drop(cache);
    handles.truncate(3);
    assert_eq!(budget.stats().held_bytes, 3 * charge);
    drop(handles);
    assert_eq!(budget.stats().held_bytes, 0);
}
