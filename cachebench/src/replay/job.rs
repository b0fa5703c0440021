//! One playing of the searches. Each has a process of its own, so that its memory is its own.

use super::{LoggedSearch, Mode};
use crate::curve::Curves;
use crate::measure::{Samples, on_threads, processor_seconds};
use anyhow::{Context, Result, ensure};
use cache_core::Sharing;
use frac_manager::{CacheMaintainer, FracManager, Options};
use frac_text::Mapping;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::{self, Write};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

/// Asking the kernel takes as long as a quick search.
const SEARCHES_PER_MEMORY_SAMPLE: usize = 16;

#[derive(Serialize, Deserialize)]
pub(crate) struct Job {
    pub(crate) store: OsString,
    /// The file's contents.
    pub(crate) mapping: Option<Vec<u8>>,
    pub(crate) searches: Vec<LoggedSearch>,
    pub(crate) cache_bytes: u64,
    pub(crate) threads: usize,
    /// If there is one, the run also estimates miss-ratio curves, under this name.
    pub(crate) curves_name: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Outcome {
    pub(crate) cache_bytes: u64,
    pub(crate) searches: usize,
    pub(crate) empty_searches: usize,
    /// The totals of the counts, and the numbers of documents fetched, summed.
    pub(crate) matches: u64,
    pub(crate) seconds: f64,
    pub(crate) processor_seconds: f64,
    pub(crate) median_millis: f64,
    pub(crate) p99_millis: f64,
    pub(crate) resident_bytes: u64,
    /// Of the whole process. `None` where there is no `/proc`.
    pub(crate) anonymous_bytes: Option<u64>,
    pub(crate) peak_anonymous_bytes: Option<u64>,
    /// By layer.
    pub(crate) load_millis: BTreeMap<String, f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) curves: Option<Curves>,
}

/// One search.
struct Played {
    millis: f64,
    matches: u64,
}

/// The other end of [`Job::run_in_new_process`].
pub(crate) fn serve_job() -> Result<()> {
    let job: Job = serde_json::from_reader(io::stdin().lock())?;
    let outcome = job.run().map_err(|error| format!("{error:#}"));
    Ok(writeln!(io::stdout(), "{}", serde_json::to_string(&outcome)?)?)
}

impl Job {
    pub(crate) fn run_in_new_process(&self) -> Result<Outcome> {
        let mut command = Command::new(std::env::current_exe()?);
        command.arg("replay-job").stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn().context("cannot start a process")?;
        child.stdin.take().context("no pipe")?.write_all(&serde_json::to_vec(self)?)?;
        let output = child.wait_with_output()?;
        ensure!(output.status.success(), "the replay ended with {}", output.status);
        let outcome: Result<Outcome, String> = serde_json::from_slice(&output.stdout)?;
        outcome.map_err(anyhow::Error::msg)
    }

    fn run(&self) -> Result<Outcome> {
        let mapping = self.mapping.as_deref().map(Mapping::read).transpose()?.unwrap_or_default();
        let store = self.open_store()?;
        let (next, peak) = (AtomicUsize::new(0), AtomicU64::new(0));
        let (start, processor_start) = (Instant::now(), processor_seconds()?);
        let by_thread = on_threads(self.threads, |_| {
            let mut played = Vec::new();
            while let Some(search) = self.searches.get(next.fetch_add(1, Relaxed)) {
                played.push(play(&store, &mapping, search)?);
                if played.len() % SEARCHES_PER_MEMORY_SAMPLE == 0 {
                    peak.fetch_max(anonymous_bytes().unwrap_or(0), Relaxed);
                }
            }
            Ok(played)
        });
        let seconds = start.elapsed().as_secs_f64();
        let processor_seconds = processor_seconds()? - processor_start;
        let by_thread = by_thread.into_iter().collect::<Result<Vec<Vec<Played>>>>()?;
        let played = || by_thread.iter().flatten();
        let millis = Samples(played().map(|search| search.millis).collect());
        let (stats, anonymous_bytes) = (store.cache().stats(), anonymous_bytes());
        let layers = stats.layers.iter();
        Ok(Outcome {
            cache_bytes: self.cache_bytes,
            searches: self.searches.len(),
            empty_searches: played().filter(|search| search.matches == 0).count(),
            matches: played().map(|search| search.matches).sum(),
            seconds,
            processor_seconds,
            median_millis: millis.median(),
            p99_millis: millis.quantile(0.99),
            resident_bytes: stats.resident_bytes,
            anonymous_bytes,
            peak_anonymous_bytes: anonymous_bytes.map(|last| last.max(peak.into_inner())),
            load_millis: layers.map(|it| (it.name.clone(), it.miss_nanos as f64 / 1e6)).collect(),
            curves: self.curves_name.as_deref().map(|name| Curves::of_store(name, &stats)),
        })
    }

    fn open_store(&self) -> Result<FracManager> {
        let mut budget = CacheMaintainer::shares(self.cache_bytes, Sharing::default());
        if self.curves_name.is_some() {
            budget = budget.whole_run_curves();
        }
        let cache = CacheMaintainer::with_budget(budget.build()?)?;
        Ok(Options::new().cache(cache).open(&self.store)?)
    }
}

fn play(store: &FracManager, mapping: &Mapping, logged: &LoggedSearch) -> Result<Played> {
    let start = Instant::now();
    let query = mapping.parse_query(&logged.query)?;
    let search = logged.with(&query);
    let matches = match logged.mode {
        Mode::Count => store.search(&search)?.total.unwrap_or(0),
        Mode::Fetch => store.search_and_fetch(&search)?.1.len() as u64,
    };
    Ok(Played { millis: start.elapsed().as_secs_f64() * 1e3, matches })
}

fn anonymous_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let size = status.lines().find_map(|line| line.strip_prefix("RssAnon:"))?;
    Some(size.trim().strip_suffix(" kB")?.parse::<u64>().ok()? << 10)
}
