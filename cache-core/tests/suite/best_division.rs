//! `auto` spends little more time in loaders than the best fixed division of the budget would.

use cache_core::{Budget, BudgetBuilder, Cache, ManualClock, Share};
use fastrand::Rng;
use std::time::Duration;
use testkit::Zipf;

const LIMIT: u64 = 4 << 20;
/// The fixed divisions are in steps of this part of the limit.
const STEPS: usize = 20;
/// Each round, a cleaner makes as many reads as its rate.
const ROUNDS: u32 = 60_000;
/// Workloads change at the first of these rounds, and are measured from the second.
const CHANGE: u32 = ROUNDS / 6;
const SETTLED: u32 = ROUNDS * 2 / 3;
const MAX_RATIO: f64 = 1.25;

#[derive(Clone, Copy, Debug)]
enum Pattern {
    Skew,
    Uniform,
    Loop,
    Scan,
    Idle,
}

#[derive(Clone, Copy, Debug)]
enum Filling {
    Loader,
    LookThenInsert,
    StatedCost,
}

#[derive(Clone, Copy, Debug)]
struct Workload {
    pattern: Pattern,
    filling: Filling,
    keys: u32,
    size: usize,
    cost: Duration,
    rate: u32,
}

/// One cleaner's workloads, before and after the change.
type Script = [Workload; 2];

fn log_uniform(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low * (high / low).powf(rng.f64())
}

fn workload(rng: &mut Rng, patterns: &[Pattern], min_part: f64) -> Workload {
    let size = log_uniform(rng, 500.0, 50_000.0) as usize;
    Workload {
        pattern: patterns[rng.usize(..patterns.len())],
        filling: [Filling::Loader, Filling::LookThenInsert, Filling::StatedCost][rng.usize(..3)],
        keys: (LIMIT as f64 * log_uniform(rng, min_part, 4.0)) as u32 / size as u32,
        size,
        cost: Duration::from_nanos(log_uniform(rng, 500.0, 500_000.0) as u64),
        rate: rng.u32(1..=3),
    }
}

fn scripts(seed: u64) -> Vec<Script> {
    use Pattern::*;
    let mut rng = Rng::with_seed(seed);
    let script = |cleaner: usize, rng: &mut Rng| {
        // If everything fitted, the best time would be none at all.
        let (patterns, min_part): (&[Pattern], f64) = if cleaner == 0 {
            (&[Skew, Uniform, Loop], 1.5)
        } else {
            (&[Skew, Uniform, Loop, Scan, Idle], 0.05)
        };
        let last = workload(rng, patterns, min_part);
        let changes = rng.bool() || matches!(last.pattern, Idle);
        [if changes { workload(rng, &[Skew, Uniform, Loop], 0.05) } else { last }, last]
    };
    (0..rng.usize(2..=5)).map(|cleaner| script(cleaner, &mut rng)).collect()
}

struct Player {
    cache: Cache<()>,
    script: Script,
    skews: [Zipf; 2],
    rng: Rng,
    reads: u32,
    settled_cost: Duration,
}

impl Player {
    fn play(&mut self, round: u32, clock: &ManualClock) {
        let phase = usize::from(round >= CHANGE);
        let Workload { pattern, filling, keys, size, cost, rate } = self.script[phase];
        for _ in 0..rate {
            self.reads += 1;
            let number = match pattern {
                Pattern::Skew => self.skews[phase].sample(&mut self.rng) as u32,
                Pattern::Uniform => self.rng.u32(..keys),
                Pattern::Loop => self.reads % keys,
                Pattern::Scan => self.reads,
                Pattern::Idle => return,
            };
            let key = number + ((phase as u32) << 24);
            let mut fetch = || {
                clock.advance(cost);
                self.settled_cost += cost * u32::from(round >= SETTLED);
            };
            match filling {
                Filling::Loader => drop(self.cache.get(key, || (fetch(), size))),
                _ if self.cache.get_if_present(key).is_some() => {}
                Filling::LookThenInsert => drop((fetch(), self.cache.insert(key, (), size))),
                Filling::StatedCost => {
                    drop((fetch(), self.cache.insert_with_cost(key, (), size, cost)))
                }
            }
        }
    }
}

