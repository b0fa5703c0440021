//! Hit ratios on generated traces, and on a folder of real ones.

use super::Args;
use super::trace_sources::{PERCENTS, generated, percents_for, read_folder};
use crate::measure::on_threads;
use crate::report::{Plot, Section};
use crate::trace::{Subject, Trace};
use anyhow::{Context, Result, ensure};
use cache_core::Policy;
use clap::ValueEnum;

/// One trace at one capacity.
struct Cell {
    name: String,
    percent: f64,
    has_sizes: bool,
    /// In percent, and in the order of [`subjects`].
    hits: Vec<f64>,
    byte_hits: Vec<f64>,
}

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    report("generated", &replay_all(&generated(args.pick(30_000, 150_000)))?, section);
    if let Some(dir) = &args.traces {
        report("given", &replay_all(&read_folder(dir)?)?, section);
    }
    Ok(())
}

/// Each of our policies, the peers and LRU, and then the adaptive policies in many shards.
fn subjects() -> impl Iterator<Item = Subject> {
    let sharded = [Policy::Adaptive, Policy::AdaptiveBytes].map(Subject::OursOn64Cores);
    let named = Subject::value_variants().iter().copied();
    named.filter(|&subject| subject != Subject::Optimal).chain(sharded)
}

fn replay_all(traces: &[(String, Trace)]) -> Result<Vec<Cell>> {
    let jobs: Vec<_> = traces
        .iter()
        .flat_map(|(name, trace)| percents_for(trace).map(move |percent| (name, trace, percent)))
        .collect();
    ensure!(!jobs.is_empty(), "no trace is large enough");
    let mut halves = on_threads(2, |thread| {
        let half = jobs.iter().skip(thread).step_by(2);
        half.map(|&(name, trace, percent)| replay(name, trace, percent))
            .collect::<Vec<_>>()
            .into_iter()
    });
    (0..jobs.len()).filter_map(|job| halves[job % 2].next()).collect()
}

fn replay(name: &str, trace: &Trace, percent: f64) -> Result<Cell> {
    let mut hits = Vec::new();
    let mut byte_hits = Vec::new();
    for subject in subjects() {
        let ratios = subject.replay(trace, trace.part_of_footprint(percent))?;
        let (by_requests, by_bytes) = ratios.context("no hit ratio")?;
        hits.push(100.0 * by_requests);
        byte_hits.push(100.0 * by_bytes);
    }
    Ok(Cell { name: name.to_owned(), percent, has_sizes: trace.has_sizes(), hits, byte_hits })
}

fn report(group: &str, cells: &[Cell], section: &mut Section) {
    let names: Vec<String> = subjects().map(Subject::name).collect();
    let mut record_row = |row: &str, unit: &'static str, value_of: &dyn Fn(usize) -> f64| {
        for (at, name) in names.iter().enumerate() {
            section.record(row, name, value_of(at), unit);
        }
    };
    for cell in cells {
        let row = format!("{group} {} at {}%", cell.name, cell.percent);
        record_row(&row, "% hits", &|at| cell.hits[at]);
        if cell.has_sizes {
            record_row(&row, "% of bytes hit", &|at| cell.byte_hits[at]);
        }
    }
    record_row(&format!("mean of {group}"), "% hits", &|at| {
        mean(cells.iter().map(|cell| cell.hits[at]))
    });
    let sized = || cells.iter().filter(|cell| cell.has_sizes);
    if sized().next().is_some() {
        record_row(&format!("mean of {group} with sizes"), "% of bytes hit", &|at| {
            mean(sized().map(|cell| cell.byte_hits[at]))
        });
    }
    record_row(&format!("worst cell of {group}"), "points above LRU", &|at| {
        let lead = |cell: &Cell| cell.hits[at] - cell.best_of(&[Subject::Lru]);
        cells.iter().map(lead).fold(f64::INFINITY, f64::min)
    });
    let peers = [Subject::QuickCache, Subject::Moka, Subject::Foyer];
    section.figure(
        &format!("{group}: % hits of each cell's best peer, mean"),
        mean(cells.iter().map(|cell| cell.best_of(&peers))),
    );

    let point = |at: usize, percent: f64| {
        let chosen = cells.iter().filter(|cell| cell.percent == percent);
        (percent, mean(chosen.map(|cell| cell.hits[at])))
    };
    let line =
        |(at, name): (usize, String)| (name, PERCENTS.map(|percent| point(at, percent)).to_vec());
    section.plot(Plot::Lines {
        title: format!("Hit ratio, mean of the {group} traces"),
        x: "capacity, % of the footprint",
        y: "hits, %",
        lines: names.into_iter().enumerate().map(line).collect(),
    });
}

impl Cell {
    fn best_of(&self, rivals: &[Subject]) -> f64 {
        let chosen = subjects().zip(&self.hits).filter(|(subject, _)| rivals.contains(subject));
        chosen.map(|(_, &hits)| hits).fold(0.0, f64::max)
    }
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let values: Vec<f64> = values.collect();
    values.iter().sum::<f64>() / values.len().max(1) as f64
}

#[test]
fn every_policy_gets_its_means_and_its_worst_cell() {
    let cell = |has_sizes: bool, others: f64, lru: f64| {
        let hits: Vec<f64> =
            subjects().map(|subject| if subject == Subject::Lru { lru } else { others }).collect();
        let byte_hits = hits.iter().map(|hits| hits / 2.0).collect();
        Cell { name: "trace".to_owned(), percent: 1.0, has_sizes, hits, byte_hits }
    };
    let mut section = Section::new("traces");
    report("given", &[cell(true, 60.0, 40.0), cell(false, 20.0, 23.0)], &mut section);
    for policy in Policy::ALL {
        let figure =
            |row: &str, unit: &str| section.find(row, policy.name(), unit).unwrap().to_string();
        assert_eq!(figure("mean of given", "% hits"), "40.0");
        assert_eq!(figure("mean of given with sizes", "% of bytes hit"), "30.0");
        assert_eq!(figure("worst cell of given", "points above LRU"), "-3.00");
    }
}
