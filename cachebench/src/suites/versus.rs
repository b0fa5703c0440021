//! The part of the `search` suite that times each query on the same logs in two formats.

use super::Args;
use super::search::{Asked, CACHE_BYTES, OPERATIONS, empty_caches};
use crate::measure::{Samples, geometric_mean, interleave, seconds};
use crate::report::Section;
use crate::store;
use anyhow::Result;
use frac_text::Mapping;
use std::path::Path;

/// A warm query can be quicker than the clock is precise.
const WARM_REPEATS: u32 = 20;
const RATIO: &str = "ratio of times";

/// One way to run each query.
struct Column {
    title: String,
    is_cold: bool,
    with_total: bool,
    /// For each query so far.
    ratios: Vec<f64>,
}

/// Records, for each query, its time on the first folder over its time on the second.
pub(super) fn run(
    args: &Args,
    section: &mut Section,
    name: &str,
    dirs: [&Path; 2],
    mapping: &Mapping,
    queries: &[Asked],
) -> Result<()> {
    let stores = [store::open(dirs[0], CACHE_BYTES)?, store::open(dirs[1], CACHE_BYTES)?];
    let mut columns = Vec::new();
    for (operation, with_total) in OPERATIONS {
        for (state, is_cold) in [("warm", false), ("cold", true)] {
            let title = format!("{state} {operation}");
            columns.push(Column { title, is_cold, with_total, ratios: Vec::new() });
        }
    }
    for (number, asked) in (1..).zip(queries) {
        let (query, case) = (asked.parse(mapping)?, format!("{name}, {number}: {}", asked.query));
        for column in &mut columns {
            let search = asked.search(&query, column.with_total);
            let times = interleave(args.pick(3, 41), stores.len(), |store| {
                let run = || asked.run(&stores[store], &search);
                if column.is_cold {
                    empty_caches(&stores[store]);
                    return seconds(run);
                }
                run()?;
                seconds(|| (0..WARM_REPEATS).try_for_each(|_| run()))
            })?;
            let each_round = times[0].0.iter().zip(&times[1].0).map(|(this, other)| this / other);
            let ratio = Samples(each_round.collect());
            column.ratios.push(ratio.median());
            section.record(&case, &column.title, ratio, RATIO);
        }
    }
    for Column { title, ratios, .. } in &columns {
        let mean = geometric_mean(ratios.iter().copied());
        section.record(&format!("{name}, geometric mean"), title, mean, RATIO);
    }
    for Column { title, ratios, .. } in &columns {
        let highest = ratios.iter().copied().fold(0.0, f64::max);
        section.record(&format!("{name}, highest"), title, highest, RATIO);
    }
    Ok(())
}
