//! Miss-ratio curves: how near they are to an exact LRU's, and what they cost.

mod accuracy;
mod cost;
mod stack_distances;

use super::Args;
use super::trace_sources::{generated, read_folder};
use crate::report::Section;
use anyhow::Result;

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    accuracy::run("generated", &generated(args.pick(30_000, 150_000)), section)?;
    if let Some(dir) = &args.traces {
        accuracy::run("given", &read_folder(dir)?, section)?;
    }
    cost::measure_rates(args, section)?;
    cost::measure_memory(args, section)
}
