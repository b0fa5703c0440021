//! `cachebench bench`: the suites, and their common settings.

mod blocks;
mod curves;
mod day;
mod decode;
mod disk;
mod growth;
mod memory;
mod mixes;
mod pages;
mod scale;
mod seal;
mod search;
mod series;
mod shards;
mod stalls;
mod throughput;
mod trace_sources;
mod traces;
mod versus;
mod workloads;

pub(crate) use disk::{Victim, serve_victim};
pub(crate) use throughput::add_plot as add_throughput_plot;

use crate::report::{self, Section};
use crate::store::Generated;
use anyhow::{Context, Result, ensure};
use clap::builder::PossibleValuesParser;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Instant;

type Suite = fn(&Args, &mut Section) -> Result<()>;

const SUITES: [(&str, Suite); 18] = [
    ("throughput", throughput::run),
    ("moka", throughput::run_moka),
    ("stalls", stalls::run),
    ("scale", scale::run),
    ("memory", memory::run),
    ("traces", traces::run),
    ("curves", curves::run),
    ("mixes", mixes::run),
    ("workloads", workloads::run),
    ("day", day::run),
    ("decode", decode::run),
    ("search", search::run),
    ("seal", seal::run),
    ("blocks", blocks::run),
    ("disk", disk::run),
    ("pages", pages::run),
    ("series", series::run),
    ("shards", shards::run),
];

/// Run benchmark suites, and write report.html and results.json
#[derive(clap::Args)]
pub(crate) struct Args {
    /// By default, all
    #[arg(value_name = "SUITE", value_parser = PossibleValuesParser::new(SUITES.map(|(name, _)| name)))]
    suites: Vec<String>,
    /// Fewer rounds over less data
    #[arg(long)]
    quick: bool,
    /// Also replay each .txt, .txt.gz, .trace or .csv.gz file of this folder
    #[arg(long, value_name = "DIR")]
    traces: Option<PathBuf>,
    /// Also decode, search and reseal this store: data/, mapping.yaml and queries.jsonl
    #[arg(long, value_name = "DIR", value_parser = store_root)]
    store: Option<PathBuf>,
    /// Also time each query of --store against this store of the same logs, in the search suite
    #[arg(long, value_name = "DIR", value_parser = store_root, requires = "store")]
    versus: Option<PathBuf>,
    /// Where the report goes
    #[arg(long, value_name = "DIR", default_value = "target/bench")]
    out: PathBuf,
    /// Only these cases of throughput, stalls or disk
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', requires = "suites")]
    #[arg(value_parser = PossibleValuesParser::new(throughput::case_names().chain(stalls::case_names()).chain(disk::case_names())))]
    case: Vec<String>,
    /// How many rounds throughput, moka, stalls, curves and disk measure; by default, 7, 7, 3, 7 and 11
    #[arg(long, value_name = "N", requires = "suites")]
    rounds: Option<NonZeroUsize>,
    #[command(flatten)]
    throughput: throughput::Options,
}

impl Args {
    fn pick<T>(&self, quick: T, full: T) -> T {
        if self.quick { quick } else { full }
    }

    fn rounds(&self, quick: usize, full: usize) -> usize {
        self.rounds.map_or(self.pick(quick, full), NonZeroUsize::get)
    }

    fn wants(&self, case: &str) -> bool {
        self.case.is_empty() || self.case.iter().any(|wanted| wanted == case)
    }

    /// Runs `measure` on a generated store and on the one given, each with its name and folder.
    fn for_each_store(
        &self,
        mut measure: impl FnMut(&str, &Path, Option<&Path>) -> Result<()>,
    ) -> Result<()> {
        let generated = Generated::new(2, self.pick(30_000, 130_000), 4 << 20)?;
        measure("generated", generated.dir.path(), None)?;
        self.store.as_deref().map_or(Ok(()), |store| {
            measure(
                &store.canonicalize()?.file_name().unwrap_or_default().to_string_lossy(),
                &store.join("data"),
                Some(store),
            )
        })
    }
}

/// Takes the store's `data` folder for the store itself.
fn store_root(dir: &str) -> Result<PathBuf, std::convert::Infallible> {
    let dir = Path::new(dir);
    let is_data = dir.ends_with("data") && !dir.join("data").is_dir();
    let root = if is_data { dir.parent().unwrap_or(dir) } else { dir };
    Ok(root.to_owned())
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let stores = args.store.iter().chain(&args.versus).map(|store| store.join("data"));
    for dir in args.traces.iter().cloned().chain(stores) {
        ensure!(dir.is_dir(), "{} is not a folder", dir.display());
    }
    let chosen: Vec<_> = SUITES
        .into_iter()
        .filter(|(name, _)| args.suites.is_empty() || args.suites.iter().any(|suite| suite == name))
        .collect();
    let (start, mut sections) = (Instant::now(), Vec::new());
    for (done, (name, suite)) in chosen.iter().enumerate() {
        eprintln!(
            "\n[{}/{}, {:.0} s] {name}...",
            done + 1,
            chosen.len(),
            start.elapsed().as_secs_f64()
        );
        let mut section = Section::new(name);
        suite(args, &mut section).with_context(|| format!("suite {name}"))?;
        section.print();
        sections.push(section);
    }
    report::write(&sections, &args.out)?;
    eprintln!(
        "\nwrote {} in {:.0} s",
        args.out.join("report.html").display(),
        start.elapsed().as_secs_f64()
    );
    Ok(())
}
