//! The parts of seq-db's configuration that say where a store's other files are.

use anyhow::{Context, Result, anyhow, ensure};
use frac_text::Lines;
use serde::Deserialize;
use std::fs::File;
use std::path::{Path, PathBuf};

const MAX_BYTES: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Config {
    pub(super) offloading: Offloading,
    pub(super) skip_masks_dir: Option<PathBuf>,
}

#[derive(Default, Deserialize)]
pub(super) struct Offloading {
    pub(super) bucket: Option<String>,
    pub(super) endpoint: Option<String>,
    pub(super) region: Option<String>,
    pub(super) access_key: Option<String>,
    pub(super) secret_key: Option<String>,
}

#[derive(Deserialize)]
struct Sections {
    offloading: Option<Offloading>,
    skip_mask_manager: Option<SkipMaskManager>,
}

#[derive(Deserialize)]
struct SkipMaskManager {
    data_dir: Option<String>,
}

impl Config {
    pub(super) fn read(path: &Path) -> Result<Self> {
        let parsed = read_text(path).and_then(|text| Self::parse(&text));
        parsed.with_context(|| path.display().to_string())
    }

    fn parse(text: &str) -> Result<Self> {
        // The parser's own message quotes the file, which has the keys in it.
        let sections: Sections = serde_saphyr::from_str(text).map_err(|error| {
            let Some(number) = error.location().map(|place| place.line() as usize) else {
                return anyhow!("this is not YAML as seq-db's configuration has it");
            };
            let line = text.lines().nth(number.saturating_sub(1)).unwrap_or_default();
            anyhow!("line {number}: {}", fault_of(line))
        })?;
        let masks = sections.skip_mask_manager.and_then(|section| section.data_dir);
        Ok(Self {
            offloading: sections
                .offloading
                .context("the configuration has no `offloading` section")?,
            skip_masks_dir: masks.filter(|dir| !dir.trim().is_empty()).map(PathBuf::from),
        })
    }
}

fn read_text(path: &Path) -> Result<String> {
    let (mut lines, mut text) = (Lines::new(File::open(path)?, MAX_BYTES)?, String::new());
    while let Some(line) = lines.next_line()? {
        text += line.text().with_context(|| format!("line {}", line.number))?;
        text += "\n";
        ensure!(text.len() <= MAX_BYTES, "a configuration may have at most 1 MiB");
    }
    Ok(text)
}

fn fault_of(line: &str) -> &'static str {
    if line.trim_start_matches(' ').starts_with('\t') {
        "YAML is indented with spaces, and this line has a tab"
    } else if line.contains('\u{a0}') {
        "this line has a no-break space"
    } else {
        "this is not YAML as seq-db's configuration has it, which is one document with no key given twice"
    }
}
