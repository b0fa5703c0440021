//! Times warm counts by field and by time: `cargo bench -p frac-manager --bench counts [-- STORE]`.
//!
//! With no argument it seals generated logs. `STORE` is the absolute path of a folder with `data/`,
//! `mapping.yaml` and `summaries.jsonl`. Each line of that has a `query`, either `by` or
//! `interval_ms`, and perhaps the right `total`, and `from` and `to` in epoch milliseconds.
#![expect(clippy::print_stdout, reason = "a benchmark")]

use frac_manager::index_format::{FractionBuilder, Id, Mid, Rid};
use frac_manager::{FracManager, Options, Search};
use frac_text::{Document, Mapping};
use serde::Deserialize;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use testkit::logs::{Logs, MAPPING};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const RUNS: usize = 101;
const GENERATED_DOCUMENTS: usize = 260_000;
const GENERATED_SUMMARIES: &str = r#"{"query":"*","interval_ms":600000}
{"query":"level:error","interval_ms":60000}
{"query":"*","by":"level"}
{"query":"level:error","by":"service"}
{"query":"status:>=500","by":"k8s.pod"}
{"query":"trace_id:abc*","by":"trace_id"}"#;

#[derive(Deserialize)]
struct Asked {
    query: String,
    from: Option<u64>,
    to: Option<u64>,
    by: Option<String>,
    #[serde(default)]
    interval_ms: u64,
    total: Option<u64>,
}

fn main() -> Result<()> {
    // Cargo adds `--bench` to the arguments.
    if let Some(dir) = std::env::args_os().skip(1).find(|arg| arg != "--bench").map(PathBuf::from) {
        let store = FracManager::open(dir.join("data"))?;
        let mapping = Mapping::read(File::open(dir.join("mapping.yaml"))?)?;
        return report(&store, &mapping, &fs::read_to_string(dir.join("summaries.jsonl"))?);
    }
    let (dir, mapping) = (tempfile::tempdir()?, Mapping::read(MAPPING.as_bytes())?);
    report(&generate(dir.path(), &mapping)?, &mapping, GENERATED_SUMMARIES)
}

fn generate(dir: &Path, mapping: &Mapping) -> Result<FracManager> {
    let mut builder = FractionBuilder::new();
    for (log, number) in Logs::new(1).take(GENERATED_DOCUMENTS).zip(0..) {
        let id = Id { mid: Mid::from_millis(log.millis), rid: Rid(number) };
        Document::parse(&log.json)?.index(id, mapping, &mut builder)?;
    }
    let store = Options::new().writable(true).open(dir)?;
    store.seal(&builder)?;
    Ok(store)
}

fn report(store: &FracManager, mapping: &Mapping, summaries: &str) -> Result<()> {
    let millis = |time: Duration| time.as_secs_f64() * 1e3;
    let mut slowest = Duration::ZERO;
    for line in summaries.lines() {
        let asked: Asked = serde_json::from_str(line)?;
        let median = median_time(store, mapping, &asked)?;
        slowest = slowest.max(median);
        let how = asked.by.unwrap_or_else(|| format!("{} ms", asked.interval_ms));
        println!("{:8.3} ms  {}, by {how}", millis(median), asked.query);
    }
    println!("{:8.3} ms  the slowest", millis(slowest));
    Ok(())
}

/// The first run fills the caches, and checks the total.
fn median_time(store: &FracManager, mapping: &Mapping, asked: &Asked) -> Result<Duration> {
    let query = mapping.parse_query(&asked.query)?;
    let from = Mid::from_millis(asked.from.unwrap_or(0));
    let search = Search::new(&query).span(from..=asked.to.map_or(Mid::MAX, Mid::from_millis));
    let total = count(store, &search, asked)?;
    if asked.total.is_some_and(|right| right != total) {
        return Err(format!("{} has the wrong total", asked.query).into());
    }
    let mut times = Vec::with_capacity(RUNS);
    for _ in 0..RUNS {
        let start = Instant::now();
        count(store, &search, asked)?;
        times.push(start.elapsed());
    }
    times.sort();
    Ok(times[RUNS / 2])
}

fn count(store: &FracManager, search: &Search<'_>, asked: &Asked) -> Result<u64> {
    Ok(match &asked.by {
        Some(field) => store.count_by(search, field.as_bytes())?.total,
        None => store.histogram(search, Duration::from_millis(asked.interval_ms))?.total,
    })
}
