//! The controller in a simulated process, whose cache grows whenever it may.

use super::*;
use std::cell::Cell;

const MIB: u64 = 1 << 20;
const LIMIT: u64 = 1000 * MIB;
const TICK: Duration = Duration::from_millis(1);

#[derive(Default)]
struct Process {
    now: Duration,
    limit_bytes: u64,
    other_bytes: u64,
    /// Kept by the allocator until a trim.
    free_bytes: u64,
    resident_bytes: u64,
    /// What the cache takes in the process beyond its charge.
    overhead_percent: u64,
    load_bytes_per_tick: u64,
    /// What the allocator's free memory grows by.
    waste_bytes_per_tick: u64,
    trim_cost: Duration,
    ignores_trims: bool,
    budget_limit: Cell<u64>,
    /// A limit that the user sets in the middle of a step.
    racing_limit: Cell<Option<u64>>,
    limits_set: Vec<u64>,
    peak_bytes: u64,
}

impl Process {
    fn cache_bytes(&self) -> u64 {
        self.resident_bytes * (100 + self.overhead_percent) / 100
    }

    fn used_bytes(&self) -> u64 {
        self.other_bytes + self.free_bytes + self.cache_bytes()
    }

    fn pass(&mut self, time: Duration) {
        let ticks = time.div_duration_f64(TICK);
        let loaded_bytes = (self.load_bytes_per_tick as f64 * ticks) as u64;
        self.now += time;
        self.resident_bytes = (self.resident_bytes + loaded_bytes).min(self.budget_limit.get());
        self.free_bytes += (self.waste_bytes_per_tick as f64 * ticks) as u64;
        self.peak_bytes = self.peak_bytes.max(self.used_bytes());
    }
}

impl Host for Process {
    fn now(&self) -> Duration {
        self.now
    }

    fn usage(&mut self) -> Result<Usage, WatchError> {
        Ok(Usage { used_bytes: self.used_bytes(), limit_bytes: self.limit_bytes })
    }

    fn trim(&mut self) {
        self.pass(self.trim_cost);
        if !self.ignores_trims {
            self.free_bytes = 0;
        }
    }

    fn resident_bytes(&self) -> u64 {
        if let Some(bytes) = self.racing_limit.take() {
            self.budget_limit.set(bytes);
        }
        self.resident_bytes
    }

    fn budget_limit(&self) -> u64 {
        self.budget_limit.get()
    }

    fn set_budget_limit(&mut self, bytes: u64) {
        let before = self.cache_bytes();
        self.budget_limit.set(bytes);
        self.resident_bytes = self.resident_bytes.min(bytes);
        self.free_bytes += before - self.cache_bytes();
        self.limits_set.push(bytes);
    }
}

struct Rig {
    process: Process,
    controller: Controller,
}

impl Rig {
    fn new(budget_bytes: u64, floor_bytes: Option<u64>) -> Self {
        let process = Process {
            limit_bytes: LIMIT,
            load_bytes_per_tick: MIB,
            budget_limit: Cell::new(budget_bytes),
            ..Process::default()
        };
        Self { controller: Controller::new(&process, floor_bytes), process }
    }

    /// A full cache of 800 MiB.
    fn full(floor_bytes: Option<u64>) -> Self {
        let mut rig = Self::new(800 * MIB, floor_bytes);
        rig.run(2_000);
        rig
    }

    fn step(&mut self) {
        let pause = self.controller.step(&mut self.process).unwrap();
        self.process.pass(pause);
    }

    fn run(&mut self, millis: u64) {
        let end = self.process.now + Duration::from_millis(millis);
        while self.process.now < end {
            self.step();
        }
    }

    /// Other code now holds so much, and the controller takes one step.
    fn other_takes(&mut self, mib: u64) {
        self.process.free_bytes += self.process.other_bytes.saturating_sub(mib * MIB);
        self.process.other_bytes = mib * MIB;
        self.step();
    }

