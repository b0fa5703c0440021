//! The part of the `search` suite on how costs grow with the number of fractions.

use super::Args;
use crate::measure::{interleave, processor_seconds, seconds};
use crate::report::Section;
use crate::store::{self, Generated};
use anyhow::{Context, Result};
use frac_manager::{Query, Search};
use std::time::Duration;

const MANY_FRACTIONS: usize = 10_000;

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    let documents = args.pick(1000, 5000);
    let generated =
        [Generated::new(10, documents, 4 << 20)?, Generated::new(100, documents, 4 << 20)?];
    let stores = [
        store::open(generated[0].dir.path(), 1 << 30)?,
        store::open(generated[1].dir.path(), 1 << 30)?,
    ];
    let query = generated[0].mapping.parse_query("level:warn and service:basket-*")?;
    let fifth =
        stores[0].snapshot().fractions().nth(4).context("too few fractions")?.info()?.clone();
    let count = Search::new(&query).limit(20).with_total(true);
    for (name, search) in
        [("one-fraction", count.clone().span(fifth.from..=fifth.to)), ("full-count", count)]
    {
        const REPEATS: u32 = 50;
        let repeat = |at: usize| {
            seconds(|| Ok((0..REPEATS).try_for_each(|_| stores[at].search(&search).map(drop))?))
        };
        let samples =
            interleave(args.pick(5, 21), 2, |at| Ok(repeat(at)? * 1e6 / f64::from(REPEATS)))?;
        section.record_each(name, &["10 fractions", "100 fractions"], &samples, "µs");
        section.figure(
            &format!("{name}: time at 100 fractions / at 10"),
            samples[1].ratio_to(&samples[0]),
        );
    }

    let tiny = Generated::new(1, 10, 4 << 20)?;
    let name = store::open(tiny.dir.path(), 0)?
        .snapshot()
        .fractions()
        .next()
        .context("no fraction")?
        .name()
        .to_owned();
    for copy in 1..MANY_FRACTIONS {
        for suffix in ["index", "sdocs"] {
            std::fs::hard_link(
                tiny.dir.path().join(format!("{name}.{suffix}")),
                tiny.dir.path().join(format!("seq-db-{copy:026}.{suffix}")),
            )?;
        }
    }
    let open = interleave(args.pick(1, 5), 1, |_| {
        Ok(seconds(|| store::open(tiny.dir.path(), 1 << 30))? * 1e3)
    })?;
    section.record_each("open-10000-fractions", &["open"], &open, "ms");

    drop(stores);
    let many = store::open(tiny.dir.path(), 1 << 30)?;
    many.search(&Search::new(&Query::term("level", "info")).with_total(true))?;
    let (before, idle) = (processor_seconds()?, Duration::from_millis(args.pick(1100, 4000)));
    std::thread::sleep(idle);
    let percent = 100.0 * (processor_seconds()? - before) / idle.as_secs_f64();
    section.record("idle-10000-fractions", "maintainer", percent, "% of a core");
    Ok(())
}
