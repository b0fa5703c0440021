//! Search times, cold and warm, beside the same searches with the cache turned off.
//!
//! `count` is a search with its total. `fetch` is one without, then fetching and hashing the hits.
//! `cold` empties our caches first, but not the operating system's.

use super::{Args, growth, versus};
use crate::measure::{geometric_mean, interleave, seconds};
use crate::report::Section;
use crate::store;
use anyhow::{Context, Result, ensure};
use cache_core::Reader;
use frac_manager::{FracManager, Order, Query, Search};
use frac_text::Mapping;
use index_format::{Mid, Tid};
use serde::{Deserialize, de::DeserializeOwned};
use sha2::{Digest, Sha256};
use std::path::Path;
use testkit::logs;

pub(super) const CACHE_BYTES: u64 = 1 << 30;
/// Each with whether it asks for the total.
pub(super) const OPERATIONS: [(&str, bool); 2] = [("count", true), ("fetch", false)];
const STATES: [&str; 3] = ["warm", "cold", "uncached"];

#[derive(Deserialize)]
pub(super) struct Asked {
    pub(super) query: String,
    limit: usize,
    order: Option<String>,
    from: Option<u64>,
    to: Option<u64>,
    total: Option<u64>,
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
        for (operation, with_total) in OPERATIONS {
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
        }
        let bytes = bytes_per_posting(&stores[0])?;
        section.record(&format!("{name}-postings"), "cached", bytes, "bytes/posting");
        match (given, &args.versus) {
            (None, _) => {
                let later = store::in_version_6(dir)?;
                versus::run(
                    args,
                    section,
                    "generated, version 6 / 1",
                    [later.path(), dir],
                    &mapping,
                    &queries,
                )
            }
            (Some(_), Some(other)) => {
                let name = format!(
                    "{name} / {}",
                    other.canonicalize()?.file_name().unwrap_or_default().display()
                );
                versus::run(args, section, &name, [dir, &other.join("data")], &mapping, &queries)
            }
            (Some(_), None) => Ok(()),
        }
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
    let query = asked.parse(mapping)?;
    let search = asked.search(&query, with_total);
    let run = |store: &FracManager| asked.run(store, &search);
    let samples = interleave(args.pick(3, 11), STATES.len(), |state| {
        match STATES[state] {
            // As when a query repeats: the other states' work has just flushed the processor's caches.
            "warm" => run(&stores[state])?,
            "cold" => empty_caches(&stores[state]),
            _ => {}
        }
        Ok(seconds(|| run(&stores[state]))? * 1e6)
    })?;
    Ok(samples.iter().map(|samples| samples.median()).collect())
}

impl Asked {
    pub(super) fn parse(&self, mapping: &Mapping) -> Result<Query> {
        mapping.parse_query(&self.query).with_context(|| self.query.clone())
    }

    pub(super) fn search<'q>(&self, query: &'q Query, with_total: bool) -> Search<'q> {
        let end_of = |millis: u64| Mid(Mid::from_millis(millis.saturating_add(1)).0 - 1);
        let span = Mid::from_millis(self.from.unwrap_or(0))..=self.to.map_or(Mid::MAX, end_of);
        let order =
            if self.order.as_deref() == Some("asc") { Order::Ascending } else { Order::Descending };
        Search::new(query).span(span).order(order).limit(self.limit).with_total(with_total)
    }

    pub(super) fn run(&self, store: &FracManager, search: &Search<'_>) -> Result<()> {
        if search.with_total {
            let total = store.search(search)?.total;
            ensure!(
                self.total.is_none() || total == self.total,
                "{} has the wrong total",
                self.query
            );
        } else {
            let documents = store.search_and_fetch(search)?.1;
            std::hint::black_box(
                documents.iter().fold(Sha256::new(), Sha256::chain_update).finalize(),
            );
        }
        Ok(())
    }
}

pub(super) fn empty_caches(store: &FracManager) {
    [0, CACHE_BYTES].into_iter().for_each(|limit| store.cache().budget().set_limit(limit));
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
