//! `cachebench combine`: one report from the results of several runs.

use crate::{report, suites};
use anyhow::Result;
use std::path::PathBuf;

/// Combine several runs of `bench` into a report that gives the range of each figure
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The results.json of each run, or the folder that has it
    #[arg(required = true, value_name = "RUN")]
    runs: Vec<PathBuf>,
    /// Where the report goes
    #[arg(long, value_name = "DIR", default_value = "target/bench/combined")]
    out: PathBuf,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let mut sections = report::combine(&args.runs)?;
    for section in &mut sections {
        suites::add_throughput_plot(section);
        section.print();
    }
    report::write(&sections, &args.out)?;
    eprintln!("\nwrote {}", args.out.join("report.html").display());
    Ok(())
}
