use cache_core::{Cache, KeyedCache};
use std::collections::HashSet;

#[test]
fn each_lasting_key_comes_once_while_the_table_grows_and_shrinks() {
    let cache = KeyedCache::<u64, u64>::with_limit(1 << 30);
    (0..1000).for_each(|key| drop(cache.insert(key, key, 0)));
    let mut seen = HashSet::new();
    let lasting = cache.iter().filter(|entry| *entry.key() < 1000);
    for (step, entry) in lasting.enumerate() {
        assert!(seen.insert(*entry.key()) && entry.key() == entry.value());
        cache.insert(*entry.key(), *entry.key(), 0);
        match step {
            100 | 600 => (1000..30_000).for_each(|key| drop(cache.insert(key, key, 0))),
            400 => assert_eq!(cache.retain(|&key, _| key < 1000), 29_000),
            _ => {}
        }
    }
    assert_eq!(seen.len(), 1000);
}

#[test]
fn an_entry_comes_as_it_is_when_its_turn_comes() {
    let cache = Cache::<u32>::with_limit(1 << 20);
    (0..100).for_each(|key| drop(cache.insert(key, 0, 0)));
    let mut entries = cache.iter();
    let first = *entries.next().unwrap().key();
    cache.retain(|key, _| key % 2 == first % 2);
    (0..100).filter(|&key| cache.contains_key(key)).for_each(|key| drop(cache.insert(key, 1, 0)));
    assert_eq!(entries.map(|entry| *entry.value()).collect::<Vec<u32>>(), [1; 49]);
}

#[test]
fn iterating_and_retaining_leave_a_load_alone() {
    let cache = Cache::<u32>::with_limit(1 << 20);
    cache.insert(1, 10, 0);
    cache.get(2, || {
        assert_eq!((cache.iter().count(), cache.retain(|_, _| false)), (1, 1));
        (20, 0)
    });
    assert_eq!(*cache.peek(2).unwrap(), 20);
}

#[test]
fn iterating_changes_neither_the_metrics_nor_the_victims() {
    let survivors = |iterates: bool| {
        let cache = Cache::<u32>::with_entry_limit(100);
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            cache.get(rng.u32(..300), || (0, 0));
            if iterates {
                assert_eq!(cache.iter().count(), cache.len());
            }
        }
        let keys: Vec<u32> = (0..300).filter(|&key| cache.contains_key(key)).collect();
        (keys, cache.layer().stats().hits)
    };
    assert_eq!(survivors(true), survivors(false));
}
