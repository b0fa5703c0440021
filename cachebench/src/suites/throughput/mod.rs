//! Operations a second, beside the peers.

mod access;
mod baselines;
mod cases;
mod keys;
mod moka_port;
mod ours;
mod peers;
mod plot;
mod subjects;
mod trial;
mod values;
mod workers;
mod workload;

pub(super) use moka_port::run as run_moka;
pub(crate) use plot::add_plot;

use super::Args;
use crate::measure::{Samples, interleave, interleave_with};
use crate::report::Section;
use anyhow::{Result, ensure};
use cases::{CASES, Case};
use clap::ValueEnum;
use std::num::NonZeroUsize;
use std::time::Duration;
use subjects::SubjectName;
use trial::Trial;
use workers::{FEW_THREADS, Workers};

const RATIO_UNIT: &str = "ratio to quick_cache";

/// Narrows the suite down, as for profiling.
#[derive(clap::Args)]
#[command(next_help_heading = "Options of throughput")]
pub(super) struct Options {
    /// Only these subjects
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', requires = "suites")]
    subject: Vec<SubjectName>,
    /// These numbers of threads; by default, 1, 2 and 64
    #[arg(long, value_name = "N,...", value_delimiter = ',', requires = "suites")]
    threads: Vec<NonZeroUsize>,
    /// How long a subject runs in each round; by default 40, or 160 on more than two threads
    #[arg(long, value_name = "MS", requires = "suites")]
    millis: Option<u64>,
}

/// A number of threads, with a cache of each subject that only they use.
struct Group {
    workers: Workers,
    trials: Vec<Trial>,
}

pub(super) fn case_names() -> impl Iterator<Item = &'static str> {
    CASES.iter().map(|case| case.name)
}

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    let options = &args.throughput;
    let mut subjects = SubjectName::value_variants().to_vec();
    subjects.retain(|subject| options.subject.is_empty() || options.subject.contains(subject));
    for case in CASES.iter().filter(|case| args.wants(case.name)) {
        let mut groups = Vec::new();
        for count in thread_counts(options, case) {
            let workers = Workers::new(count)?;
            let trials =
                workers.on_one(|| (case.prepare)(&case.workload, &subjects, args.quick))?;
            groups.push(Group { workers, trials });
        }
        if groups[0].trials.is_empty() {
            eprintln!("none of those subjects takes part in {}", case.name);
        } else {
            measure(args, case, &groups, section)?;
        }
    }
    ensure!(!section.is_empty(), "it has none of those cases, for those subjects");
    add_plot(section);
    Ok(())
}

/// Every subject runs on every number of threads in each round, so that both kinds of ratio are
/// taken within a round.
fn measure(args: &Args, case: &Case, groups: &[Group], section: &mut Section) -> Result<()> {
    let threads: Vec<usize> = groups.iter().map(|group| group.workers.count).collect();
    let names: Vec<&str> = groups[0].trials.iter().map(|trial| trial.subject.as_str()).collect();
    let outcomes = interleave_with(args.rounds(1, 7), threads.len() * names.len(), |at| {
        let Group { workers, trials } = &groups[at / names.len()];
        Ok(trials[at % names.len()].run(workers, slice(args, workers.count)))
    })?;
    let mut rates = Vec::new();
    let mut hits = Vec::new();
    for rounds in &outcomes {
        rates.push(Samples(rounds.iter().map(|round| round.million_per_second).collect()));
        hits.push(Samples(rounds.iter().map(|round| round.hit_percent).collect()));
    }
    let has_misses = hits.iter().any(|hits| hits.quantile(0.0) < 100.0);
    let rates: Vec<&[Samples]> = rates.chunks(names.len()).collect();
    let hits: Vec<&[Samples]> = hits.chunks(names.len()).collect();

    let quick_cache = names.iter().position(|&name| name == SubjectName::QuickCache.text());
    for (at, &count) in threads.iter().enumerate() {
        let row = case.row(count);
        section.record_each(&row, &names, rates[at], "Mops/s");
        if let Some(quick_cache) = quick_cache {
            for (name, rate) in names.iter().zip(rates[at]) {
                section.record(&row, name, rate.ratio_to(&rates[at][quick_cache]), RATIO_UNIT);
            }
        }
        if at > 0 {
            let row = format!("{}: {count} threads / {}", case.name, threads[at - 1]);
            for (subject, name) in names.iter().enumerate() {
                let scaling = rates[at][subject].ratio_to(&rates[at - 1][subject]);
                section.record(&row, name, scaling, "scaling");
            }
        }
        if has_misses {
            section.record_each(&row, &names, hits[at], "% hits");
        }
    }
    if case.name == "evict"
        && let Some(Group { workers, trials }) =
            groups.iter().find(|group| group.workers.count == 2)
    {
        let tails =
            interleave(args.pick(1, 5), names.len(), |at| Ok(trials[at].tail_nanos(workers)))?;
        section.record_each("evict-2-p99.9", &names, &tails, "ns");
    }
    Ok(())
}

fn thread_counts(options: &Options, case: &Case) -> Vec<usize> {
    if options.threads.is_empty() {
        return case.threads.to_vec();
    }
    let mut counts: Vec<usize> = options.threads.iter().map(|count| count.get()).collect();
    counts.sort_unstable();
    counts.dedup();
    counts
}

fn slice(args: &Args, threads: usize) -> Duration {
    // Threads that outnumber the cores need longer, for each to be preempted in mid-work.
    let factor = if threads > FEW_THREADS { 4 } else { 1 };
    Duration::from_millis(args.throughput.millis.unwrap_or(factor * args.pick(3, 40)))
}
