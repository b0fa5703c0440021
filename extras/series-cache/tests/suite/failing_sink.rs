//! A sink that panics or stalls loses no point, and never has the last word with an older one.

use series_cache::cache_core::{Cleaner, CriticalSection};
use series_cache::{Series, ShardedSeriesCache};
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use testkit::within_a_minute;

/// The last point stored, by key and offset.
#[derive(Clone, Default)]
struct Store(Arc<Mutex<BTreeMap<KeyAndOffset, u64>>>);

type KeyAndOffset = (Vec<u8>, u64);

impl Store {
    fn put(&self, all: impl IntoIterator<Item = Series<u64>>) {
        let mut points = self.0.lock().unwrap();
        for series in all {
            for run in &series.runs {
                let offsets = (run.offset..).map(|offset| (series.key.clone(), offset));
                points.extend(offsets.zip(run.points.iter().copied()));
            }
        }
    }

    fn get(&self, key: impl AsRef<[u8]>, offset: u64) -> Option<u64> {
        self.0.lock().unwrap().get(&(key.as_ref().to_vec(), offset)).copied()
    }

    fn len(&self) -> usize {
        self.0.lock().unwrap().len()
    }
}

/// A cache whose sink panics where `fails` says so, and stores the rest.
fn cache_over(
    store: &Store,
    limit: u64,
    mut fails: impl FnMut(&Series<u64>) -> bool + Send + 'static,
) -> ShardedSeriesCache<u64> {
    let store = store.clone();
    ShardedSeriesCache::new(&Cleaner::new(limit).layer("series"), move |series| {
        if fails(&series) {
            resume_unwind(Box::new("the disk is full"));
        }
        store.put([series]);
    })
}

fn succeeds(work: impl FnOnce()) -> bool {
    catch_unwind(AssertUnwindSafe(work)).is_ok()
}

#[test]
fn the_last_write_wins_whichever_calls_fail() {
    for seed in 0..30 {
        let (store, mut rng) = (Store::default(), fastrand::Rng::with_seed(seed));
        let (is_flaky, mut failures) = (Arc::new(AtomicBool::new(true)), rng.fork());
        let flaky = Arc::clone(&is_flaky);
        let fails = move |_: &Series<u64>| flaky.load(SeqCst) && failures.u64(..32) <= seed;
        let (cache, mut expected) = (cache_over(&store, 8_000, fails), BTreeMap::new());
        for point in 0..2_000 {
            let (key, offset) = (vec![rng.u8(..100)], rng.u64(..4));
            succeeds(|| cache.insert("", &key, offset, &[point]).unwrap());
            expected.insert((key, offset), point);
            match rng.u32(..50) {
                0 => store.put(cache.take("", [rng.u8(..100)])),
                1 => store.put(cache.pop()),
                _ => {}
            }
        }
        is_flaky.store(false, SeqCst);
        drop(cache);
        assert!(*store.0.lock().unwrap() == expected, "seed {seed}");
    }
}

#[test]
fn a_series_that_always_fails_holds_up_no_other() {
    let store = Store::default();
    let cache = cache_over(&store, 0, |series| series.key == [0]);
    for key in 0..=200u8 {
        succeeds(|| cache.insert("", [key], 0, &[7]).unwrap());
    }
    assert_eq!(store.len(), 200);
    assert_eq!(cache.drain().into_iter().map(|series| series.key).collect::<Vec<_>>(), [[0]]);
}

#[test]
fn a_sink_that_stays_down_stops_the_writers_until_it_is_back() {
    let (store, is_down) = (Store::default(), Arc::new(AtomicBool::new(true)));
    let down = Arc::clone(&is_down);
    let cache = cache_over(&store, 1 << 20, move |_| down.load(SeqCst));
    let insert =
        |key: u32| succeeds(|| cache.insert("", key.to_le_bytes(), 0, &[7; 1024]).unwrap());
    let acknowledged: Vec<u32> = (0..1_000).filter(|&key| insert(key)).collect();
    is_down.store(false, SeqCst);
    assert!(insert(1_000));
    drop(cache);
    assert!(acknowledged.iter().all(|key| store.get(key.to_le_bytes(), 1023).is_some()));
    assert!(store.len() * 8 < 2_200_000, "it kept {} points", store.len());
}

#[test]
fn a_drop_ends_even_if_the_sink_never_works() {
    let calls = Arc::new(AtomicU64::new(0));
    let counted = Arc::clone(&calls);
    let cache = cache_over(&Store::default(), 1 << 20, move |_| counted.fetch_add(1, SeqCst) < 999);
    (0..20).for_each(|key| cache.insert("", [key], 0, &[7]).unwrap());
    assert!(!succeeds(|| drop(cache)));
    assert_eq!(calls.load(SeqCst), 3 * 20);
}

#[test]
fn a_stalled_sink_does_not_overwrite_what_was_taken_meanwhile() {
    within_a_minute(|| {
        let (store, (entered, has_entered)) = (Store::default(), mpsc::channel());
        let (resume, resumed) = mpsc::channel::<()>();
        let stall = move |_: &Series<u64>| {
            entered.send(()).unwrap();
            resumed.recv().is_ok()
        };
        let cache = cache_over(&store, 10_000, stall);
        std::thread::scope(|scope| {
            scope.spawn(|| cache.insert("", "key", 0, &[1; 2_000]).unwrap());
            has_entered.recv().unwrap();
            let section = CriticalSection::enter();
            cache.insert("", "key", 1_999, &[2, 2]).unwrap();
            store.put(cache.take("", "key"));
            drop((resume, section));
        });
        let last = [1_998, 1_999, 2_000].map(|offset| store.get("key", offset));
        assert_eq!(last, [Some(1), Some(2), Some(2)]);
    });
}

#[test]
fn a_point_evicted_during_a_drain_is_not_taken_for_an_older_one() {
    const LAST: u64 = 300_000;
    let (store, drained) = (Store::default(), Store::default());
    // A large limit makes for many hash buckets, and so for a long drain.
    let (cache, is_done) = (cache_over(&store, 1 << 26, |_| false), AtomicBool::new(false));
    cache.layer().budget().set_limit(2_000);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let _section = CriticalSection::enter();
            for offset in (0..=LAST).step_by(300) {
                cache.insert("", "key", offset, &[0]).unwrap();
                std::thread::yield_now();
                // Too large to keep, so it is evicted at once.
                cache.insert("", "key", offset, &[1; 300]).unwrap();
            }
            is_done.store(true, SeqCst);
        });
        let _section = CriticalSection::enter();
        while !is_done.load(SeqCst) {
            drained.put(cache.drain());
        }
    });
    for offset in (0..=LAST).step_by(300) {
        assert_eq!(store.get("key", offset).max(drained.get("key", offset)), Some(1), "{offset}");
    }
}
