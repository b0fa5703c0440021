//! Stores to search: generated, or given.

use anyhow::{Context, Result};
use frac_manager::{CacheMaintainer, FracManager, Options};
use frac_text::{Document, Mapping};
use index_format::{FractionBuilder, Id, Mid, Rid};
use std::fs;
use std::path::Path;
use testkit::later::{self, Contents, Settings};
use testkit::logs::{Log, Logs, MAPPING};

pub(crate) struct Generated {
    pub(crate) dir: tempfile::TempDir,
    pub(crate) mapping: Mapping,
    pub(crate) trace_ids: Vec<u64>,
}

impl Generated {
    pub(crate) fn new(
        fractions: usize,
        documents_each: usize,
        doc_block_bytes: usize,
    ) -> Result<Self> {
        let (dir, mapping) = (tempfile::tempdir()?, Mapping::read(MAPPING.as_bytes())?);
        let store = Options::new().writable(true).open(dir.path())?;
        let (mut logs, mut trace_ids) = (Logs::new(1), Vec::new());
        for _ in 0..fractions {
            let logs: Vec<Log> = logs.by_ref().take(documents_each).collect();
            trace_ids.extend(logs.iter().filter_map(|log| log.trace_id));
            store.seal(&build(
                &mapping,
                logs.iter().map(|log| log.json.as_str()),
                doc_block_bytes,
            )?)?;
        }
        Ok(Self { dir, mapping, trace_ids })
    }
}

pub(crate) fn build<'a>(
    mapping: &Mapping,
    lines: impl Iterator<Item = &'a str>,
    doc_block_bytes: usize,
) -> Result<FractionBuilder> {
    let mut builder = FractionBuilder::new().with_doc_block_bytes(doc_block_bytes);
    let mut rng = fastrand::Rng::with_seed(2);
    for line in lines {
        let document = Document::parse(line)?;
        document.index(
            Id { mid: document.time().unwrap_or_else(Mid::now), rid: Rid(rng.u64(..)) },
            mapping,
            &mut builder,
        )?;
    }
    Ok(builder)
}

/// A copy of a store that we sealed, in format version 6.
pub(crate) fn in_version_6(dir: &Path) -> Result<tempfile::TempDir> {
    let copy = tempfile::tempdir()?;
    for fraction in FracManager::open(dir)?.snapshot().fractions() {
        let docs = fraction.docs_path();
        let contents = Contents::parse(&fs::read(docs.with_extension("index"))?, &fs::read(&docs)?);
        later::write(&contents.encode(Settings::version(6)), copy.path(), fraction.name());
    }
    Ok(copy)
}

pub(crate) fn open(dir: &Path, cache_bytes: u64) -> Result<FracManager> {
    Ok(Options::new().cache(CacheMaintainer::new(cache_bytes)?).open(dir)?)
}

pub(crate) fn read_mapping(store: &Path) -> Result<Mapping> {
    let path = store.join("mapping.yaml");
    let read = || anyhow::Ok(Mapping::read(fs::File::open(&path)?)?);
    read().with_context(|| path.display().to_string())
}
