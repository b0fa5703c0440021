//! A sink that stays down: who gets its error, what is kept, and how the cache comes back.

use crate::common::{Points, Store, disk};
use series_cache::cache_core::Cleaner;
use series_cache::{Series, ShardedSeriesCache, WriteError};
use std::error::Error;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, OnceLock, Weak};
use testkit::within_a_minute;

const POINTS: [u64; 1024] = [7; _];

struct Rig {
    cache: ShardedSeriesCache<u64>,
    store: Store,
    is_full: Arc<AtomicBool>,
}

fn on_a_full_disk(limit: u64) -> Rig {
    let (store, is_full) = (Store::default(), Arc::new(AtomicBool::new(true)));
    let full = Arc::clone(&is_full);
    Rig { cache: store.behind(limit, move |_| disk(full.load(SeqCst))), store, is_full }
}

/// What a store has of a series that begins at offset zero.
fn points(key: &[u8], values: &[u64]) -> Points {
    (0..).zip(values).map(|(offset, &value)| ((key.to_vec(), offset), value)).collect()
}

/// Inserts new keys until one is refused. Returns how many were not, and the error.
fn fill(cache: &ShardedSeriesCache<u64>) -> (usize, WriteError) {
    let insert = |key: usize| cache.try_insert("b", key.to_le_bytes(), 0, &POINTS);
    (0..10_000).find_map(|key| Some((key, insert(key).err()?))).expect("nothing was refused")
}

#[test]
fn writers_get_the_error_once_there_is_no_room_and_go_on_when_there_is() {
    let Rig { cache, store, is_full } = on_a_full_disk(2 << 20);
    let (accepted, error) = fill(&cache);
    let kept_bytes = accepted * size_of_val(&POINTS);
    assert!((2_800_000..3 << 20).contains(&kept_bytes), "it kept {kept_bytes} bytes");
    let cause = error.source().and_then(|cause| cause.downcast_ref::<io::Error>());
    assert_eq!(cause.map(io::Error::kind), Some(io::ErrorKind::StorageFull));
    assert!((0..accepted).all(|key| cache.get("b", key.to_le_bytes()).is_some()));
    assert_eq!(cache.get("b", accepted.to_le_bytes()), None);

    is_full.store(false, SeqCst);
    cache.try_insert("b", "later", 0, &POINTS).unwrap();
    cache.flush().unwrap();
    assert_eq!(store.points().len(), (accepted + 1) * POINTS.len());
    assert_eq!(cache.queued_bytes(), 0);
}

#[test]
fn failed_flushes_neither_refuse_writers_who_have_room_nor_make_more() {
    let Rig { cache, is_full, .. } = on_a_full_disk(8 << 20);
    let mut accepted = 0usize;
    while cache.try_insert("b", accepted.to_le_bytes(), 0, &POINTS).is_ok() {
        accepted += 1;
        assert!(cache.flush().is_err() && accepted < 2_000);
    }
    let kept_bytes = accepted * size_of_val(&POINTS);
    assert!((8 << 20..9 << 20).contains(&kept_bytes), "it kept {kept_bytes} bytes");
    assert_eq!(std::iter::from_fn(|| cache.pop()).count(), accepted);
    assert!(is_full.load(SeqCst) && cache.flush().is_ok());
}

#[test]
fn a_limit_lowered_after_the_sink_is_back_holds() {
    let Rig { cache, store, is_full } = on_a_full_disk(1 << 20);
    let (accepted, _) = fill(&cache);
    is_full.store(false, SeqCst);
    cache.layer().budget().set_limit(0);
    assert_eq!(cache.layer().budget().stats().resident_bytes, 0);
    assert_eq!(store.points().len(), accepted * POINTS.len());
}

