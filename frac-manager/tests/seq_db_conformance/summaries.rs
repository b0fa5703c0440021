//! The totals of unusual spellings, counts by field, and histograms.

use super::{lines, mapping, stores};
use frac_manager::index_format::Mid;
use frac_manager::{CacheMaintainer, FracManager, Options, Search};
use serde::Deserialize;
use std::path::{Path, PathBuf};
use std::time::Duration;

#[derive(Deserialize)]
struct Asked {
    query: String,
    from: Option<u64>,
    to: Option<u64>,
    by: Option<String>,
    interval_ms: Option<u64>,
    #[serde(flatten)]
    answer: Answer,
}

#[derive(Debug, Default, Deserialize, PartialEq)]
struct Answer {
    total: u64,
    counts: Option<Vec<(String, u64)>>,
    without: Option<u64>,
    histogram: Option<Vec<(u64, u64)>>,
}

#[test]
#[ignore = "needs FRACACHE_STORES"]
fn every_spelling_gives_its_total() {
    check_file("syntax.jsonl");
}

#[test]
#[ignore = "needs FRACACHE_STORES"]
fn every_summary_matches_at_any_cache_size() {
    check_file("summaries.jsonl");
}

fn check_file(file: &str) {
    let stores: Vec<PathBuf> =
        stores().into_iter().filter(|store| store.join(file).exists()).collect();
    assert!(!stores.is_empty(), "no store has {file}");
    for store in stores {
        for bytes in [0, 256 << 10, 1 << 30] {
            let cache = CacheMaintainer::new(bytes).unwrap();
            let manager = Options::new().cache(cache).open(store.join("data")).unwrap();
            for asked in lines::<Asked>(&store, file) {
                assert_eq!(
                    ask(&store, &manager, &asked),
                    asked.answer,
                    "{store:?}: {}",
                    asked.query
                );
            }
        }
    }
}

fn ask(store: &Path, manager: &FracManager, asked: &Asked) -> Answer {
    let query = mapping(store).parse_request(&asked.query).unwrap().query;
    let span =
        Mid::from_millis(asked.from.unwrap_or(0))..=asked.to.map_or(Mid::MAX, Mid::from_millis);
    let search = Search::new(&query).span(span);
    if let Some(field) = &asked.by {
        let found = manager.count_by(&search, field.as_bytes()).unwrap();
        let as_text = |(token, count)| (String::from_utf8(token).unwrap(), count);
        let counts = Some(found.counts.into_iter().map(as_text).collect());
        Answer { total: found.total, counts, without: Some(found.without), histogram: None }
    } else if let Some(millis) = asked.interval_ms {
        let found = manager.histogram(&search, Duration::from_millis(millis)).unwrap();
        let buckets = found.buckets.iter().map(|&(start, count)| (start.as_millis(), count));
        Answer { total: found.total, histogram: Some(buckets.collect()), ..Answer::default() }
    } else {
        let total = manager.search(&search.with_total(true)).unwrap().total.unwrap();
        Answer { total, ..Answer::default() }
    }
}
