//! Time spent loading under seeded mixes of searches, with a budget well under the working set.

use super::Args;
use crate::measure::{geometric_mean, interleave};
use crate::report::{Plot, Section};
use crate::store::Generated;
use anyhow::{Context, Result};
use cache_core::{Policy, Sharing, Stats};
use fastrand::Rng;
use frac_manager::{CacheMaintainer, FracManager, Options, Query, Search};
use index_format::Mid;
use std::ops::RangeInclusive;
use testkit::{Zipf, logs::QUERIES};

/// The budget is this part of what a workload would keep if it could keep everything.
const WORKING_SET_PER_BUDGET: u64 = 3;
const SETTINGS: [(&str, Policy, Sharing); 4] = [
    ("adaptive+auto", Policy::Adaptive, Sharing::Auto),
    ("2q+balanced", Policy::TwoQueue, Sharing::Balanced),
    ("generational+fixed", Policy::Generational, Sharing::Fixed),
    ("adaptive-bytes+auto", Policy::AdaptiveBytes, Sharing::Auto),
];

#[derive(Clone)]
struct Step {
    query: Query,
    span: RangeInclusive<Mid>,
    fetch: usize,
    with_total: bool,
    is_disturbance: bool,
}

#[derive(Default)]
struct Outcome {
    load_millis: f64,
    /// Of the steps that are not disturbances.
    hits: u64,
    touches: u64,
    history: Vec<Stats>,
}

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    let store = Generated::new(
        args.pick(8, 16),
        args.pick(10_000, 40_000),
        args.pick(64 << 10, 256 << 10),
    )?;
    let length = args.pick(240, 1800);
    let mut script = Script::new(&store)?;
    let dashboard = script.repeat(length, Script::dashboard)?;
    let mut disturbed = Vec::new();
    for panels in dashboard.chunks(30) {
        disturbed.extend(panels.iter().cloned().chain([script.wide_scan()?]));
    }
    let phases: [fn(&mut Script<'_>) -> Result<Step>; 3] =
        [|s| s.dashboard(), |s| s.needle(), |s| s.page()];
    let shifting = phases
        .iter()
        .cycle()
        .take(6)
        .map(|&phase| script.repeat(length / 3, phase))
        .collect::<Result<Vec<_>>>()?
        .concat();
    let (needles, paging) =
        (script.repeat(length, Script::needle)?, script.repeat(length, Script::page)?);

    let budget_for = |steps: &[Step]| {
        let unlimited = play(&store, steps, u64::MAX / 2, SETTINGS[0])?;
        anyhow::Ok(
            unlimited.history.last().context("no steps")?.resident_bytes / WORKING_SET_PER_BUDGET,
        )
    };
    let dashboard_budget = budget_for(&dashboard)?;
    let mut ratios = Vec::new();
    for (name, steps, budget) in [
        ("dashboard", &dashboard, dashboard_budget),
        ("needles", &needles, budget_for(&needles)?),
        ("paging", &paging, budget_for(&paging)?),
        ("dashboard-and-scans", &disturbed, dashboard_budget),
        ("shifting", &shifting, budget_for(&shifting)?),
    ] {
        let samples = interleave(args.pick(1, 3), SETTINGS.len(), |at| {
            Ok(play(&store, steps, budget, SETTINGS[at])?.load_millis)
        })?;
        section.record_each(name, &SETTINGS.map(|(name, ..)| name), &samples, "ms loading");
        ratios.push(samples[0].ratio_to(&samples[2]));
        if name == "shifting" {
            section.plot(shares_over_time(&play(&store, steps, budget, SETTINGS[0])?.history));
        }
    }
    section.figure(
        "load time / generational+fixed, geometric mean",
        geometric_mean(ratios.iter().copied()),
    );
    section.figure(
        "load time / generational+fixed, worst workload",
        ratios.iter().copied().fold(0.0, f64::max),
    );

    let hit_percent = |steps| {
        play(&store, steps, dashboard_budget, SETTINGS[0])
            .map(|outcome| 100.0 * outcome.hits as f64 / outcome.touches as f64)
    };
    let (alone, with_scans) = (hit_percent(&dashboard)?, hit_percent(&disturbed)?);
    section.record_each(
        "dashboard-hits",
        &["alone", "with scans"],
        &[alone.into(), with_scans.into()],
        "% hits",
    );
    section.figure("dashboard's hit ratio with scans / alone", with_scans / alone);
    Ok(())
}

fn play(
    store: &Generated,
    steps: &[Step],
    budget: u64,
    (_, policy, sharing): (&str, Policy, Sharing),
) -> Result<Outcome> {
    let cache = CacheMaintainer::with_budget(
        CacheMaintainer::shares(budget, sharing).policy(policy).build()?,
    )?;
    let manager = Options::new().cache(cache).search_threads(1).open(store.dir.path())?;
    let (mut outcome, mut before) = (Outcome::default(), (0, 0));
    for step in steps {
        manager.search_and_fetch(
            &Search::new(&step.query)
                .span(step.span.clone())
                .limit(step.fetch)
                .with_total(step.with_total),
        )?;
        let stats = manager.cache().stats();
        let now = stats
            .layers
            .iter()
            .fold((0, 0), |(hits, touches), layer| (hits + layer.hits, touches + layer.touches()));
        if !step.is_disturbance {
            outcome.hits += now.0 - before.0;
            outcome.touches += now.1 - before.1;
        }
        before = now;
        outcome.load_millis = stats.layers.iter().map(|layer| layer.miss_nanos as f64 / 1e6).sum();
        outcome.history.push(stats);
    }
    Ok(outcome)
}

fn shares_over_time(history: &[Stats]) -> Plot {
    let share = |stats: &Stats, cleaner: usize| {
        100.0 * stats.cleaners[cleaner].resident_bytes as f64 / stats.limit_bytes as f64
    };
    let line = |cleaner: usize| {
        history
            .iter()
            .enumerate()
            .step_by(4)
            .map(|(step, stats)| (step as f64, share(stats, cleaner)))
            .collect()
    };
    let lines = history[0]
        .cleaners
        .iter()
        .enumerate()
        .map(|(at, cleaner)| (cleaner.name.clone(), line(at)))
        .collect();
    Plot::Lines {
        title: "Shares under auto: dashboard, needles, paging, twice over".into(),
        x: "searches",
        y: "% of the budget",
        lines,
    }
}

struct Script<'a> {
    store: &'a Generated,
    rng: Rng,
    /// Each fraction's times, newest first.
    spans: Vec<RangeInclusive<Mid>>,
    recent: Zipf,
    panels: Zipf,
    /// Where each reader of pages has got to.
    pagers: Vec<Mid>,
}