#[test]
fn a_flush_stores_the_rest_and_names_a_series_that_is_refused() {
    let store = Store::default();
    let cache = store.behind(1 << 20, |series| disk(series.bucket == b"bad\n"));
    for key in 0..100u8 {
        cache.try_insert(["good", "bad\n"][usize::from(key % 2)], [key], 0, &[1]).unwrap();
    }
    let mut refused = 0;
    while let Err(WriteError::Sink(error)) = cache.flush() {
        assert_eq!(store.points().len(), 50);
        assert!(error.to_string().contains(r#"of bucket "bad\n": "#), "{error}");
        assert!(cache.take(error.bucket(), error.key()).is_some());
        refused += 1;
    }
    assert_eq!(refused, 50);
}

#[test]
fn taking_a_large_series_that_is_refused_lets_the_others_through() {
    let store = Store::default();
    let cache = store.behind(1 << 20, |series| disk(series.key == b"bad"));
    cache.try_insert("b", "bad", 0, &vec![7; 200_000]).unwrap();
    let (accepted, WriteError::Sink(error)) = fill(&cache) else { panic!("not the sink's error") };
    assert!(cache.flush().is_err());
    assert_eq!(cache.take(error.bucket(), error.key()).unwrap().runs[0].points.len(), 200_000);
    cache.try_insert("b", "later", 0, &POINTS).unwrap();
    cache.flush().unwrap();
    assert_eq!(store.points().len(), (accepted + 1) * POINTS.len());
}

#[test]
fn a_sink_that_writes_to_its_own_cache_can_catch_up() {
    within_a_minute(|| {
        let this = Arc::new(OnceLock::<Weak<ShardedSeriesCache<u64>>>::new());
        let is_full = Arc::new(AtomicBool::new(true));
        let (own, full) = (Arc::clone(&this), Arc::clone(&is_full));
        let store = Store::default();
        let cache = Arc::new(store.behind(1 << 20, move |series| {
            disk(full.load(SeqCst))?;
            match own.get().and_then(Weak::upgrade) {
                Some(cache) if series.bucket == b"b" => {
                    cache.try_insert("rollup", "all", 0, &[0; 4096]).map_err(io::Error::other)
                }
                _ => Ok(()),
            }
        }));
        this.set(Arc::downgrade(&cache)).unwrap();
        let (accepted, _) = fill(&cache);
        assert!(accepted > 0 && store.points().is_empty());
        is_full.store(false, SeqCst);
        cache.flush().unwrap();
        let written = (0..accepted).flat_map(|key| points(&key.to_le_bytes(), &POINTS));
        let mut expected: Points = written.collect();
        let mut stored = store.points().clone();
        stored.retain(|(key, _), _| key != b"all");
        assert!(
            stored == expected,
            "the flush stored {} of {} points",
            stored.len(),
            expected.len()
        );

        // What the sink wrote during that flush may wait for the next.
        cache.flush().unwrap();
        expected.extend(points(b"all", &[0; 4096]));
        assert!(*store.points() == expected, "the rollup is not whole");
        assert_eq!(cache.queued_bytes(), 0);
    });
}

#[test]
fn a_drop_outlasts_a_long_run_of_failures() {
    let (store, mut calls) = (Store::default(), 0..);
    let cache = store.behind(1 << 20, move |_| disk(calls.next() < Some(20)));
    cache.try_insert("b", "key", 0, &[1]).unwrap();
    drop(cache);
    assert_eq!(store.points().len(), 1);
}

#[test]
fn a_drop_hands_over_all_that_a_dead_sink_has_not_taken() {
    for panics in [false, true] {
        let (spare, layer) = (Store::default(), Cleaner::new(20_000).layer("series"));
        let sink = move |_| if panics { resume_unwind(Box::new("dead")) } else { disk(true) };
        let rescuer = spare.clone();
        let cache = ShardedSeriesCache::with_fallible_sink(&layer, sink)
            .rescue_with(move |series| rescuer.put(series));
        for value in 0..40u8 {
            cache.try_insert("b", [value % 10], 0, &[value.into(); 1024]).unwrap();
        }
        assert!(cache.queued_bytes() > 300_000);
        drop(cache);
        let points = spare.points();
        assert_eq!(points.len(), 10 * 1024);
        assert!(points.iter().all(|((key, _), &value)| value == u64::from(key[0]) + 30));
        assert_eq!(layer.stats().resident_bytes, 0);
    }
}

#[test]
fn a_thread_that_is_unwinding_does_not_abort() {
    struct Bomb;
    impl Drop for Bomb {
        fn drop(&mut self) {
            resume_unwind(Box::new("a destructor"));
        }
    }
    struct LastWords(ShardedSeriesCache<u64>);
    impl Drop for LastWords {
        fn drop(&mut self) {
            self.0.insert("b", "last", 0, &POINTS).unwrap();
            assert!(self.0.get("b", "last").is_some());
        }
    }
    let captured = Bomb;
    let sink = move |_: Series<u64>| {
        let _captured = &captured;
        resume_unwind(Box::new(Bomb))
    };
    let cache = ShardedSeriesCache::new(&Cleaner::new(1 << 20).layer("series"), sink);
    assert!(fill(&cache).1.to_string().ends_with("it panicked"));
    let outcome = catch_unwind(AssertUnwindSafe(move || {
        let _owner = LastWords(cache);
        resume_unwind(Box::new("the first"))
    }));
    assert_eq!(outcome.unwrap_err().downcast_ref(), Some(&"the first"));
}
