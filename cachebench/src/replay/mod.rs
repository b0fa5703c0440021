//! `cachebench replay`: playing a user's searches on their store, at several sizes of cache.

mod job;
mod searches;

pub(crate) use job::{Job, Outcome, serve_job};
pub(crate) use searches::{LoggedSearch, Mode};

use crate::curve;
use crate::report::{self, Grid, text_table};
use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use frac_manager::FracManager;
use frac_text::Mapping;
use std::io::Write;
use std::path::{Path, PathBuf};

const MAX_KEYS_SHOWN: usize = 10;
const AFTER_HELP: &str = r#"Each line of SEARCHES is an object with a "query", and perhaps:
  "mode"         "fetch" for the documents, which is the default, or "count" for the total
  "limit"        by default 100, or 0 for a count
  "from", "to"   inclusive; epoch milliseconds or RFC 3339
  "order"        "desc", which is the default, or "asc"

The curve is an LRU's, estimated from one more run at the middle size, which is not in the table
of times. It goes from an eighth of that size to eight times it.

Example:
  cachebench replay store searches.jsonl --mapping mapping.yaml --cache-size 64MiB 256MiB 1GiB"#;

/// Play your searches on your store, from a cold start, at each size of cache, and draw their miss-ratio curve
#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub(crate) struct Args {
    /// The folder of fractions
    store: PathBuf,
    /// JSON Lines, plain or gzip; - for stdin
    searches: PathBuf,
    /// The store's YAML mapping; without one, every top-level field is a keyword
    #[arg(long, value_name = "FILE")]
    mapping: Option<PathBuf>,
    /// Each budget to try, such as 64MiB
    #[arg(long, required = true, value_name = "SIZE", num_args = 1.., value_delimiter = ',')]
    cache_size: Vec<ByteSize>,
    /// How many threads take the searches in turn
    #[arg(long, value_name = "N", default_value = "2", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: u16,
    /// Print an array of results, without the curve
    #[arg(long)]
    json: bool,
    /// Also write the curve to report.html and curves.json in this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let (mapping, mapping_file) = match &args.mapping {
        None => (Mapping::default(), None),
        Some(path) => {
            let read = || {
                let file = std::fs::read(path)?;
                anyhow::Ok((Mapping::read(&file[..])?, Some(file)))
            };
            read().with_context(|| format!("mapping {}", path.display()))?
        }
    };
    let searches::Log { searches, ignored_keys } = searches::read(&args.searches, &mapping)
        .with_context(|| args.searches.display().to_string())?;
    if !ignored_keys.is_empty() {
        let shown: Vec<&String> = ignored_keys.iter().take(MAX_KEYS_SHOWN).collect();
        eprintln!("cachebench: ignored the keys {shown:?}; --help lists those that are read");
    }
    check_store(&args.store)?;
    // Before the runs, which may be long.
    if let Some(dir) = &args.out {
        report::create_dir(dir)?;
    }

    let mut job = Job {
        store: args.store.clone().into(),
        mapping: mapping_file,
        searches,
        cache_bytes: 0,
        threads: args.threads.into(),
        curves_name: None,
    };
    let mut outcomes = Vec::new();
    for size in &args.cache_size {
        job.cache_bytes = size.0;
        outcomes.push(job.run_in_new_process()?);
    }
    if let Some(Outcome { searches, empty_searches, .. }) = outcomes.first()
        && empty_searches * 2 > *searches
    {
        eprintln!(
            "cachebench: {empty_searches} of {searches} searches found nothing; \
             check their times, and --mapping"
        );
    }
    let mut curves = Vec::new();
    if !args.json || args.out.is_some() {
        // A run of its own, since sampling takes time and memory from the searches.
        job.cache_bytes = curve::middle_size(args.cache_size.iter().map(|size| size.0));
        job.curves_name = Some(args.searches.display().to_string());
        curves.extend(job.run_in_new_process().context("the run for the curve")?.curves);
    }
    let text = match args.json {
        true => serde_json::to_string_pretty(&outcomes)?,
        false => text_table(table(&outcomes)),
    };
    let written = args.out.as_deref().map_or(Ok(()), |dir| curve::write(&curves, dir));
    writeln!(std::io::stdout(), "{text}")?;
    if !args.json {
        curve::print(&curves)?;
    }
    written
}

fn check_store(path: &Path) -> Result<()> {
    let snapshot = FracManager::open(path)?.snapshot();
    ensure!(snapshot.fractions().len() > 0, "{} has no sealed fractions", path.display());
    let left_out = snapshot.fetch(&[])?.left_out.len();
    if left_out > 0 {
        eprintln!("cachebench: fractions left out: {left_out}; `frac inspect` shows why");
    }
    Ok(())
}

/// A column for each size.
fn table(outcomes: &[Outcome]) -> Grid {
    let row = |name: &str, cell: &dyn Fn(&Outcome) -> String| {
        std::iter::once(name.to_owned()).chain(outcomes.iter().map(cell)).collect()
    };
    let size = |bytes: Option<u64>| bytes.map_or("?".to_owned(), |it| ByteSize(it).to_string());
    let mut grid: Grid = vec![
        row("cache size", &|it| size(Some(it.cache_bytes))),
        row("time, s", &|it| format!("{:.2}", it.seconds)),
        row("processor time, s", &|it| format!("{:.2}", it.processor_seconds)),
        row("median search, ms", &|it| format!("{:.2}", it.median_millis)),
        row("p99 search, ms", &|it| format!("{:.2}", it.p99_millis)),
        row("cached at the end", &|it| size(Some(it.resident_bytes))),
        row("anonymous memory at the end", &|it| size(it.anonymous_bytes)),
        row("anonymous memory at most", &|it| size(it.peak_anonymous_bytes)),
    ];
    for layer in frac_manager::sealed_index::LAYER_NAMES {
        let millis = |it: &Outcome| format!("{:.0}", it.load_millis.get(layer).unwrap_or(&0.0));
        grid.push(row(&format!("loading {layer}, ms"), &millis));
    }
    grid
}
