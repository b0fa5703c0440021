//! Keys that the sink always refuses hold up no others, lose nothing and take bounded memory.

use crate::common::disk;
use series_cache::cache_core::{Cache, Cleaner, CriticalSection};
use series_cache::{Series, ShardedSeriesCache, WriteError};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

const POINTS: [u64; 512] = [7; _];
const MIB: u64 = 1 << 20;

/// A cache whose sink refuses the bucket `bad`. Every write is to new offsets.
struct Rig {
    cache: ShardedSeriesCache<u64>,
    seen: Arc<Seen>,
    next_offset: u64,
    good_points: usize,
    bad_points: usize,
}

#[derive(Default)]
struct Seen {
    stored_points: AtomicUsize,
    rescued_points: AtomicUsize,
    failures: AtomicUsize,
    is_mended: AtomicBool,
}

impl Rig {
    fn new(limit: u64) -> Self {
        let seen = Arc::new(Seen::default());
        let (by_sink, by_rescue) = (Arc::clone(&seen), Arc::clone(&seen));
        let sink = move |series: Series<u64>| {
            let is_refused = series.bucket == b"bad" && !by_sink.is_mended.load(SeqCst);
            by_sink.failures.fetch_add(is_refused.into(), SeqCst);
            disk(is_refused).map(|()| count(&by_sink.stored_points, &[series]))
        };
        let layer = Cleaner::new(limit).layer("series");
        let cache = ShardedSeriesCache::with_fallible_sink(&layer, sink)
            .rescue_with(move |all| count(&by_rescue.rescued_points, &all));
        Self { cache, seen, next_offset: 0, good_points: 0, bad_points: 0 }
    }

    fn write(&mut self, bucket: &str, key: usize) -> Result<(), WriteError> {
        self.cache.try_insert(bucket, key.to_le_bytes(), self.next_offset, &POINTS)?;
        *if bucket == "bad" { &mut self.bad_points } else { &mut self.good_points } += POINTS.len();
        self.next_offset += POINTS.len() as u64;
        Ok(())
    }

    fn write_good(&mut self, keys: usize) {
        (0..keys).for_each(|key| self.write("good", key).unwrap());
    }

    /// Writes to so many keys in turn, until one write fails.
    fn fill_with_bad(&mut self, keys: usize) {
        assert!((0..10_000).any(|write| self.write("bad", write % keys).is_err()));
    }

    /// Checks that a flush stores every good point, and that every other is kept.
    fn finish(self) {
        let Err(WriteError::Sink(error)) = self.cache.flush() else { panic!("it was not refused") };
        assert_eq!(error.bucket(), b"bad");
        assert_eq!(self.seen.stored_points.load(SeqCst), self.good_points);
        let layer = self.cache.layer().clone();
        let (bad_bytes, limit) = (self.bad_points as u64 * 8, layer.max_bytes());
        assert!(bad_bytes < 2 * limit + 3 * MIB, "it kept {bad_bytes} bytes");
        assert!(layer.stats().resident_bytes <= limit);
        count(&self.seen.rescued_points, &self.cache.drain());
        assert_eq!(self.seen.rescued_points.load(SeqCst), self.bad_points);
        assert_eq!(layer.stats().resident_bytes, 0);
        layer.budget().validate();
    }
}

fn count(total: &AtomicUsize, all: &[Series<u64>]) {
    let runs = all.iter().flat_map(|series| &series.runs);
    total.fetch_add(runs.map(|run| run.points.len()).sum(), SeqCst);
}

#[test]
fn good_keys_go_on_among_refused_ones() {
    for limit in [0, 64 << 10, MIB, 4 * MIB] {
        for bad_keys in [1, 5, 100] {
            let mut rig = Rig::new(limit);
            for write in 0..3_000 {
                let _ = rig.write("bad", write % bad_keys);
                rig.write("good", write % 100).unwrap();
            }
            rig.finish();
        }
    }
}

