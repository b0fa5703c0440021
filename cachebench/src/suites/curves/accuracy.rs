//! The estimated curve of each cell of the `traces` suite, beside the exact one.

use super::stack_distances::StackDistances;
use crate::report::{Plot, Section};
use crate::suites::trace_sources::percents_for;
use crate::trace::{self, Trace};
use anyhow::{Context, Result, ensure};

/// A point is 0.01 of miss ratio.
const UNIT: &str = "error, points";

/// One trace at one capacity.
struct Cell {
    name: String,
    sizes: Vec<u64>,
    /// Misses in percent, at each size.
    estimated: Vec<f64>,
    exact: Vec<f64>,
}

pub(super) fn run(group: &str, traces: &[(String, Trace)], section: &mut Section) -> Result<()> {
    let mut cells = Vec::new();
    for (name, trace) in traces {
        let distances = StackDistances::new(trace);
        for percent in percents_for(trace) {
            let name = format!("{group} {name} at {percent}%");
            let curves = trace::estimate_curves(&name, trace, trace.part_of_footprint(percent))?;
            let points = curves.whole.points;
            ensure!(!points.is_empty(), "{name} has no curve");
            cells.push(Cell {
                name,
                sizes: points.iter().map(|point| point.size).collect(),
                estimated: points.iter().map(|point| 100.0 * point.miss_ratio).collect(),
                exact: points.iter().map(|it| 100.0 * distances.miss_ratio(it.size)).collect(),
            });
        }
    }
    report(group, &cells, section)
}

fn report(group: &str, cells: &[Cell], section: &mut Section) -> Result<()> {
    let worst = cells.iter().max_by(|a, b| a.mean_error().total_cmp(&b.mean_error()));
    let worst = worst.context("no trace is large enough")?;
    for cell in cells {
        section.record(&cell.name, "mean", cell.mean_error(), UNIT);
        section.record(&cell.name, "worst size", cell.errors().fold(0.0, f64::max), UNIT);
    }
    let mean = cells.iter().map(Cell::mean_error).sum::<f64>() / cells.len() as f64;
    section.record(&format!("mean of {group}"), "mean", mean, UNIT);
    section.record(&format!("worst cell of {group}"), "mean", worst.mean_error(), UNIT);
    section.plot(Plot::Labelled {
        title: format!("The worst estimate: {}", worst.name),
        x: "capacity",
        y: "misses, %",
        labels: worst.sizes.iter().map(u64::to_string).collect(),
        lines: vec![
            ("estimated".to_owned(), worst.estimated.clone()),
            ("exact LRU".to_owned(), worst.exact.clone()),
        ],
    });
    Ok(())
}

impl Cell {
    fn errors(&self) -> impl Iterator<Item = f64> {
        self.estimated.iter().zip(&self.exact).map(|(estimated, exact)| (estimated - exact).abs())
    }

    fn mean_error(&self) -> f64 {
        self.errors().sum::<f64>() / self.sizes.len() as f64
    }
}

#[test]
fn errors_of_opposite_signs_do_not_cancel() {
    let cell = |name: &str, estimated: [f64; 2]| Cell {
        name: name.to_owned(),
        sizes: vec![1, 2],
        estimated: estimated.to_vec(),
        exact: vec![50.0, 20.0],
    };
    let mut section = Section::new("curves");
    report("given", &[cell("a", [54.0, 18.0]), cell("b", [49.0, 21.0])], &mut section).unwrap();
    let figure = |row: &str, column: &str| section.find(row, column, UNIT).unwrap().to_string();
    assert_eq!(figure("a", "worst size"), "4.00");
    assert_eq!(figure("mean of given", "mean"), "2.00");
    assert_eq!(figure("worst cell of given", "mean"), "3.00");
}