impl<'a> Script<'a> {
    const PAGE: usize = 200;

    fn new(store: &'a Generated) -> Result<Self> {
        let snapshot = FracManager::open(store.dir.path())?.snapshot();
        let mut spans = snapshot
            .fractions()
            .map(|fraction| fraction.info().map(|info| info.from..=info.to))
            .collect::<Result<Vec<_>, _>>()?;
        spans.reverse();
        let (recent, panels) = (Zipf::new(spans.len(), 1.5), Zipf::new(QUERIES.len(), 0.7));
        Ok(Self {
            store,
            rng: Rng::with_seed(4),
            pagers: vec![*spans[0].end(); 6],
            spans,
            recent,
            panels,
        })
    }

    fn repeat(
        &mut self,
        count: usize,
        step: impl Fn(&mut Self) -> Result<Step>,
    ) -> Result<Vec<Step>> {
        (0..count).map(|_| step(self)).collect()
    }

    fn step(
        &self,
        query: &str,
        span: RangeInclusive<Mid>,
        fetch: usize,
        with_total: bool,
    ) -> Result<Step> {
        Ok(Step {
            query: self.store.mapping.parse_query(query)?,
            span,
            fetch,
            with_total,
            is_disturbance: false,
        })
    }

    /// A panel counts over the last few fractions, mostly the very last, and shows a few lines.
    fn dashboard(&mut self) -> Result<Step> {
        let (panel, oldest) =
            (self.panels.sample(&mut self.rng), self.recent.sample(&mut self.rng));
        self.step(QUERIES[panel], *self.spans[oldest].start()..=Mid::MAX, 5, true)
    }

    /// Any trace, over all time.
    fn needle(&mut self) -> Result<Step> {
        let id = self.rng.choice(&self.store.trace_ids).context("no traces")?;
        self.step(&format!("trace_id:{id:016x}"), Mid(0)..=Mid::MAX, 10, false)
    }

    /// One of a few readers turns a page, or starts again at some recent fraction.
    fn page(&mut self) -> Result<Step> {
        const NANOS_PER_PAGE: u64 = 4_500_000_000;
        let pager = self.rng.usize(..self.pagers.len());
        let restart =
            (self.rng.u32(..40) == 0).then(|| *self.spans[self.recent.sample(&mut self.rng)].end());
        self.pagers[pager] = restart.unwrap_or(Mid(self.pagers[pager].0 - NANOS_PER_PAGE));
        self.step("level:info", Mid(0)..=self.pagers[pager], Self::PAGE, false)
    }

    /// Tests every trace ID of all time, and fetches matches from all over. Nothing marks it as a scan.
    fn wide_scan(&mut self) -> Result<Step> {
        let query = format!("trace_id:*{:03x}", self.rng.u32(..4096));
        Ok(Step { is_disturbance: true, ..self.step(&query, Mid(0)..=Mid::MAX, 50, true)? })
    }
}
