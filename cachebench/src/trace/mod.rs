//! `cachebench trace`: replaying requests through each cache.

mod caches;
mod file;
mod replay;

pub(crate) use file::{Request, Trace};
pub(crate) use replay::{Subject, estimate_curves};

use crate::curve;
use crate::report::{self, text_table};
use anyhow::{Context, Result};
use clap::ValueEnum;
use serde::Serialize;
use std::io::Write;
use std::path::PathBuf;

/// Replay traces through Fracache and its peers, and draw each trace's miss-ratio curve
#[derive(clap::Args)]
#[command(
    after_help = "A line is `key` or `key size`, split by spaces, tabs or commas. With a header row, the \
columns named `key` and `size` are used.\n\nThe curve is an LRU's, estimated from one more run at the middle \
capacity. It goes from an eighth of that capacity to eight times it.\n\nExample:\n  cachebench trace requests.csv.gz --capacity 10% --policy adaptive --policy lru"
)]
pub(crate) struct Args {
    /// Plain or gzip
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// A part of the trace's footprint, or a number of keys; of bytes, if the trace has sizes
    #[arg(long, required = true, value_name = "10%|N", value_parser = Capacity::parse)]
    capacity: Vec<Capacity>,
    /// Replay only these; by default, all
    #[arg(long, value_name = "NAME")]
    policy: Vec<Subject>,
    /// Print an array of results, without the curve
    #[arg(long)]
    json: bool,
    /// Also write the curve to report.html and curves.json in this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

#[derive(Clone, Copy)]
enum Capacity {
    Percent(f64),
    Absolute(u64),
}

#[derive(Serialize)]
struct Outcome {
    trace: String,
    policy: String,
    capacity: u64,
    hit_ratio: f64,
    byte_hit_ratio: f64,
}

impl Capacity {
    fn parse(text: &str) -> Result<Self, &'static str> {
        let capacity = match text.strip_suffix('%') {
            Some(percent) => percent
                .parse()
                .ok()
                .filter(|percent: &f64| percent.is_finite() && *percent >= 0.0)
                .map(Self::Percent),
            None => text.parse::<bytesize::ByteSize>().ok().map(|size| Self::Absolute(size.0)),
        };
        capacity.ok_or("expected a percentage such as 10%, or a number such as 5000 or 64MiB")
    }

    fn of(self, trace: &Trace) -> u64 {
        match self {
            Self::Percent(percent) => trace.part_of_footprint(percent),
            Self::Absolute(capacity) => capacity,
        }
    }
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let subjects = if args.policy.is_empty() { Subject::value_variants() } else { &args.policy };
    // Before the runs, which may be long.
    if let Some(dir) = &args.out {
        report::create_dir(dir)?;
    }
    let (mut outcomes, mut curves) = (Vec::new(), Vec::new());
    for path in &args.files {
        let name = path.display().to_string();
        let trace = Trace::read(path).with_context(|| name.clone())?;
        let capacities = args.capacity.iter().map(|capacity| capacity.of(&trace));
        if !args.json || args.out.is_some() {
            curves.push(estimate_curves(&name, &trace, curve::middle_size(capacities.clone()))?);
        }
        for capacity in capacities {
            for &subject in subjects {
                match subject.replay(&trace, capacity)? {
                    Some((hit_ratio, byte_hit_ratio)) => outcomes.push(Outcome {
                        trace: name.clone(),
                        policy: subject.name(),
                        capacity,
                        hit_ratio,
                        byte_hit_ratio,
                    }),
                    None => {
                        eprintln!("cachebench: {name} has sizes, for which there is no optimum")
                    }
                }
            }
        }
    }
    let text = if args.json { serde_json::to_string_pretty(&outcomes)? } else { table(outcomes) };
    let written = args.out.as_deref().map_or(Ok(()), |dir| curve::write(&curves, dir));
    writeln!(std::io::stdout(), "{text}")?;
    if !args.json {
        curve::print(&curves)?;
    }
    written
}

fn table(outcomes: Vec<Outcome>) -> String {
    let percent = |ratio: f64| format!("{:.2}", ratio * 100.0);
    let header =
        ["trace", "policy", "capacity", "hits, %", "byte hits, %"].map(str::to_owned).to_vec();
    let row = |o: Outcome| {
        vec![
            o.trace,
            o.policy,
            o.capacity.to_string(),
            percent(o.hit_ratio),
            percent(o.byte_hit_ratio),
        ]
    };
    text_table([header].into_iter().chain(outcomes.into_iter().map(row)).collect())
}
