//! The part of the `search` suite that times each query on the same logs in two formats.

use super::Args;
use super::search::{Asked, CACHE_BYTES, OPERATIONS, empty_caches};
use crate::measure::{geometric_mean, interleave, seconds};
use crate::report::Section;
use crate::store;
use anyhow::Result;
use frac_text::Mapping;
use std::path::Path;

const STATES: [&str; 2] = ["warm", "cold"];
/// A warm query can be quicker than the clock is precise.
const WARM_REPEATS: u32 = 20;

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
    let columns: Vec<(&str, &str, bool)> = OPERATIONS
        .iter()
        .flat_map(|&(operation, with_total)| STATES.map(|state| (state, operation, with_total)))
        .collect();
    let titles: Vec<String> =
        columns.iter().map(|(state, operation, _)| format!("{state} {operation}")).collect();
    let mut ratios = vec![Vec::new(); columns.len()];
    for (number, asked) in (1..).zip(queries) {
        let (query, case) = (asked.parse(mapping)?, format!("{name}, {number}: {}", asked.query));
        for (at, &(state, _, with_total)) in columns.iter().enumerate() {
            let search = asked.search(&query, with_total);
            let samples = interleave(args.pick(3, 41), stores.len(), |store| {
                let run = || asked.run(&stores[store], &search);
                if state == "cold" {
                    empty_caches(&stores[store]);
                    return seconds(run);
                }
                run()?;
                seconds(|| (0..WARM_REPEATS).try_for_each(|_| run()))
            })?;
            let each_round =
                samples[0].0.iter().zip(&samples[1].0).map(|(this, other)| this / other);
            let each_round = crate::measure::Samples(each_round.collect());
            ratios[at].push(each_round.median());
            section.record(&case, &titles[at], each_round, "ratio of times");
        }
    }
    let means = ratios.iter().map(|column| geometric_mean(column.iter().copied()).into());
    let worst = ratios.iter().map(|column| column.iter().copied().fold(0.0, f64::max).into());
    section.record_each(
        &format!("{name}, geometric mean"),
        &titles,
        &means.collect::<Vec<_>>(),
        "ratio of times",
    );
    section.record_each(
        &format!("{name}, highest"),
        &titles,
        &worst.collect::<Vec<_>>(),
        "ratio of times",
    );
    Ok(())
}
