//! What the suites measured, as tables, JSON and a page.

mod bars;
mod html;
mod plot;
mod ranges;
mod record;
mod style;

pub(crate) use bars::{BarGroup, Bars};
pub(crate) use html::Page;
pub(crate) use plot::Plot;
pub(crate) use ranges::combine;

use crate::measure::Samples;
use anyhow::{Context, Result};
use record::{Estimate, Record};
use std::fs;
use std::path::Path;

/// The results of one suite.
pub(crate) struct Section {
    name: String,
    records: Vec<Record>,
    plots: Vec<Plot>,
}

/// Cells of text. The first row is the header.
pub(crate) type Grid = Vec<Vec<String>>;

impl Section {
    pub(crate) fn new(name: &str) -> Self {
        Self { name: name.to_owned(), records: Vec::new(), plots: Vec::new() }
    }

    pub(crate) fn record(
        &mut self,
        case: &str,
        subject: &str,
        samples: impl Into<Samples>,
        unit: &'static str,
    ) {
        let samples: Samples = samples.into();
        self.records.push(Record {
            suite: self.name.clone(),
            case: case.to_owned(),
            subject: subject.to_owned(),
            estimate: Estimate { value: samples.median(), spread: samples.spread(), range: None },
            unit: unit.to_owned(),
        });
    }

    pub(crate) fn record_each(
        &mut self,
        case: &str,
        subjects: &[impl AsRef<str>],
        samples: &[Samples],
        unit: &'static str,
    ) {
        for (subject, samples) in subjects.iter().zip(samples) {
            self.record(case, subject.as_ref(), samples.clone(), unit);
        }
    }

    /// Records a figure that stands alone, such as a ratio. `what` names its unit too.
    pub(crate) fn figure(&mut self, what: &str, value: f64) {
        self.record(what, "measured", value, "figure");
    }

    pub(crate) fn find(&self, case: &str, subject: &str, unit: &str) -> Option<Estimate> {
        let is_wanted = |record: &&Record| {
            record.case == case && record.subject == subject && record.unit == unit
        };
        self.records.iter().find(is_wanted).map(|record| record.estimate)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    pub(crate) fn plot(&mut self, plot: Plot) {
        self.plots.push(plot);
    }

    pub(crate) fn print(&self) {
        println!("\n{}", self.name);
        self.grids().into_iter().for_each(|grid| println!("\n{}", text_table(grid)));
    }

    /// A row for each case and unit. It joins the first grid of that unit that has its subjects.
    fn grids(&self) -> Vec<Grid> {
        let mut grids: Vec<Grid> = Vec::new();
        for row in self.records.chunk_by(|a, b| a.case == b.case && a.unit == b.unit) {
            let fits = |grid: &Grid| {
                grid[0][0] == row[0].unit
                    && row.iter().all(|record| grid[0][1..].contains(&record.subject))
            };
            let at = grids.iter().position(fits).unwrap_or(grids.len());
            if at == grids.len() {
                let mut header = vec![row[0].unit.clone()];
                header.extend(row.iter().map(|record| record.subject.clone()));
                grids.push(vec![header]);
            }
            let mut cells = vec![row[0].case.clone()];
            for subject in &grids[at][0][1..] {
                let record = row.iter().find(|record| record.subject == *subject);
                cells.push(record.map_or(String::new(), |record| record.estimate.to_string()));
            }
            grids[at].push(cells);
        }
        grids
    }
}

pub(crate) fn write(sections: &[Section], dir: &Path) -> Result<()> {
    create_dir(dir)?;
    let records: Vec<&Record> = sections.iter().flat_map(|section| &section.records).collect();
    save(dir, "results.json", &serde_json::to_string_pretty(&records)?)?;
    for section in sections {
        if let Some(plot) = section.plots.first() {
            save(dir, &format!("{}.svg", section.name), &plot.svg()?)?;
        }
    }
    save(dir, "report.html", &html::page(sections)?)
}

pub(crate) fn create_dir(dir: &Path) -> Result<()> {
    fs::create_dir_all(dir).with_context(|| format!("cannot create {}", dir.display()))
}

pub(crate) fn save(dir: &Path, name: &str, text: &str) -> Result<()> {
    let path = dir.join(name);
    fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))
}

/// Escapes control characters, which a terminal would obey.
pub(crate) fn printable(text: &str) -> String {
    text.chars()
        .flat_map(|c| if c.is_control() { c.escape_default().collect() } else { vec![c] })
        .collect()
}

pub(crate) fn text_table(grid: Grid) -> String {
    let mut table = comfy_table::Table::new();
    table.load_style(comfy_table::presets::NOTHING);
    table.add_rows(
        grid.iter().map(|row| row.iter().map(|cell| printable(cell)).collect::<Vec<_>>()),
    );
    table
        .column_iter_mut()
        .skip(1)
        .for_each(|column| column.set_cell_alignment(comfy_table::CellAlignment::Right));
    table.trim_fmt()
}

#[test]
fn a_row_with_fewer_subjects_joins_the_grid_of_its_unit() {
    let mut section = Section::new("suite");
    section.record_each("hit", &["reader", "get"], &[2.0.into(), 1.0.into()], "Mops/s");
    section.record("evict", "get", 0.5, "Mops/s");
    section.record("evict", "get", 80.0, "% hits");
    let grids = section.grids();
    assert_eq!(
        grids[0],
        [["Mops/s", "reader", "get"], ["hit", "2.00", "1.00"], ["evict", "", "0.50"]]
    );
    assert_eq!(grids[1], [["% hits", "get"], ["evict", "80.0"]]);
}