#[test]
fn good_keys_go_on_after_refused_ones_have_taken_all_the_room() {
    for limit in [64 << 10, MIB, 4 * MIB] {
        for bad_keys in [1, 5, 20] {
            let mut rig = Rig::new(limit);
            rig.fill_with_bad(bad_keys);
            rig.write_good(2_000);
            rig.finish();
        }
    }
}

#[test]
fn good_keys_go_on_with_several_writers() {
    let mut rig = Rig::new(4 * MIB);
    let write = |writer: u64| {
        let mut bad_points = 0;
        for write in 0..1_000u64 {
            let (key, offset) = (format!("{writer}-{}", write % 25), write * POINTS.len() as u64);
            if rig.cache.try_insert("bad", &key, offset, &POINTS).is_ok() {
                bad_points += POINTS.len();
            }
            rig.cache.try_insert("good", &key, offset, &POINTS).unwrap();
        }
        bad_points
    };
    let bad_points = std::thread::scope(|scope| {
        [0, 1, 2, 3].map(|writer| scope.spawn(move || write(writer))).map(|it| it.join().unwrap())
    });
    (rig.good_points, rig.bad_points) = (4_000 * POINTS.len(), bad_points.iter().sum());
    rig.finish();
}

#[test]
fn a_flush_goes_on_past_many_refused_keys() {
    let mut rig = Rig::new(16 * MIB);
    (0..1_000).for_each(|key| rig.write("bad", key).unwrap());
    rig.write_good(1_000);
    assert!(rig.cache.flush().is_err());
    assert_eq!(rig.seen.stored_points.load(SeqCst), rig.good_points);
    assert!(rig.cache.queued_bytes() < 3 * MIB, "{} bytes", rig.cache.queued_bytes());
    rig.finish();
}

#[test]
fn a_flush_gives_up_on_a_sink_that_is_down() {
    let mut rig = Rig::new(64 * MIB);
    (0..5_000).for_each(|key| rig.write("bad", key).unwrap());
    assert!(rig.cache.flush().is_err());
    let failures = rig.seen.failures.load(SeqCst);
    assert!(failures < 1_200, "it failed {failures} times");
}

#[test]
fn a_drop_stores_the_good_keys_and_rescues_the_others() {
    let mut rig = Rig::new(4 * MIB);
    rig.fill_with_bad(20);
    rig.write_good(500);
    let layer = rig.cache.layer().clone();
    drop(rig.cache);
    assert_eq!(rig.seen.stored_points.load(SeqCst), rig.good_points);
    assert_eq!(rig.seen.rescued_points.load(SeqCst), rig.bad_points);
    assert_eq!(layer.stats().resident_bytes, 0);
}

#[test]
fn ever_new_refused_keys_take_bounded_memory() {
    let mut rig = Rig::new(2 * MIB);
    for key in 0..3_000 {
        let _ = (rig.write("bad", key), rig.write("good", key));
        assert!(rig.cache.queued_bytes() < 3 * MIB, "{} bytes", rig.cache.queued_bytes());
    }
    rig.finish();
}

#[test]
fn a_few_keys_use_the_whole_budget_while_the_sink_is_down() {
    let mut rig = Rig::new(8 * MIB);
    while (0..3).all(|key| rig.write("bad", key).is_ok()) {
        assert!(rig.cache.flush().is_err() && rig.cache.queued_bytes() < 2 * MIB);
    }
    let kept_bytes = rig.bad_points as u64 * 8;
    assert!((8 * MIB..9 * MIB).contains(&kept_bytes), "it kept {kept_bytes} bytes");
    rig.seen.is_mended.store(true, SeqCst);
    (0..3).for_each(|key| rig.write("bad", key).unwrap());
    rig.cache.flush().unwrap();
    assert_eq!(rig.seen.stored_points.load(SeqCst), rig.bad_points);
    assert_eq!(rig.cache.layer().stats().resident_bytes, 0);
}

