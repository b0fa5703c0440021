//! The adaptive policies stay close to an exact LRU on every kind of workload.
//!
//! `SEEDS=0..2000 cargo test --release -p cache-core --test suite many_seeded_mixes -- --ignored --nocapture`
//! lists the seeded mixes that break a bound.

use cache_core::{Budget, Cache, Policy, Share};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use testkit::mixes::{self, Outcome, Recording, Subject};

const MAX_POINTS_BEHIND: f64 = 5.0;
const MAX_MISSED_BYTES_RATIO: f64 = 1.5;
/// A policy, and the cores whose shards it has.
type Setting = (Policy, Option<usize>);
const SETTINGS: [Setting; 4] = [
    (Policy::Adaptive, None),
    (Policy::Adaptive, Some(64)),
    (Policy::AdaptiveBytes, None),
    (Policy::AdaptiveBytes, Some(64)),
];

struct Ours(Cache<()>);

impl Ours {
    fn new(limit: u64, policy: Policy, cores: Option<usize>) -> Self {
        let mut builder = Budget::builder(limit).policy(policy).charge_bookkeeping(false);
        if let Some(cores) = cores {
            builder = builder.simulate_cores(cores);
        }
        let budget = builder.share(Share::new(["values"])).build().unwrap();
        Self(Cache::new(&budget.layer("values").unwrap()))
    }
}

impl Subject for Ours {
    fn look_up(&mut self, key: u32) -> bool {
        self.0.get_if_present(key).is_some()
    }

    fn insert(&mut self, key: u32, size: u32) {
        self.0.insert(key, (), size as usize);
    }

    fn remove(&mut self, key: u32) {
        self.0.remove(key);
    }

    fn load(&mut self, key: u32, size: u32) -> bool {
        let mut is_hit = true;
        self.0.get(key, || {
            is_hit = false;
            ((), size as usize)
        });
        is_hit
    }
}

fn replay(recording: &Recording, policy: Policy, cores: Option<usize>) -> Outcome {
    let mut ours = Ours::new(recording.limit_bytes(), policy, cores);
    let outcome = recording.replay(&mut ours);
    ours.0.layer().budget().validate();
    outcome
}

/// Describes each setting that breaks a bound.
fn breaches(name: &str, recording: &Recording, settings: &[Setting]) -> Vec<String> {
    let mut breaches = Vec::new();
    for &(policy, cores) in settings {
        let Outcome { points_behind, missed_bytes_ratio, .. } = replay(recording, policy, cores);
        let lacks_hits = policy == Policy::Adaptive && points_behind > MAX_POINTS_BEHIND;
        if lacks_hits || missed_bytes_ratio > MAX_MISSED_BYTES_RATIO {
            let figures = format!("{points_behind:.1} points, {missed_bytes_ratio:.2} in bytes");
            breaches.push(format!("{name}, {policy}, {} cores: {figures}", cores.unwrap_or(1)));
        }
    }
    breaches
}

fn named(name: &str) -> Recording {
    mixes::named(20).into_iter().find(|(known, _)| *known == name).unwrap().1.record()
}

#[test]
fn ordinary_workloads_keep_the_bounds() {
    for (name, mix) in mixes::named(12) {
        assert_eq!(breaches(name, &mix.record(), &SETTINGS), [""; 0]);
    }
}

#[test]
fn seeded_mixes_keep_the_bounds() {
    for seed in 0..4 {
        let recording = mixes::seeded(seed).record();
        assert_eq!(breaches(&format!("seed {seed}"), &recording, &SETTINGS), [""; 0]);
    }
}

