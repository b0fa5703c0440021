//! How long a load waits, and how high the heap goes, while a large cache of the same budget changes.

use super::Args;
use crate::measure::Samples;
use crate::report::Section;
use anyhow::{Result, ensure};
use cache_core::{Cache, Cleaner};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};
use testkit::heap::Meter;

/// Without a pause, the loads would displace much of the large cache.
const PAUSE_BETWEEN_LOADS: Duration = Duration::from_micros(20);

struct Case {
    name: &'static str,
    starts_full: bool,
    change: fn(&Scene),
}

const CASES: [Case; 5] = [
    // The waits of `control` are the scheduler's, and those of an ordinary miss.
    Case { name: "control", starts_full: true, change: |scene| spin(10 * scene.aftermath) },
    Case { name: "grow", starts_full: false, change: Scene::fill },
    Case { name: "clear", starts_full: true, change: |scene| scene.large.clear() },
    Case { name: "remove-if", starts_full: true, change: Scene::remove_half },
    Case { name: "cut-limit", starts_full: true, change: Scene::halve_limit },
];

pub(super) fn case_names() -> impl Iterator<Item = &'static str> {
    CASES.iter().map(|case| case.name)
}

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    let entries = args.pick(100_000, 4_000_000);
    let aftermath = Duration::from_millis(args.pick(5, 100));
    for case in CASES.iter().filter(|case| args.wants(case.name)) {
        let mut waits = Samples::default();
        let mut longest = Samples::default();
        let rounds = args.rounds(1, 3);
        for _ in 0..rounds {
            let mut millis = Vec::with_capacity(1 << 20);
            Scene::new(case, entries, aftermath)
                .play(case, |wait| millis.push(wait.as_secs_f64() * 1e3));
            longest.0.push(millis.iter().copied().fold(0.0, f64::max));
            waits.0.extend(millis);
        }
        section.record(case.name, "longest", longest.quantile(1.0), "wait, ms");
        section.record(case.name, "longest of the median round", longest.median(), "wait, ms");
        section.record(case.name, "p99.9", waits.quantile(0.999), "wait, ms");
        section.record(case.name, "a round", (waits.0.len() / rounds) as f64, "loads");

        // Counting makes threads share a cache line, so the heap has a round of its own, untimed.
        let meter = Meter::start();
        let scene = Scene::new(case, entries, aftermath);
        let before = meter.bytes();
        meter.reset();
        scene.play(case, |_| {});
        for (name, bytes) in [("before", before), ("peak", before + meter.peak())] {
            let multiple = bytes as f64 / scene.first_limit as f64;
            section.record(case.name, name, multiple, "heap / limit at the start");
        }
    }
    ensure!(!section.is_empty(), "it has none of those cases");
    Ok(())
}

/// Two caches under a budget that the large one can just fill.
struct Scene {
    large: Cache<u64>,
    other: Cache<u64>,
    entries: u32,
    first_limit: u64,
    /// How long the loads go on after the change, to catch work that it left for later.
    aftermath: Duration,
}

impl Scene {
    fn new(case: &Case, entries: u32, aftermath: Duration) -> Self {
        let cleaner = Cleaner::new(0);
        let large = Cache::new(&cleaner.layer("large"));
        let other = Cache::new(&cleaner.layer("other"));
        let first_limit = u64::from(entries) * large.entry_overhead();
        cleaner.budget().set_limit(first_limit);
        let scene = Self { large, other, entries, first_limit, aftermath };
        if case.starts_full {
            scene.fill();
        }
        scene
    }

    /// Makes the change, while a second thread loads new keys and reports how long each took.
    fn play(&self, case: &Case, mut report: impl FnMut(Duration) + Send) {
        let is_loading = AtomicBool::new(false);
        let is_over = AtomicBool::new(false);
        std::thread::scope(|scope| {
            let loader = scope.spawn(|| {
                // A thread's first load sets the thread up, which is no wait.
                self.other.get(0, || (0, 0));
                is_loading.store(true, Relaxed);
                for key in 1.. {
                    let start = Instant::now();
                    self.other.get(key, || (0, 0));
                    report(start.elapsed());
                    if is_over.load(Relaxed) {
                        break;
                    }
                    spin(PAUSE_BETWEEN_LOADS);
                }
            });
            while !is_loading.load(Relaxed) && !loader.is_finished() {
                std::thread::yield_now();
            }
            // The loader must stop even if the change panics, or the scope would wait for ever.
            let _stop = SetOnDrop(&is_over);
            (case.change)(self);
            spin(self.aftermath);
        });
    }

    fn fill(&self) {
        for key in 0..self.entries {
            self.large.get(key, || (u64::from(key), 0));
        }
    }

    fn remove_half(&self) {
        self.large.remove_if(|key, _| key % 2 == 0);
    }

    fn halve_limit(&self) {
        self.large.layer().budget().set_limit(self.first_limit / 2);
    }
}

struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

fn spin(length: Duration) {
    let start = Instant::now();
    while start.elapsed() < length {
        std::hint::spin_loop();
    }
}

#[test]
fn each_case_makes_its_change_while_the_other_cache_only_misses() {
    for (case, most_left) in CASES.iter().zip([2000, 2000, 0, 1000, 1000]) {
        let scene = Scene::new(case, 2000, Duration::ZERO);
        assert_eq!(scene.large.len() > 1900, case.starts_full, "{}", case.name);
        let mut loads = 0;
        scene.play(case, |_| loads += 1);
        assert!(scene.large.len() <= most_left, "{}", case.name);
        let stats = scene.other.layer().stats();
        assert_eq!((stats.hits, stats.touches()), (0, loads + 1), "{}", case.name);
    }
}