    fn budget_mib(&self) -> u64 {
        self.process.budget_limit() / MIB
    }
}

#[test]
fn a_budget_that_fits_is_left_alone() {
    let rig = Rig::full(None);
    assert_eq!((rig.process.limits_set.len(), rig.controller.stats().trims), (0, 0));
}

#[test]
fn free_memory_is_returned_before_anything_is_evicted() {
    let mut rig = Rig::full(None);
    rig.process.free_bytes = 500 * MIB;
    rig.step();
    assert_eq!((rig.budget_mib(), rig.process.used_bytes()), (800, 800 * MIB));
}

#[test]
fn it_lowers_in_one_step_and_raises_in_many() {
    let mut rig = Rig::full(None);
    rig.other_takes(500);
    assert_eq!((rig.budget_mib(), rig.process.used_bytes() / MIB), (420, 920));
    rig.other_takes(0);
    rig.run(800);
    assert_eq!(rig.budget_mib(), 420);
    rig.run(5_000);
    assert_eq!(rig.process.budget_limit(), 800 * MIB);
    assert!(rig.process.limits_set.windows(2).all(|it| it[1] - it[0] <= 30 * MIB + 1));
    let stats = rig.controller.stats();
    assert_eq!((stats.lowerings, stats.raises), (1, 13));
}

#[test]
fn it_finds_the_room_in_memory_that_other_code_has_freed() {
    let mut rig = Rig::full(None);
    rig.other_takes(500);
    rig.other_takes(0);
    assert_eq!(rig.process.free_bytes, 500 * MIB);
    rig.run(5_000);
    assert_eq!(rig.budget_mib(), 800);
}

#[test]
fn a_cache_that_fills_between_two_readings_stays_within_the_limit() {
    let mut rig = Rig::new(u64::MAX, None);
    (rig.process.other_bytes, rig.process.load_bytes_per_tick) = (300 * MIB, 1000 * MIB);
    rig.run(5_000);
    assert_eq!(rig.process.peak_bytes / MIB, 920);
}

#[test]
fn it_comes_to_rest_whatever_the_overhead_and_noise() {
    for overhead_percent in [0, 10, 50, 100, 200] {
        let (mut rig, mut rng) = (Rig::new(4000 * MIB, None), fastrand::Rng::with_seed(1));
        rig.process.overhead_percent = overhead_percent;
        let mut run_with_noise = |rig: &mut Rig| {
            for _ in 0..2_000 {
                rig.process.other_bytes = rng.u64(100 * MIB..130 * MIB);
                rig.step();
            }
        };
        run_with_noise(&mut rig);
        let changes = rig.process.limits_set.len();
        run_with_noise(&mut rig);
        assert_eq!(rig.process.limits_set.len(), changes, "{overhead_percent}%");
        let used_mib = rig.process.used_bytes() / MIB;
        assert!((880..=960).contains(&used_mib), "{used_mib} MiB at {overhead_percent}%");
    }
}

#[test]
fn frequent_bursts_do_not_make_it_swing() {
    let mut rig = Rig::full(None);
    for _ in 0..50 {
        rig.other_takes(300);
        rig.run(200);
        rig.other_takes(0);
        rig.run(200);
    }
    assert_eq!(rig.process.limits_set, [620 * MIB + 1]);
}

#[test]
fn an_allocator_that_is_slow_to_return_memory_is_not_paid_twice() {
    let mut rig = Rig::full(None);
    rig.process.ignores_trims = true;
    for mib in [200, 220, 240, 260] {
        rig.other_takes(mib);
    }
    assert_eq!(rig.budget_mib(), 660);
}

#[test]
fn it_keeps_its_floor_and_says_when_that_is_not_enough() {
    for (floor_bytes, floor_mib) in [(None, 50), (Some(300 * MIB), 300), (Some(900 * MIB), 800)] {
        let mut rig = Rig::full(floor_bytes);
        rig.other_takes(2000);
        rig.run(10_000);
        assert_eq!(rig.budget_mib(), floor_mib);
        let stats = rig.controller.stats();
        assert!(stats.is_exhausted && stats.trims <= 52, "{stats:?}");
        rig.other_takes(0);
        rig.run(1_000);
        assert!(!rig.controller.stats().is_exhausted);
    }
}

