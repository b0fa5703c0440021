//! Sealing JSON Lines: parsing, indexing, compressing and syncing, on one thread.

use super::Args;
use crate::measure::{interleave, seconds};
use crate::report::Section;
use crate::store;
use anyhow::{Context, Result};
use frac_manager::{Options, Query, Search};
use frac_text::Mapping;
use index_format::DEFAULT_DOC_BLOCK_BYTES;

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    args.for_each_store(|name, dir, given| {
        let mapping = given.map_or_else(
            || Ok(Mapping::read(testkit::logs::MAPPING.as_bytes())?),
            store::read_mapping,
        )?;
        let original = store::open(dir, 1 << 30)?;
        let documents = original.search_and_fetch(&Search::new(&Query::all()).limit(usize::MAX))?.1;
        let lines = documents
            .iter()
            .rev()
            .map(|document| str::from_utf8(document))
            .collect::<Result<Vec<_>, _>>()?;
        let mut sealed_bytes = 0;
        let rate = interleave(args.pick(1, 3), 1, |_| {
            let out = tempfile::tempdir()?;
            let copy = Options::new().writable(true).open(out.path())?;
            let taken = seconds(|| {
                Ok(copy.seal(&store::build(
                    &mapping,
                    lines.iter().copied(),
                    DEFAULT_DOC_BLOCK_BYTES,
                )?)?)
            })?;
            sealed_bytes =
                copy.snapshot().fractions().next().context("nothing was sealed")?.disk_bytes();
            Ok(lines.len() as f64 / taken)
        })?;
        section.record_each(name, &["fracache"], &rate, "docs/s");
        if given.is_some() {
            let original_bytes: u64 =
                original.snapshot().fractions().map(|fraction| fraction.disk_bytes()).sum();
            section.figure(
                &format!("{name}: our bytes / the store's"),
                sealed_bytes as f64 / original_bytes as f64,
            );
        }
        Ok(())
    })
}
