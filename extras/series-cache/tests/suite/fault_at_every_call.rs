//! A seeded workload against a model, with the sink failing at each of its calls in turn.

use crate::common::{Points, Store, disk, points_of};
use fastrand::Rng;
use series_cache::cache_core::CriticalSection;
use series_cache::{Series, ShardedSeriesCache, WriteError};
use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

const KEYS: u8 = 24;

#[derive(Clone, Copy, Debug)]
enum Fault {
    Error,
    Panic,
    /// The store has taken the series, but reports a failure all the same.
    ErrorAfterStoring,
}

/// How much room the series take.
#[derive(Clone, Copy)]
struct Scale {
    limit: u64,
    bucket: &'static [u8],
    steps: u64,
    may_refuse: bool,
}

/// So little is ever waiting that there is always room.
const SMALL: Scale = Scale { limit: 4_000, bucket: b"", steps: 120, may_refuse: false };
/// The long name makes each series so large that a few failures leave no room.
const LARGE: Scale = Scale { limit: 300_000, bucket: &[0; 100_000], steps: 80, may_refuse: true };

struct Tally {
    calls: usize,
    refusals: usize,
}

#[test]
fn one_call_fails() {
    for seed in 0..3 {
        check_from_every_call(SMALL, seed, 1);
    }
}

#[test]
fn a_run_of_calls_fails() {
    for (seed, len) in [(3, 2), (4, 5), (5, 12)] {
        check_from_every_call(SMALL, seed, len);
    }
}

#[test]
fn a_run_of_calls_fails_until_writers_are_refused() {
    let refusals = check_from_every_call(LARGE, 7, 150);
    assert!(refusals > 100, "only {refusals} inserts were refused");
}

#[test]
fn every_call_fails_until_the_drop() {
    for first in 0..check(SMALL, 6, Fault::Error, 0..0, false).calls {
        check(SMALL, 6, [Fault::Error, Fault::Panic][first % 2], first..usize::MAX, true);
    }
}

/// Returns the number of inserts that were refused.
fn check_from_every_call(scale: Scale, seed: u64, len: usize) -> usize {
    let mut refusals = 0;
    for fault in [Fault::Error, Fault::Panic, Fault::ErrorAfterStoring] {
        // The number of calls varies a little with the hasher's seed, so go on until none fails.
        for first in 0.. {
            // A run long enough to refuse writers would also outlast a drop.
            let tally = check(scale, seed, fault, first..first + len, scale.may_refuse);
            refusals += tally.refusals;
            if tally.calls <= first {
                assert!(first > 40, "the sink was called only {first} times");
                break;
            }
        }
    }
    refusals
}

/// `is_mended` ends the fault just before the drop.
fn check(scale: Scale, seed: u64, fault: Fault, failing: Range<usize>, is_mended: bool) -> Tally {
    let case = format!("seed {seed}, {fault:?} at {failing:?}");
    let (store, calls) = (Store::default(), Arc::new(AtomicUsize::new(0)));
    let end = Arc::new(AtomicUsize::new(failing.end));
    let cache = store.behind(scale.limit, {
        let (store, calls, end) = (store.clone(), Arc::clone(&calls), Arc::clone(&end));
        move |series: &Series<u64>| {
            let is_failing =
                (failing.start..end.load(SeqCst)).contains(&calls.fetch_add(1, SeqCst));
            match fault {
                Fault::Panic if is_failing => resume_unwind(Box::new("the disk is full")),
                Fault::ErrorAfterStoring if is_failing => store.put([series.clone()]),
                _ => {}
            }
            disk(is_failing)
        }
    });
    let expected = Points::new();
    let mut model = Model { scale, cache, store, expected, calls, failing, refusals: 0, case };
    let mut rng = Rng::with_seed(seed);
    for value in 0..scale.steps {
        model.step(&mut rng, value);
        model.check_read(rng.u8(..KEYS), rng.u64(..30)..rng.u64(30..90));
    }

    let Model { cache, store, expected, calls, refusals, case, .. } = model;
    let budget = cache.layer().budget().clone();
    if is_mended {
        end.store(0, SeqCst);
    }
    drop(cache);
    assert!(*store.points() == expected, "{case}");
    budget.validate();
    assert_eq!(budget.stats().resident_bytes, 0, "{case}");
    Tally { calls: calls.load(SeqCst), refusals }
}

struct Model {
    scale: Scale,
    cache: ShardedSeriesCache<u64>,
    store: Store,
    expected: Points,
    calls: Arc<AtomicUsize>,
    failing: Range<usize>,
    refusals: usize,
    case: String,
}

impl Model {
    fn step(&mut self, rng: &mut Rng, value: u64) {
        let budget = self.cache.layer().budget().clone();
        match rng.u32(..50) {
            0 | 1 => self.flush(),
            2 | 3 => self.store.put(self.cache.take(self.scale.bucket, [rng.u8(..KEYS)])),
            4 => self.store.put(self.cache.pop()),
            5 if rng.bool() => self.store.put(self.cache.drain()),
            6 => budget.set_limit(rng.u64(..=self.scale.limit)),
            7 => self.cache.age(),
            8 | 9 => {
                let _section = CriticalSection::enter();
                (0..4).for_each(|_| self.insert(rng, value));
                self.check_read(rng.u8(..KEYS), 0..90);
            }
            _ => self.insert(rng, value),
        }
        // Only a sink that is far behind keeps a lowered limit from being met.
        let most = if self.scale.may_refuse { self.scale.limit } else { budget.limit() };
        assert!(budget.stats().resident_bytes <= most, "{}", self.case);
    }

    fn insert(&mut self, rng: &mut Rng, value: u64) {
        let (key, offset, len) = (rng.u8(..KEYS), rng.u64(..6) * 10, rng.usize(1..20));
        let result = self.cache.try_insert(self.scale.bucket, [key], offset, &vec![value; len]);
        if let Err(error) = result {
            assert!(self.scale.may_refuse && matches!(error, WriteError::Sink(_)), "{}", self.case);
            self.refusals += 1;
            return;
        }
        self.expected.extend((offset..).take(len).map(|offset| ((vec![key], offset), value)));
    }

    fn flush(&self) {
        let before = self.calls.load(SeqCst);
        let result = self.cache.flush();
        let has_failed = (before..self.calls.load(SeqCst)).any(|call| self.failing.contains(&call));
        match result {
            Ok(()) => {
                assert!(!has_failed && *self.store.points() == self.expected, "{}", self.case)
            }
            Err(error) => {
                assert!(has_failed && matches!(error, WriteError::Sink(_)), "{}", self.case)
            }
        }
    }

    /// The cache's points over the store's are those that were acknowledged.
    fn check_read(&self, key: u8, offsets: Range<u64>) {
        let within = |points: &Points| -> BTreeMap<u64, u64> {
            let found = points.range((vec![key], offsets.start)..(vec![key], offsets.end));
            found.map(|((_, offset), &value)| (*offset, value)).collect()
        };
        let buffered = self.cache.get_range(self.scale.bucket, [key], offsets.clone());
        let mut seen = within(&self.store.points());
        seen.extend(points_of(&buffered));
        assert_eq!(seen, within(&self.expected), "{}", self.case);
    }
}
