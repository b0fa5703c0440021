//! The results of several runs, as the range of each figure.

use super::Section;
use super::record::{Estimate, Record, RunRange};
use crate::measure::Samples;
use anyhow::{Context, Result, ensure};
use std::path::{Path, PathBuf};

/// Reads each run's results.json, given as the file or as its folder. A figure is matched by its
/// suite, case, subject and unit, and its range is over the runs that have it.
pub(crate) fn combine(runs: &[PathBuf]) -> Result<Vec<Section>> {
    let mut figures: Vec<(Record, Samples)> = Vec::new();
    for run in runs {
        let path = if run.is_dir() { run.join("results.json") } else { run.clone() };
        for record in read(&path).with_context(|| format!("cannot read {}", path.display()))? {
            let value = record.estimate.value;
            if value.is_nan() {
                continue;
            }
            match figures.iter_mut().find(|(known, _)| identity(known) == identity(&record)) {
                Some((_, values)) => values.0.push(value),
                None => figures.push((record, value.into())),
            }
        }
    }
    let partial = figures.iter().filter(|(_, values)| values.0.len() < runs.len()).count();
    if partial > 0 {
        eprintln!("cachebench: {partial} of {} figures are not in every run", figures.len());
    }

    let mut sections: Vec<Section> = Vec::new();
    for (mut record, values) in figures {
        let range =
            RunRange { min: values.quantile(0.0), max: values.quantile(1.0), runs: values.0.len() };
        record.estimate = Estimate { value: values.median(), spread: None, range: Some(range) };
        match sections.iter_mut().find(|section| section.name == record.suite) {
            Some(section) => section.records.push(record),
            None => sections.push(Section {
                name: record.suite.clone(),
                records: vec![record],
                plots: Vec::new(),
            }),
        }
    }
    Ok(sections)
}

fn read(path: &Path) -> Result<Vec<Record>> {
    let records: Vec<Record> = serde_json::from_slice(&std::fs::read(path)?)?;
    for Record { suite, .. } in &records {
        // It goes into the page and a file's name as it is.
        ensure!(suite.chars().all(char::is_alphanumeric), "{suite:?} is not the name of a suite");
    }
    Ok(records)
}

fn identity(record: &Record) -> [&str; 4] {
    [&record.case, &record.subject, &record.unit, &record.suite]
}
