//! Search times, cold and warm, beside the same searches with the cache turned off.
//!
//! `count` is a search with its total. `fetch` is one without, then fetching and hashing the hits.
//! `cold` empties our caches first, but not the operating system's.

use super::{Args, growth};
use crate::measure::{geometric_mean, interleave, seconds};
use crate::report::Section;
use crate::store;
use anyhow::{Context, Result, ensure};
use cache_core::Reader;
use frac_manager::{FracManager, Order, Search};
use frac_text::Mapping;
use index_format::{Mid, Tid};
use serde::{Deserialize, de::DeserializeOwned};
use sha2::{Digest, Sha256};
use std::path::Path;
use testkit::logs;

const CACHE_BYTES: u64 = 1 << 30;
const STATES: [&str; 3] = ["warm", "cold", "uncached"];

#[derive(Deserialize)]
struct Asked {
    query: String,
    limit: usize,
    order: Option<String>,
    from: Option<u64>,
    to: Option<u64>,
    total: Option<u64>,
}

/// seq-db's times for one query, in microseconds.
#[derive(Deserialize)]
struct Reference {
    count_warm_us: f64,
    count_cold_us: f64,
    fetch_warm_us: f64,
    fetch_cold_us: f64,
}

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    args.for_each_store(|name, dir, given| {
        let built_in = |query: &str| Asked {
            query: query.to_owned(),
            limit: 20,
            order: None,
            from: None,
            to: None,
            total: None,
        };
        let (mapping, queries) = match given {
            Some(store) => (store::read_mapping(store)?, json_lines(&store.join("queries.jsonl"))?),
            None => (Mapping::read(logs::MAPPING.as_bytes())?, logs::QUERIES.map(built_in).into()),
        };
        let stores =
            [store::open(dir, CACHE_BYTES)?, store::open(dir, CACHE_BYTES)?, store::open(dir, 0)?];
        let mut means = Vec::new();
        for (operation, with_total) in [("count", true), ("fetch", false)] {
            let medians = queries
                .iter()
                .map(|asked| time_query(args, &stores, &mapping, asked, with_total))
                .collect::<Result<Vec<_>>>()?;
            let mean =
                [0, 1, 2].map(|state| geometric_mean(medians.iter().map(|query| query[state])));
            section.record_each(
                &format!("{name}-{operation}"),
                &STATES,
                &mean.map(Into::into),
                "µs",
            );
            means.extend([mean[0], mean[1]]);
        }
        if let Some(path) =
            given.map(|store| store.join("timings.jsonl")).filter(|path| path.exists())
        {
            let reference: Vec<Reference> = json_lines(&path)?;
            let kinds = ["warm count", "cold count", "warm fetch", "cold fetch"];
            for (at, what) in kinds.into_iter().enumerate() {
                let theirs = geometric_mean(reference.iter().map(|r| {
                    [r.count_warm_us, r.count_cold_us, r.fetch_warm_us, r.fetch_cold_us][at]
                }));
                section.figure(
                    &format!("{name}: {what}, seq-db's recorded time / ours"),
                    theirs / means[at],
                );
            }
        }
        let bytes = bytes_per_posting(&stores[0])?;
        section.record(&format!("{name}-postings"), "cached", bytes, "bytes/posting");
        Ok(())
    })?;
    growth::run(args, section)
}

/// The median microseconds in each of the `STATES`.
fn time_query(
    args: &Args,
    stores: &[FracManager; 3],
    mapping: &Mapping,
    asked: &Asked,
    with_total: bool,
) -> Result<Vec<f64>> {
    let query = mapping.parse_query(&asked.query).with_context(|| asked.query.clone())?;
    let span =
        Mid::from_millis(asked.from.unwrap_or(0))..=asked.to.map_or(Mid::MAX, Mid::from_millis);
    let order =
        if asked.order.as_deref() == Some("asc") { Order::Ascending } else { Order::Descending };
    let search =
        Search::new(&query).span(span).order(order).limit(asked.limit).with_total(with_total);
    let run = |store: &FracManager| {
        if with_total {
            let total = store.search(&search)?.total;
            ensure!(
                asked.total.is_none() || total == asked.total,
                "{} has the wrong total",
                asked.query
            );
        } else {
            std::hint::black_box(
                store
                    .search_and_fetch(&search)?
                    .1
                    .iter()
                    .fold(Sha256::new(), Sha256::chain_update)
                    .finalize(),
            );
        }
        Ok(())
    };
    let samples = interleave(args.pick(3, 11), STATES.len(), |state| {
        match STATES[state] {
            // As when a query repeats: the other states' work has just flushed the processor's caches.
            "warm" => run(&stores[state])?,
            "cold" => [0, CACHE_BYTES]
                .into_iter()
                .for_each(|limit| stores[state].cache().budget().set_limit(limit)),
            _ => {}
        }
        Ok(seconds(|| run(&stores[state]))? * 1e6)
    })?;
    Ok(samples.iter().map(|samples| samples.median()).collect())
}

fn bytes_per_posting(store: &FracManager) -> Result<f64> {
    let (reader, mut postings) = (Reader::new(), 0);
    for fraction in store.snapshot().fractions() {
        postings += fraction
            .index()?
            .view(&reader)?
            .postings(Tid(1)..=Tid(u32::MAX), Order::Descending)
            .count();
    }
    Ok(store.cache().stats().layer("lids").context("no lids layer")?.resident_bytes as f64
        / postings as f64)
}

fn json_lines<T: DeserializeOwned>(path: &Path) -> Result<Vec<T>> {
    let read = || {
        anyhow::Ok(
            serde_json::Deserializer::from_slice(&std::fs::read(path)?)
                .into_iter()
                .collect::<Result<_, _>>()?,
        )
    };
    read().with_context(|| path.display().to_string())
}
