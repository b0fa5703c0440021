//! What the suites measured, as tables, JSON and a page.

mod html;
mod plot;

pub(crate) use plot::Plot;

use crate::measure::Samples;
use anyhow::{Context, Result};
use serde::Serialize;
use std::fs;
use std::path::Path;

/// The results of one suite.
pub(crate) struct Section {
    name: &'static str,
    records: Vec<Record>,
    plots: Vec<Plot>,
}

#[derive(Serialize)]
struct Record {
    suite: &'static str,
    case: String,
    subject: String,
    value: f64,
    unit: &'static str,
    #[serde(skip)]
    spread: Option<f64>,
}

/// Cells of text. The first row is the header.
pub(crate) type Grid = Vec<Vec<String>>;

impl Section {
    pub(crate) fn new(name: &'static str) -> Self {
        Self { name, records: Vec::new(), plots: Vec::new() }
    }

    pub(crate) fn record(
        &mut self,
        case: &str,
        subject: &str,
        samples: impl Into<Samples>,
        unit: &'static str,
    ) {
        let (samples, case, subject): (Samples, _, _) =
            (samples.into(), case.to_owned(), subject.to_owned());
        self.records.push(Record {
            suite: self.name,
            case,
            subject,
            value: samples.median(),
            unit,
            spread: samples.spread(),
        });
    }

    pub(crate) fn record_each(
        &mut self,
        case: &str,
        subjects: &[&str],
        samples: &[Samples],
        unit: &'static str,
    ) {
        subjects
            .iter()
            .zip(samples)
            .for_each(|(subject, samples)| self.record(case, subject, samples.clone(), unit));
    }

    /// Records a figure that stands alone, such as a ratio. `what` names its unit too.
    pub(crate) fn figure(&mut self, what: &str, value: f64) {
        self.record(what, "measured", value, "figure");
    }

    pub(crate) fn plot(&mut self, plot: Plot) {
        self.plots.push(plot);
    }

    pub(crate) fn print(&self) {
        println!("\n{}", self.name);
        self.grids().into_iter().for_each(|grid| println!("\n{}", text_table(grid)));
    }

    /// A grid for each set of subjects, with a row per case.
    fn grids(&self) -> Vec<Grid> {
        let mut grids: Vec<Grid> = Vec::new();
        for row in self.records.chunk_by(|a, b| a.case == b.case) {
            let header: Vec<String> = [row[0].unit.to_owned()]
                .into_iter()
                .chain(row.iter().map(|record| record.subject.clone()))
                .collect();
            let cell = |record: &Record| {
                number(record.value)
                    + &record
                        .spread
                        .map_or(String::new(), |spread| format!(" ±{:.0}%", spread * 100.0))
            };
            let cells = [row[0].case.clone()].into_iter().chain(row.iter().map(cell)).collect();
            match grids.iter_mut().find(|grid| grid[0] == header) {
                Some(grid) => grid.push(cells),
                None => grids.push(vec![header, cells]),
            }
        }
        grids
    }
}

pub(crate) fn write(sections: &[Section], dir: &Path) -> Result<()> {
    let save = |name: &str, text: String| {
        fs::write(dir.join(name), text)
            .with_context(|| format!("cannot write {}", dir.join(name).display()))
    };
    fs::create_dir_all(dir).with_context(|| format!("cannot create {}", dir.display()))?;
    let records: Vec<&Record> = sections.iter().flat_map(|section| &section.records).collect();
    save("results.json", serde_json::to_string_pretty(&records)?)?;
    for section in sections {
        if let Some(plot) = section.plots.first() {
            save(&format!("{}.svg", section.name), plot.svg()?)?;
        }
    }
    save("report.html", html::page(sections)?)
}

pub(crate) fn text_table(grid: Grid) -> String {
    let printable = |cell: String| {
        cell.chars()
            .flat_map(|c| if c.is_control() { c.escape_default().collect() } else { vec![c] })
            .collect::<String>()
    };
    let mut table = comfy_table::Table::new();
    table.load_style(comfy_table::presets::NOTHING);
    table.add_rows(grid.into_iter().map(|row| row.into_iter().map(printable).collect::<Vec<_>>()));
    table
        .column_iter_mut()
        .skip(1)
        .for_each(|column| column.set_cell_alignment(comfy_table::CellAlignment::Right));
    table.trim_fmt()
}

fn number(value: f64) -> String {
    let decimals = if value.abs() >= 100.0 {
        0
    } else if value.abs() >= 10.0 {
        1
    } else {
        2
    };
    format!("{value:.decimals$}")
}
