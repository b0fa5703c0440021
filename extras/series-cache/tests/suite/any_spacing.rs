//! Points at any spacing and in any order are read back whole, and cost little.

use fastrand::Rng;
use series_cache::{Run, SeriesCache};
use std::collections::BTreeMap;
use std::ops::Bound;

fn points_of(runs: &[Run<u64>]) -> Vec<(u64, u64)> {
    assert!(runs.iter().all(|run| !run.points.is_empty()));
    assert!(runs.is_sorted_by(|a, b| a.offset + (a.points.len() as u64) < b.offset));
    let offsets = |run: &Run<u64>| run.offset..u64::MAX;
    runs.iter().flat_map(|run| offsets(run).zip(run.points.iter().copied())).collect()
}

#[test]
fn every_range_agrees_with_a_map() {
    for seed in 0..150 {
        let mut rng = Rng::with_seed(seed);
        let step = [1, 1, 2, 15, 300, 1 << 33, 1 << 52][rng.usize(..7)];
        let (writes, longest) = (rng.u64(1..3_000), [1, 1, 4, 60][rng.usize(..4)]);
        let base = [0, 1_790_000_000, u64::MAX - writes * step][rng.usize(..3)];
        let [backfill, late, jitter] = [0; 3].map(|_| [0, 0, 2, 30, 100][rng.usize(..5)]);
        let (mut cache, mut model) = (SeriesCache::new(1 << 30), BTreeMap::new());
        for now in 0..writes {
            let mut tick = if rng.u32(..100) < backfill { rng.u64(..writes) } else { now };
            if rng.u32(..100) < late {
                tick = tick.saturating_sub(rng.u64(..90));
            }
            let offset =
                base + tick * step + if rng.u32(..100) < jitter { rng.u64(..step) } else { 0 };
            let len = rng.u64(1..=longest).min(u64::MAX - offset);
            let points: Vec<u64> = (0..len).map(|_| rng.u64(..)).collect();
            assert_eq!(cache.insert("", "", offset, &points).unwrap().count(), 0);
            model.extend((offset..u64::MAX).zip(points));

            if rng.u32(..40) == 0 {
                let start = base + rng.u64(..writes * step);
                let end = start.saturating_add(rng.u64(1..100 * step));
                let range = [start, end].map(|offset| match rng.u32(..21) {
                    0 => Bound::Unbounded,
                    1..11 => Bound::Included(offset),
                    _ => Bound::Excluded(offset),
                });
                let range = (range[0], range[1]);
                let expected: Vec<_> = model.range(range).map(|(&at, &it)| (at, it)).collect();
                assert!(points_of(&cache.get_range("", "", range)) == expected, "seed {seed}");
            }
        }
        assert_eq!(cache.generations()[0].points, model.len() as u64, "seed {seed}");
        let all = points_of(&cache.take("", "").unwrap().runs);
        assert!(all == Vec::from_iter(model), "seed {seed}");
    }
}

#[test]
fn ranges_at_the_extremes() {
    let mut cache = SeriesCache::<u64>::new(1 << 20);
    for offset in [u64::MAX - 1, 0] {
        assert_eq!(cache.insert("", "", offset, &[offset]).unwrap().count(), 0);
    }
    assert_eq!(points_of(&cache.get_range("", "", ..=0)), [(0, 0)]);
    assert_eq!(points_of(&cache.get_range("", "", 1..=u64::MAX)), [(u64::MAX - 1, u64::MAX - 1)]);
    let backwards = (Bound::Included(5), Bound::Excluded(0));
    assert_eq!(cache.get_range("", "", backwards), []);
    assert_eq!(cache.get_range("", "", u64::MAX..), []);
    assert_eq!(cache.get_range("", "other", ..), []);
}

/// Checks the cost of the whole cache after every write from the `from`th on.
#[track_caller]
fn check_cost(most_bytes_a_point: u64, from: u64, offsets: impl IntoIterator<Item = u64>) {
    let mut cache = SeriesCache::<f64>::new(1 << 30);
    let empty = cache.bytes();
    for (count, offset) in (1..).zip(offsets) {
        assert_eq!(cache.insert("hosts", "load", offset, &[0.5]).unwrap().count(), 0);
        let bytes = cache.bytes() - empty;
        assert!(count < from || bytes <= most_bytes_a_point * count, "{bytes} for {count} points");
    }
}

#[test]
fn a_regular_step_costs_at_most_12_bytes_a_point() {
    let mut rng = Rng::with_seed(1);
    for step in [1, 2, 9, 10, 15, 60, 3600, 15_000_000_000] {
        let mut offsets: Vec<u64> = (0..5_000).map(|tick| 1_790_000_000 + tick * step).collect();
        check_cost(12, 120, offsets.iter().copied());
        check_cost(12, 300, offsets.iter().copied().rev());
        check_cost(12, 300, offsets.iter().copied().filter(|_| rng.u32(..50) > 0));
        rng.shuffle(&mut offsets);
        check_cost(12, 5_000, offsets);
    }
    check_cost(12, 300, (0..5_000).map(|tick| tick * 15 + rng.u64(..3)));
}

#[test]
fn scattered_points_cost_at_most_24_bytes_each() {
    let mut rng = Rng::with_seed(1);
    for span in [1 << 20, 1 << 44, u64::MAX] {
        let mut offsets: Vec<u64> = (0..20_000).map(|_| rng.u64(..span)).collect();
        check_cost(24, 120, offsets.iter().copied());
        offsets.sort_unstable();
        check_cost(24, 120, offsets);
    }
}

#[test]
fn overwriting_does_not_pile_up() {
    let (mut rng, mut cache) = (Rng::with_seed(1), SeriesCache::<u64>::new(30_000));
    let offsets: Vec<u64> = (0..1_000).map(|_| rng.u64(..1 << 40)).collect();
    for value in 0..50_000 {
        let offset = offsets[rng.usize(..offsets.len())];
        assert_eq!(cache.insert("", "", offset, &[value]).unwrap().count(), 0);
    }
}
