//! The decoders of posting lists and times, on the blocks of a store.

mod bitmaps;
mod packed;
mod varints;

use super::Args;
use crate::measure::{interleave, seconds};
use crate::report::Section;
use anyhow::{Result, ensure};
use frac_manager::FracManager;
use index_format::{Access, IndexFile, Part, Section as Blocks, Source, Version};
use std::ops::RangeBounds;
use std::path::Path;

/// One way to decode an input, which returns the number of values.
type Subject<'a, T> = (&'a str, &'a dyn Fn(&T) -> Result<usize>);

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    let mut measure = |store: &str, dir: &Path| {
        let mut bench = Bench { args, section, store, dir };
        varints::run(&mut bench)?;
        packed::run(&mut bench)?;
        bitmaps::run(&mut bench)
    };
    args.for_each_store(|store, dir, given| {
        measure(store, dir)?;
        if given.is_none() {
            measure("generated-v6", crate::store::in_version_6(dir)?.path())?;
        }
        Ok(())
    })
}

struct Bench<'a> {
    args: &'a Args,
    section: &'a mut Section,
    store: &'a str,
    dir: &'a Path,
}

impl Bench<'_> {
    /// The decompressed blocks of one kind, from the fractions of these versions.
    fn raw_blocks(
        &self,
        kind: Blocks,
        versions: impl RangeBounds<Version>,
    ) -> Result<Vec<Vec<u8>>> {
        let mut blocks = Vec::new();
        for fraction in FracManager::open(self.dir)?.snapshot().fractions() {
            if !versions.contains(&fraction.info()?.version) {
                continue;
            }
            let reader = cache_core::Reader::new();
            let view = fraction.index()?.view(&reader)?;
            let part: Part = view.registry().part_of(kind);
            let source =
                Source::open(&fraction.docs_path().with_extension(part.extension()), Access::Map)?;
            let file = IndexFile::new(&source, view.registry());
            for index in 0..view.registry().blocks(kind).len() as u32 {
                blocks.push(file.decode(kind, index, |raw| Ok(raw.to_vec()))?);
            }
        }
        Ok(blocks)
    }

    /// Records each subject's rate over the inputs, and the first one's ratio to the last.
    fn compare<T>(&mut self, case: &str, inputs: &[T], subjects: &[Subject<'_, T>]) -> Result<()> {
        let decode_all =
            |subject: usize| inputs.iter().map(subjects[subject].1).sum::<Result<usize>>();
        let (last, values) = (subjects.len() - 1, decode_all(0)?);
        if values == 0 {
            return Ok(());
        }
        let samples = interleave(self.args.pick(5, 31), subjects.len(), |subject| {
            let taken = seconds(|| {
                ensure!(decode_all(subject)? == values, "the decoders disagree");
                Ok(())
            })?;
            Ok(values as f64 / taken / 1e6)
        })?;
        let (store, names): (_, Vec<&str>) =
            (self.store, subjects.iter().map(|subject| subject.0).collect());
        self.section.record_each(
            &format!("{store}-{}", case.replace(' ', "-")),
            &names,
            &samples,
            "Mvalues/s",
        );
        self.section.figure(
            &format!("{store}: {case}, {} / {}", names[0], names[last]),
            samples[0].ratio_to(&samples[last]),
        );
        Ok(())
    }
}