/// The seconds in loaders once it has settled, with a cleaner for each script.
fn seconds(builder: BudgetBuilder, scripts: &[Script]) -> f64 {
    let (clock, names) = (ManualClock::new(), (0..scripts.len()).map(|it| it.to_string()));
    let builder = names.clone().fold(builder, |builder, name| builder.share(Share::new([name])));
    let budget = builder.clock(&clock).build().unwrap();
    let player = |(name, &script): (String, &Script)| Player {
        cache: Cache::new(&budget.layer(&name).unwrap()),
        script,
        skews: script.map(|workload| Zipf::new(workload.keys as usize, 0.9)),
        rng: Rng::with_seed(script[1].size as u64),
        reads: 0,
        settled_cost: Duration::ZERO,
    };
    let mut players: Vec<Player> = names.zip(scripts).map(player).collect();
    for round in 0..ROUNDS {
        players.iter_mut().for_each(|player| player.play(round, &clock));
    }
    budget.validate();
    players.iter().map(|player| player.settled_cost.as_secs_f64()).sum()
}

/// Cleaners with fixed parts do not affect one another, so each is run alone at every size.
fn best_fixed_seconds(scripts: &[Script]) -> f64 {
    let mut best = [0.0; STEPS + 1];
    for &script in scripts {
        let alone =
            |steps: usize| seconds(Budget::builder(LIMIT * steps as u64 / STEPS as u64), &[script]);
        let own: [f64; STEPS + 1] = std::array::from_fn(alone);
        let with_own = |steps: usize| {
            (0..=steps).map(|it| own[it] + best[steps - it]).fold(f64::MAX, f64::min)
        };
        best = std::array::from_fn(with_own);
    }
    best[STEPS]
}

fn ratio(seed: u64) -> f64 {
    let scripts = scripts(seed);
    seconds(Budget::builder(LIMIT), &scripts) / best_fixed_seconds(&scripts)
}

#[test]
fn auto_is_close_to_the_best_fixed_division() {
    // From 14 on, a cheap cleaner churns beside a dear one that fits. In 86 a loop is far beyond the limit.
    for seed in [0, 1, 2, 3, 4, 14, 19, 37, 86] {
        let ratio = ratio(seed);
        assert!(ratio <= MAX_RATIO, "{ratio:.2} times for {:#?}", scripts(seed));
    }
}

#[test]
fn a_cheap_loop_takes_the_memory_of_a_dear_cleaner_that_has_gone_idle() {
    let (filling, size, rate) = (Filling::Loader, 4000, 3);
    let (cheap, dear) = (Duration::from_micros(1), Duration::from_millis(1));
    let looping = Workload { pattern: Pattern::Loop, filling, keys: 800, size, cost: cheap, rate };
    let idle = Workload { pattern: Pattern::Idle, ..looping };
    let scripts = [[idle, looping], [Workload { keys: 1000, cost: dear, ..looping }, idle]];
    let misses = seconds(Budget::builder(LIMIT), &scripts) / cheap.as_secs_f64();
    assert!(misses < f64::from(ROUNDS - SETTLED) / 20.0, "{misses}");
}

#[test]
fn a_dear_cleaner_gives_up_the_keys_that_it_no_longer_reads() {
    let (filling, size, rate) = (Filling::Loader, 4000, 3);
    let (cheap, dear) = (Duration::from_micros(1), Duration::from_micros(300));
    let busy = Workload { pattern: Pattern::Uniform, filling, keys: 800, size, cost: cheap, rate };
    let (idle, wide) =
        (Workload { pattern: Pattern::Idle, ..busy }, Workload { cost: dear, ..busy });
    let scripts = [[idle, busy], [wide, Workload { keys: 10, ..wide }]];
    let misses = seconds(Budget::builder(LIMIT), &scripts) / cheap.as_secs_f64();
    // It is slow to, and the other would miss three reads in four if it never did.
    assert!(misses < f64::from(rate * (ROUNDS - SETTLED)) / 4.0, "{misses}");
}

#[test]
#[ignore = "takes a few seconds for each of SEEDS, which is a range and 0..100 by default"]
#[expect(clippy::print_stdout, reason = "it is run for its figures")]
fn many_seeded_divisions() {
    let seeds = std::env::var("SEEDS").unwrap_or("0..100".to_owned());
    let (first, end) = seeds.split_once("..").unwrap();
    let mut ratios = Vec::new();
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        let ratio = ratio(seed);
        if ratio > MAX_RATIO {
            println!("seed {seed}: {ratio:.2} times for {:?}", scripts(seed));
        }
        ratios.push(ratio);
    }
    ratios.sort_by(f64::total_cmp);
    let (median, worst) = (ratios[ratios.len() / 2], ratios[ratios.len() - 1]);
    println!("the median is {median:.2} times, and the worst {worst:.2}");
    assert!(ratios[ratios.len() * 19 / 20] <= MAX_RATIO);
}
