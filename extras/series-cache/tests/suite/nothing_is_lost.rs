//! What was handed out, plus what remains, is exactly what went in.

use fastrand::Rng;
use series_cache::cache_core::Cleaner;
use series_cache::{Series, SeriesCache, ShardedSeriesCache};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

type Points = BTreeMap<(Vec<u8>, Vec<u8>, u64), u64>;

fn store(points: &mut Points, all: impl IntoIterator<Item = Series<u64>>) {
    for Series { bucket, key, runs, .. } in all {
        assert!(
            runs.is_sorted_by(|a, b| a.offset + (a.points.len() as u64) < b.offset),
            "runs that touch were not joined"
        );
        points.extend(
            runs.iter()
                .flat_map(|run| run.points.iter().zip(run.offset..))
                .map(|(&point, at)| ((bucket.clone(), key.clone(), at), point)),
        );
    }
}

/// A write of fresh values, noted in `expected`. `ab` + `c` and `a` + `bc` must stay apart.
fn random_write(
    rng: &mut Rng,
    writer: u64,
    expected: &mut Points,
) -> (Vec<u8>, Vec<u8>, u64, Vec<u64>) {
    let bucket = ["a", "ab"][rng.usize(..2)].as_bytes().to_vec();
    let key =
        format!("{}{writer}-{}", ["c", "bc", &"long".repeat(12)][rng.usize(..3)], rng.u32(..8))
            .into_bytes();
    let offset = rng.u64(..300) + [0, 0, 0, 1 << 60][rng.usize(..4)];
    let points: Vec<u64> =
        (0..[1, 1, rng.usize(..40)][rng.usize(..3)]).map(|_| rng.u64(..)).collect();
    expected.extend(
        points.iter().zip(offset..).map(|(&point, at)| ((bucket.clone(), key.clone(), at), point)),
    );
    (bucket, key, offset, points)
}

#[test]
fn one_writer() {
    for seed in 0..20 {
        let mut rng = Rng::with_seed(seed);
        let mut limit = 200 << rng.u32(..12);
        let mut cache = SeriesCache::<u64>::new(limit).age_every(100);
        let (mut expected, mut stored) = (Points::new(), Points::new());
        for _ in 0..5000 {
            let (bucket, key, offset, points) = random_write(&mut rng, 0, &mut expected);
            store(&mut stored, cache.insert(&bucket, &key, offset, &points).unwrap());
            match rng.u32(..1000) {
                0 => store(&mut stored, cache.remove_bucket(&bucket)),
                1 => limit = rng.u64(2000..200_000),
                2..10 => store(&mut stored, cache.pop()),
                10..20 => {
                    let (seen, taken) = (cache.get(&bucket, &key), cache.take(&bucket, &key));
                    assert_eq!(seen.as_ref(), taken.as_ref().map(|series| &series.runs));
                    store(&mut stored, taken);
                }
                _ => assert!(cache.bytes() <= limit),
            }
            store(&mut stored, cache.set_limit(limit));
        }
        store(&mut stored, cache.drain());
        assert!(stored == expected && cache.is_empty(), "seed {seed}");
    }
}

#[test]
fn several_writers_while_a_shared_budget_shrinks() {
    let cleaner = Cleaner::new(200_000);
    let (stored, neighbour) = (
        Arc::new(Mutex::new(Points::new())),
        series_cache::cache_core::Cache::<()>::new(&cleaner.layer("other")),
    );
    let sink = Arc::clone(&stored);
    // The sink draws on the same budget, so it can be asked to shed while it runs.
    let cache = ShardedSeriesCache::new(&cleaner.layer("series"), move |series| {
        neighbour.insert(0, (), 500);
        store(&mut sink.lock().unwrap(), [series]);
    });
    let write = |writer: u64| {
        let (mut rng, mut expected) = (Rng::with_seed(writer), Points::new());
        for step in 0..10_000 {
            let (bucket, key, offset, points) = random_write(&mut rng, writer, &mut expected);
            cache.insert(&bucket, &key, offset, &points).unwrap();
            match step % 500 {
                0 => cleaner.budget().set_limit(rng.u64(..200_000)),
                100 => cache.age(),
                200 => cache
                    .take(bucket, key)
                    .into_iter()
                    .for_each(|series| store(&mut stored.lock().unwrap(), [series])),
                _ => assert!(cleaner.budget().stats().resident_bytes <= 200_000),
            }
        }
        expected
    };
    let expected: Points = std::thread::scope(|scope| {
        [0, 1, 2]
            .map(|writer| scope.spawn(move || write(writer)))
            .map(|thread| thread.join().unwrap())
    })
    .into_iter()
    .flatten()
    .collect();
    cleaner.budget().set_limit(0);
    assert_eq!(cache.generations().map(|generation| generation.series), [0; 3]);
    cleaner.budget().validate();
    assert!(*stored.lock().unwrap() == expected);
}

#[test]
fn dropping_the_sharded_cache_hands_over_the_rest() {
    let (sender, received) = std::sync::mpsc::channel();
    let cache = ShardedSeriesCache::new(&Cleaner::new(1 << 20).layer("series"), move |series| {
        sender.send(series).unwrap()
    });
    cache.insert("b", "k", 5, &[[1u64, 2]]).unwrap();
    assert!(received.try_recv().is_err());
    drop(cache);
    assert_eq!(received.recv().unwrap().runs[0].points, [[1, 2]]);
}

#[test]
fn keys_age_and_are_promoted_by_an_insert() {
    let mut cache = SeriesCache::<u64>::new(1 << 20).age_every(2);
    for (offset, key) in (0..).zip(["a", "b", "c", "d", "a"]) {
        assert_eq!(cache.insert("", key, offset, &[0]).unwrap().count(), 0);
    }
    assert_eq!(
        cache.generations().map(|generation| (generation.series, generation.points)),
        [(1, 2), (2, 2), (1, 1)]
    );
    assert_eq!(cache.pop().unwrap().key, b"b");
    assert!(cache.insert("", "z", u64::MAX - 1, &[0, 0]).is_err() && cache.get("", "z").is_none());
}

#[test]
fn a_stream_with_late_and_missing_points() {
    for seed in 0..200 {
        let (mut rng, mut cache) = (Rng::with_seed(seed), SeriesCache::<u64>::new(1 << 30));
        let (mut expected, mut stored, mut now) = (Points::new(), Points::new(), 100);
        for value in 0..rng.u64(1..500) {
            now += if rng.u32(..10) == 0 { rng.u64(..12) } else { 1 };
            let offset = now - if rng.u32(..5) == 0 { rng.u64(..80) } else { 0 };
            store(&mut stored, cache.insert("", "", offset, &[value]).unwrap());
            expected.insert((Vec::new(), Vec::new(), offset), value);
        }
        assert_eq!(cache.generations()[0].points, expected.len() as u64);
        store(&mut stored, cache.drain());
        assert!(stored == expected, "seed {seed}");
    }
}