#[test]
fn trims_take_a_bounded_part_of_the_time_until_the_limit_is_at_risk() {
    let mut rig = Rig::new(965 * MIB, Some(965 * MIB));
    rig.process.trim_cost = Duration::from_millis(100);
    rig.process.waste_bytes_per_tick = MIB / 20;
    rig.run(20_000);
    assert!(rig.controller.stats().trim_nanos <= 5_100_000_000);
    rig.process.waste_bytes_per_tick = MIB;
    rig.run(20_000);
    assert!(rig.process.peak_bytes < LIMIT + 110 * MIB, "{}", rig.process.peak_bytes / MIB);
}

#[test]
fn a_limit_from_the_user_is_the_new_ceiling() {
    // The last is also the floor that the watch has gone down to.
    for user_mib in [100, 600, 900, 200] {
        let mut rig = Rig::full(Some(200 * MIB));
        rig.other_takes(900);
        rig.process.budget_limit.set(user_mib * MIB);
        rig.process.limits_set.clear();
        rig.run(500);
        rig.other_takes(0);
        rig.run(20_000);
        assert_eq!(rig.controller.stats().ceiling_bytes, user_mib * MIB);
        assert!((user_mib.min(880)..=user_mib).contains(&rig.budget_mib()));
        assert!(rig.process.limits_set.iter().all(|&bytes| bytes <= user_mib * MIB));
    }
}

#[test]
fn a_limit_that_the_user_sets_during_a_step_is_not_overwritten() {
    let mut rig = Rig::full(None);
    rig.process.racing_limit.set(Some(100 * MIB));
    rig.other_takes(500);
    assert_eq!((rig.budget_mib(), rig.process.limits_set.len()), (100, 0));
}

#[test]
fn it_restores_the_limit_that_the_user_set_last() {
    for (user_bytes, restored_mib) in [(None, 800), (Some(100 * MIB), 100)] {
        let mut rig = Rig::full(None);
        rig.other_takes(500);
        if let Some(bytes) = user_bytes {
            rig.process.budget_limit.set(bytes);
        }
        rig.controller.restore(&mut rig.process);
        assert_eq!(rig.process.budget_limit(), restored_mib * MIB);
    }
}

#[test]
fn it_follows_a_limit_that_is_lowered_and_then_removed() {
    let mut rig = Rig::full(None);
    rig.process.limit_bytes = 500 * MIB;
    rig.step();
    assert_eq!(rig.budget_mib(), 460);
    rig.process.limit_bytes = Usage::UNLIMITED;
    rig.run(1_500);
    assert_eq!((rig.budget_mib(), rig.controller.stats().process_limit_bytes), (800, None));
}

#[test]
fn slow_trims_and_fast_growth_make_it_act_early() {
    let mut rig = Rig::full(None);
    (rig.process.trim_cost, rig.process.waste_bytes_per_tick) = (TICK * 100, 2 * MIB);
    rig.run(2_000);
    rig.process.peak_bytes = 0;
    rig.run(10_000);
    assert!(rig.process.peak_bytes <= LIMIT, "{} MiB", rig.process.peak_bytes / MIB);
    assert!((550..700).contains(&rig.budget_mib()), "{} MiB", rig.budget_mib());
}

#[test]
fn a_cut_that_frees_nothing_is_soon_followed_by_another_while_over_the_limit() {
    let mut rig = Rig::full(None);
    (rig.process.ignores_trims, rig.process.trim_cost) = (true, TICK * 50);
    rig.other_takes(300);
    assert_eq!(rig.budget_mib(), 620);
    rig.run(100);
    assert_eq!(rig.budget_mib(), 440);
}
