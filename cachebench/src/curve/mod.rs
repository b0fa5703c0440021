//! Miss-ratio curves as `replay` and `trace` show them.

mod page;
mod tables;

use crate::report;
use anyhow::Result;
use bytesize::ByteSize;
use cache_core::{CurvePoint, LayerStats, Stats};
use serde::{Deserialize, Serialize};
use std::io::Write;
use std::path::Path;

const DIVISION_CAVEAT: &str = "\nIt divides each size between the layers by their own curves, so it is rough far from that size.";

/// What one run estimates that an LRU would do at other sizes.
#[derive(Serialize, Deserialize)]
pub(crate) struct Curves {
    /// Named for the file that was played.
    #[serde(flatten)]
    pub(crate) whole: Curve,
    unit: Unit,
    /// Those that were read.
    layers: Vec<Curve>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Curve {
    name: String,
    /// What the factors multiply: the limit of a budget, or what a layer held at the end.
    size: u64,
    reads: u64,
    /// Empty if there is no estimate.
    pub(crate) points: Vec<Point>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Point {
    factor: f64,
    pub(crate) size: u64,
    pub(crate) miss_ratio: f64,
    /// Over the whole run. A trace has no loaders to time.
    #[serde(skip_serializing_if = "Option::is_none")]
    load_millis: Option<f64>,
}

/// What sizes count.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Unit {
    Bytes,
    Keys,
}

impl Curves {
    pub(crate) fn of_store(name: &str, stats: &Stats) -> Self {
        let of_layer = |layer: &LayerStats| {
            Curve::new(&layer.name, layer.resident_bytes, layer.touches(), &layer.curve)
        };
        Self {
            whole: Curve::of_budget(name, stats),
            unit: Unit::Bytes,
            layers: stats.layers.iter().filter(|layer| layer.touches() > 0).map(of_layer).collect(),
        }
    }

    pub(crate) fn of_trace(name: &str, stats: &Stats, unit: Unit) -> Self {
        let mut whole = Curve::of_budget(name, stats);
        for point in &mut whole.points {
            point.load_millis = None;
        }
        Self { whole, unit, layers: Vec::new() }
    }

    /// Says what the figures are, or why there are none.
    fn caption(&self) -> String {
        let Curve { size, reads, points, .. } = &self.whole;
        if *reads == 0 {
            "There is no curve, since nothing was read through the cache.".to_owned()
        } else if *size == 0 {
            "There is no curve, since it needs a cache size above zero.".to_owned()
        } else if points.is_empty() {
            format!("There is no curve, since none of the {reads} reads was sampled.")
        } else {
            let size = self.unit.show(*size);
            let caveat = if self.layers.is_empty() { "" } else { DIVISION_CAVEAT };
            format!("An LRU's curve, estimated from one run of {reads} reads at {size}.{caveat}")
        }
    }
}

impl Curve {
    fn of_budget(name: &str, stats: &Stats) -> Self {
        let reads = stats.layers.iter().map(LayerStats::touches).sum();
        Self::new(name, stats.limit_bytes, reads, &stats.curve)
    }

    fn new(name: &str, size: u64, reads: u64, estimates: &[CurvePoint]) -> Self {
        let point = |estimate: &CurvePoint| Point {
            factor: estimate.factor,
            size: estimate.bytes,
            miss_ratio: estimate.miss_ratio,
            load_millis: Some(estimate.load_nanos_per_read * reads as f64 / 1e6),
        };
        // Every multiple of zero is the same size, which makes no curve.
        let points = if size == 0 { Vec::new() } else { estimates.iter().map(point).collect() };
        Self { name: name.to_owned(), size, reads, points }
    }

    fn miss_percents(&self) -> Vec<f64> {
        self.points.iter().map(|point| point.miss_ratio * 100.0).collect()
    }

    /// Empty for a trace.
    fn load_millis(&self) -> Vec<f64> {
        self.points.iter().filter_map(|point| point.load_millis).collect()
    }
}

impl Unit {
    fn show(self, size: u64) -> String {
        match self {
            Self::Bytes => ByteSize(size).to_string(),
            Self::Keys if size == 1 => "1 key".to_owned(),
            Self::Keys => format!("{size} keys"),
        }
    }
}

/// The size at which to run for the curve, so that it reaches to both sides of those asked for.
pub(crate) fn middle_size(sizes: impl IntoIterator<Item = u64>) -> u64 {
    let mut sizes: Vec<u64> = sizes.into_iter().filter(|&size| size > 0).collect();
    sizes.sort_unstable();
    sizes.get(sizes.len() / 2).copied().unwrap_or(0)
}

pub(crate) fn print(all: &[Curves]) -> Result<()> {
    for curves in all {
        writeln!(std::io::stdout(), "\n{}", tables::text(curves))?;
    }
    Ok(())
}

/// Writes report.html and curves.json into a folder that exists.
pub(crate) fn write(all: &[Curves], dir: &Path) -> Result<()> {
    report::save(dir, "curves.json", &serde_json::to_string_pretty(all)?)?;
    report::save(dir, "report.html", &page::html(all)?)?;
    eprintln!("wrote {}", dir.join("report.html").display());
    Ok(())
}
