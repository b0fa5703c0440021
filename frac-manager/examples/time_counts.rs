//! Times warm counts: `cargo run --release --example time_counts -- STORE`.
//!
//! The folder has `data/`, `mapping.yaml` and `summaries.jsonl`. Each line of that has a `query`,
//! either `by` or `interval_ms`, and perhaps `from` and `to` in epoch milliseconds.
#![expect(clippy::print_stdout, reason = "an example")]

use frac_manager::index_format::Mid;
use frac_manager::{Error, FracManager, Search};
use frac_text::Mapping;
use serde::Deserialize;
use std::fs::{self, File};
use std::path::PathBuf;
use std::time::{Duration, Instant};

const RUNS: usize = 21;

#[derive(Deserialize)]
struct Asked {
    query: String,
    from: Option<u64>,
    to: Option<u64>,
    by: Option<String>,
    #[serde(default)]
    interval_ms: u64,
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let dir = PathBuf::from(std::env::args_os().nth(1).ok_or("usage: time_counts STORE")?);
    let store = FracManager::open(dir.join("data"))?;
    let mapping = Mapping::read(File::open(dir.join("mapping.yaml"))?)?;
    for line in fs::read_to_string(dir.join("summaries.jsonl"))?.lines() {
        let asked: Asked = serde_json::from_str(line)?;
        let query = mapping.parse_query(&asked.query)?;
        let span =
            Mid::from_millis(asked.from.unwrap_or(0))..=asked.to.map_or(Mid::MAX, Mid::from_millis);
        let search = Search::new(&query).span(span);
        let mut times =
            (0..RUNS).map(|_| time(&store, &search, &asked)).collect::<Result<Vec<_>, _>>()?;
        times.sort();
        let how = asked.by.unwrap_or_else(|| format!("{} ms", asked.interval_ms));
        println!("{:8.3} ms  {}, by {how}", times[RUNS / 2].as_secs_f64() * 1e3, asked.query);
    }
    Ok(())
}

fn time(store: &FracManager, search: &Search<'_>, asked: &Asked) -> Result<Duration, Error> {
    let start = Instant::now();
    match &asked.by {
        Some(field) => drop(store.count_by(search, field.as_bytes())?),
        None => drop(store.histogram(search, Duration::from_millis(asked.interval_ms))?),
    }
    Ok(start.elapsed())
}