#[test]
fn a_refused_key_is_seldom_offered_again() {
    let mut rig = Rig::new(MIB);
    rig.fill_with_bad(1);
    for key in 0..5_000 {
        rig.write("good", key).unwrap();
        let _ = rig.write("bad", 0);
    }
    let failures = rig.seen.failures.load(SeqCst);
    assert!(failures < 50, "it was offered {failures} times");
}

#[test]
fn other_caches_get_room_while_a_key_is_refused() {
    let mut rig = Rig::new(4 * MIB);
    while rig.write("bad", 0).is_ok() {
        rig.write_good(4);
    }
    rig.write_good(2_000);
    let (neighbour, _section) = (Cache::<()>::new(rig.cache.layer()), CriticalSection::enter());
    neighbour.insert(0, (), 512 << 10);
    assert_eq!(neighbour.len(), 1);
}

/// Checks that good keys, a second buffer and a cache all have room beside the refused points.
fn check_neighbours_have_room(mut rig: Rig) {
    let layer = rig.cache.layer().clone();
    let resident_bytes = layer.stats().resident_bytes;
    assert!(resident_bytes < layer.max_bytes() * 2 / 3, "{resident_bytes} bytes are charged");

    rig.write_good(100);
    assert_eq!(rig.seen.stored_points.load(SeqCst), 0, "good keys were not buffered");
    let (store, stored) = std::sync::mpsc::channel();
    let second = ShardedSeriesCache::with_fallible_sink(&layer, move |series| store.send(series));
    for point in 0..10_000u64 {
        second.try_insert("good", [(point % 100) as u8], point / 100, &[point]).unwrap();
    }
    assert_eq!(stored.try_iter().count(), 0, "the second buffer had no room");
    let neighbour = Cache::<()>::new(&layer);
    (0..20).for_each(|key| drop(neighbour.insert(key, (), 8_000)));
    assert_eq!(neighbour.len(), 20);

    drop((second, neighbour));
    rig.finish();
}

#[test]
fn a_refused_key_that_is_written_alone_leaves_the_budget_to_others() {
    for limit in [2 * MIB, 8 * MIB] {
        let mut rig = Rig::new(limit);
        rig.fill_with_bad(1);
        assert_eq!(rig.cache.layer().stats().resident_bytes / MIB, 0);
        assert!(rig.cache.queued_bytes() < limit * 3 / 2, "{} bytes", rig.cache.queued_bytes());
        check_neighbours_have_room(rig);
    }
}

#[test]
fn a_refused_key_that_is_found_early_stops_at_its_quota() {
    let mut rig = Rig::new(9 * MIB);
    while rig.cache.queued_bytes() <= MIB {
        rig.write("bad", 0).unwrap();
        assert!(rig.cache.flush().is_err());
    }
    rig.fill_with_bad(1);
    let kept_bytes = rig.bad_points as u64 * 8;
    assert!((3 * MIB..=4 * MIB).contains(&kept_bytes), "it kept {kept_bytes} bytes");
    assert!(rig.cache.queued_bytes() < 2 * MIB, "{} bytes", rig.cache.queued_bytes());
    check_neighbours_have_room(rig);
}

#[test]
fn a_second_refused_key_is_found_before_it_fills_the_budget() {
    let mut rig = Rig::new(16 * MIB);
    rig.fill_with_bad(1);
    assert!((0..10_000).any(|_| rig.write("bad", 1).is_err()));
    check_neighbours_have_room(rig);
}

#[test]
fn a_key_at_its_quota_is_seldom_offered_and_goes_on_once_it_is_stored() {
    let mut rig = Rig::new(2 * MIB);
    rig.fill_with_bad(1);
    assert!((0..1_000).all(|_| rig.write("bad", 0).is_err()));
    let failures = rig.seen.failures.load(SeqCst);
    assert!(failures < 50, "it was offered {failures} times");
    rig.seen.is_mended.store(true, SeqCst);
    rig.cache.flush().unwrap();
    rig.write("bad", 0).unwrap();
    rig.cache.flush().unwrap();
    assert_eq!(rig.seen.stored_points.load(SeqCst), rig.bad_points);
}