#[test]
#[ignore = "takes about a second for each seed"]
#[expect(clippy::print_stdout, reason = "the list is the result")]
fn few_of_many_seeded_mixes_break_a_bound() {
    let seeds = std::env::var("SEEDS").unwrap_or_else(|_| "0..200".to_owned());
    let (first, end) = seeds.split_once("..").expect("SEEDS is a range, such as 0..2000");
    let seeds = first.parse::<u64>().unwrap()..end.parse().unwrap();
    let mut broken = 0;
    for seed in seeds.clone() {
        // The default policy has three seeds in four.
        let setting = SETTINGS[[0, 1, 0, 1, 0, 1, 2, 3][seed as usize % 8]];
        let breaches = breaches(&format!("seed {seed}"), &mixes::seeded(seed).record(), &[setting]);
        breaches.iter().for_each(|breach| println!("{breach}"));
        broken += usize::from(!breaches.is_empty());
    }
    println!("{broken} of {} mixes break a bound", seeds.clone().count());
    assert!(broken <= seeds.count() / 20);
}

#[test]
fn the_lead_over_lru_returns_after_a_phase_that_needs_lru() {
    let outcome = replay(&named("skew, logins, skew"), Policy::Adaptive, None);
    assert!(outcome.hit_percent > outcome.lru_hit_percent + 3.0, "{outcome:?}");
}

/// Has each insert come after the next look-up that finds nothing, as when tasks interleave.
struct Interleaved {
    ours: Ours,
    waiting: Option<(u32, u32)>,
}

impl Subject for Interleaved {
    fn look_up(&mut self, key: u32) -> bool {
        self.ours.look_up(key)
    }

    fn insert(&mut self, key: u32, size: u32) {
        if let Some((key, size)) = self.waiting.replace((key, size)) {
            self.ours.insert(key, size);
        }
    }

    fn remove(&mut self, key: u32) {
        self.ours.remove(key);
    }
}

#[test]
fn a_look_up_and_a_later_insert_lead_as_a_load_does() {
    let recording = named("skew, aside");
    let ours = Ours::new(recording.limit_bytes(), Policy::Adaptive, None);
    let interleaved = recording.replay(&mut Interleaved { ours, waiting: None });
    let in_turn = replay(&recording, Policy::Adaptive, None);
    let loaded = replay(&named("skew"), Policy::Adaptive, None);
    assert!(loaded.hit_percent > loaded.lru_hit_percent + 5.0, "{loaded:?}");
    for outcome in [in_turn, interleaved] {
        assert!(outcome.hit_percent > loaded.hit_percent - 0.5, "{outcome:?}");
    }
}

#[test]
fn a_large_value_that_every_request_reads_stays() {
    let (cache, mut rng) = (Cache::<()>::with_limit(16 << 20), fastrand::Rng::with_seed(1));
    let mut loads = 0;
    for _ in 0..300_000 {
        cache.get(0, || (loads += 1, 512 << 10));
        cache.get(50_000f64.powf(rng.f64()) as u32, || ((), 4096));
    }
    assert!(loads <= 3, "{loads}");
}

#[test]
fn threads_that_are_preempted_do_not_cost_recent_entries() {
    const ENTRIES: u32 = 3000;
    let (cache, next) = (Cache::<()>::with_entry_limit(ENTRIES.into()), AtomicU32::new(ENTRIES));
    let read_each_key_twice = || {
        for _ in 0..40_000 {
            let key = next.fetch_add(1, Relaxed);
            cache.get(key, || ((), 0));
            cache.get(key - ENTRIES / 4, || ((), 0));
        }
    };
    std::thread::scope(|scope| (0..32).for_each(|_| drop(scope.spawn(read_each_key_twice))));
    let hit_ratio = cache.layer().stats().hit_ratio();
    assert!(hit_ratio > 0.45, "{hit_ratio}, where LRU has 0.5");
}

#[test]
fn reads_whose_loader_fails_count_as_misses_that_lru_would_have_hit() {
    const ENTRIES: u32 = 5000;
    let cache = Cache::<()>::with_entry_limit(ENTRIES.into());
    let mut hits = 0;
    for key in ENTRIES..41 * ENTRIES {
        cache.get(key, || ((), 0));
        hits += u32::from(cache.try_get(key - ENTRIES / 4, || Err("refused")).is_ok());
    }
    assert!(hits > 38 * ENTRIES, "{hits}");
}
