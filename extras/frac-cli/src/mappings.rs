//! Mapping files: the one that is given, and the one that a folder keeps.

use crate::failure::Failure;
use crate::terminal::{listed, notice};
use anyhow::Result;
use frac_manager::FracManager;
use frac_text::{Mapping, MappingError};
use std::fs::File;
use std::path::Path;

const MAX_WARNINGS_SHOWN: usize = 10;

pub(crate) fn read(path: &Path) -> Result<Mapping> {
    let place = format!("mapping {}", path.display());
    let read = File::open(path).map_err(MappingError::from).and_then(Mapping::read_with_warnings);
    let (mapping, warnings) = read.map_err(|error| {
        // The YAML parser quotes the lines around the fault.
        let message = error.to_string();
        let mut lines = message.trim_start_matches("error: ").lines().map(str::to_owned);
        Failure::new(format!("{place}: {}", lines.next().unwrap_or_default())).with_details(lines)
    })?;
    for warning in warnings.iter().take(MAX_WARNINGS_SHOWN) {
        notice(format_args!("{place}: {warning}"));
    }
    if warnings.len() > MAX_WARNINGS_SHOWN {
        notice(format_args!("{place}: and {} more", warnings.len() - MAX_WARNINGS_SHOWN));
    }
    Ok(mapping)
}

pub(crate) fn kept(store: &FracManager) -> Result<Option<Mapping>> {
    let path = store.mapping_path();
    path.exists().then(|| read(&path)).transpose()
}

/// For when none is given. Fields that the kept one lacks are keywords, as they are without any,
/// since the folder may have fractions that were sealed that way.
pub(crate) fn implied(kept: Option<Mapping>) -> Mapping {
    kept.unwrap_or_default().with_unlisted_as_keywords()
}

/// Says how a given mapping differs from the kept one, and what comes of that.
pub(crate) fn note_difference(store: &FracManager, given: &Mapping, consequence: &str) {
    let kept = match kept(store) {
        Ok(Some(kept)) => kept,
        Ok(None) => return,
        Err(error) => return notice(format_args!("cannot compare with the kept {error}")),
    };
    let (beside, names): (Vec<&str>, Vec<&str>) =
        given.differences(&kept).into_iter().partition(|name| given.indexes_alike(&kept, name));
    let mut places = Vec::new();
    if !names.is_empty() {
        places.push(listed(&names));
    }
    if !beside.is_empty() {
        places.push(format!("the fields beside {}", listed(&beside)));
    }
    if places.is_empty() {
        return;
    }
    notice(format_args!(
        "the mapping differs from the one kept in {}, in {}; {consequence}",
        store.mapping_path().display(),
        places.join("; and in ")
    ));
}
