//! The traces that the suites replay, generated or from a folder, and at which capacities.

use crate::trace::{Request, Trace};
use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use std::path::Path;
use testkit::Zipf;

/// Capacities, as parts of a trace's footprint.
pub(super) const PERCENTS: [f64; 4] = [1.0, 5.0, 10.0, 25.0];
const MIN_ENTRIES: u64 = 50;

/// Those of [`PERCENTS`] that the trace is large enough for.
pub(super) fn percents_for(trace: &Trace) -> impl Iterator<Item = f64> {
    PERCENTS.into_iter().filter(|&percent| trace.part_of_footprint(percent) >= MIN_ENTRIES)
}

pub(super) fn generated(requests: u32) -> Vec<(String, Trace)> {
    let keys = requests / 5;
    let (zipf, mut rng) = (Zipf::new(keys as usize, 0.9), Rng::with_seed(3));
    let mut trace = |name: &str, request: &dyn Fn(u32, u32, &mut Rng) -> (u32, u32)| {
        let requests = (0..requests).map(|n| request(n, zipf.sample(&mut rng) as u32, &mut rng));
        (name.to_owned(), Trace::new(requests.map(|(key, size)| Request { key, size })))
    };
    vec![
        trace("zipf", &|_, popular, _| (popular, 1)),
        trace("zipf-sized", &|_, popular, _| {
            (popular, 512 << Rng::with_seed(popular.into()).u32(..8))
        }),
        trace("zipf-and-scans", &|n, popular, _| {
            (if n / 2000 % 3 == 0 { keys + n } else { popular }, 1)
        }),
        trace("zipf-shifting", &|n, popular, _| (popular + n / (requests / 5) * keys, 1)),
        trace("loop", &|n, _, _| (n % (keys / 3), 1)),
        trace("recency", &|n, _, rng| {
            (n / 5 + (rng.f64().ln() * -f64::from(keys / 100)) as u32, 1)
        }),
    ]
}

pub(super) fn read_folder(dir: &Path) -> Result<Vec<(String, Trace)>> {
    let mut traces = Vec::new();
    for entry in dir.read_dir()? {
        let path = entry?.path();
        let file_name = path.file_name().unwrap_or_default().to_string_lossy();
        if let Some(name) = [".txt", ".txt.gz", ".trace", ".csv.gz"]
            .iter()
            .find_map(|suffix| file_name.strip_suffix(suffix))
        {
            traces.push((
                name.to_owned(),
                Trace::read(&path).with_context(|| path.display().to_string())?,
            ));
        }
    }
    ensure!(!traces.is_empty(), "{} has no traces", dir.display());
    traces.sort_by(|(a, _), (b, _)| a.cmp(b));
    Ok(traces)
}
