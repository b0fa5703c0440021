//! block-cache's disk tier, beside foyer's and beside a bare read. The files are in the temporary folder.

mod hits;
mod opening;
mod subjects;
mod traces;
mod writes;

pub(crate) use opening::{Victim, serve_victim};

use super::Args;
use crate::report::Section;
use anyhow::{Result, ensure};

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    type Case = fn(&Args, &mut Section) -> Result<()>;
    let cases: [Case; 5] = [hits::run, writes::burst, writes::full, opening::run, traces::run];
    for (name, case) in case_names().zip(cases) {
        if args.wants(name) {
            case(args, section)?;
        }
    }
    ensure!(!section.is_empty(), "it has none of those cases");
    Ok(())
}

pub(super) fn case_names() -> impl Iterator<Item = &'static str> {
    ["disk-hits", "disk-burst", "disk-full", "disk-open", "disk-traces"].into_iter()
}
