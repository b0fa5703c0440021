//! Filling fractions with documents, and sealing each when it is full.

use super::Args;
use super::checkpoint::{Checkpoint, Position};
use crate::input::{DocumentReader, Input, Occurrences, place};
use anyhow::Result;
use frac_manager::FracManager;
use frac_manager::index_format::{FractionBuilder, Id, Mid, Rid};
use frac_text::{Document, Indexer, Mapping};

/// Tiny or token-heavy documents close a fraction early, at this multiple of its size in memory.
const MEMORY_PER_FRACTION_BYTE: u64 = 4;
const MIN_MEMORY_BYTES: u64 = 16 << 20;

pub(super) struct Sealer<'a> {
    args: &'a Args,
    store: &'a FracManager,
    checkpoint: &'a Checkpoint,
    /// Written just before the first fraction, so that a run which seals nothing changes nothing.
    mapping_to_keep: Option<&'a Mapping>,
    pub(super) indexer: Indexer<'a>,
    pub(super) times: Times,
    /// Counts up from a random start, so that documents of one millisecond keep their order.
    next_rid: u64,
    pending: Pending,
}

/// Where the documents' times came from.
#[derive(Default)]
pub(super) struct Times {
    /// How many sealed documents had none.
    pub(super) sealed_without: u64,
    pub(super) missing: Occurrences,
    /// How many had one in a `--time-field`, and how many in one of the usual fields.
    pub(super) in_named_field: u64,
    pub(super) in_usual_field: u64,
}

/// A fraction that is not yet sealed.
struct Pending {
    builder: FractionBuilder,
    documents: u64,
    started: Mid,
}

impl<'a> Sealer<'a> {
    pub(super) fn new(
        args: &'a Args,
        store: &'a FracManager,
        mapping: &'a Mapping,
        checkpoint: &'a Checkpoint,
    ) -> Self {
        Self {
            args,
            store,
            checkpoint,
            mapping_to_keep: (args.mapping.is_some() || args.infer_mapping).then_some(mapping),
            indexer: Indexer::new(mapping),
            times: Times::default(),
            next_rid: fastrand::u64(..u64::MAX / 2),
            pending: Pending::new(args),
        }
    }

    /// `file` is the input's place among the arguments.
    pub(super) fn file(
        &mut self,
        reader: &mut DocumentReader<'_>,
        input: &Input,
        file: usize,
    ) -> Result<()> {
        reader.read(input, |document, line| {
            self.add(document, input, line)?;
            if self.is_full() {
                self.seal(Position { file, lines: line }, place(input, line))?;
            }
            Ok(())
        })?;
        self.seal(Position { file: file + 1, lines: 0 }, format!("the end of {}", input.name))
    }

    fn add(&mut self, document: &Document<'_>, input: &Input, line: u64) -> Result<()> {
        let named = self.args.time_field.iter().find_map(|path| document.time_at(path));
        let time = named.or_else(|| document.time());
        self.next_rid += 1;
        let id = Id { mid: time.unwrap_or(self.pending.started), rid: Rid(self.next_rid) };
        self.indexer.add(document, id, &mut self.pending.builder)?;
        self.pending.documents += 1;
        match (named, time) {
            (Some(_), _) => self.times.in_named_field += 1,
            (None, Some(_)) => self.times.in_usual_field += 1,
            (None, None) => self.times.missing.add(input, line),
        }
        Ok(())
    }

    fn is_full(&self) -> bool {
        let (builder, size) = (&self.pending.builder, self.args.fraction_size.0);
        let most_memory = (size * MEMORY_PER_FRACTION_BYTE).max(MIN_MEMORY_BYTES);
        builder.document_bytes() as u64 >= size || builder.memory_bytes() as u64 >= most_memory
    }

    fn seal(&mut self, position: Position, place: String) -> Result<()> {
        let pending = std::mem::replace(&mut self.pending, Pending::new(self.args));
        if pending.builder.is_empty() {
            return Ok(());
        }
        let mut sealed = self.checkpoint.lock();
        if let Some(mapping) = self.mapping_to_keep.take() {
            self.store.keep_mapping(mapping.to_yaml().as_bytes())?;
        }
        self.store.seal(&pending.builder)?;
        sealed.add_fraction(pending.documents, position, place);
        self.times.sealed_without = self.times.missing.count;
        Ok(())
    }
}

impl Pending {
    fn new(args: &Args) -> Self {
        let builder = FractionBuilder::new().with_doc_block_bytes(args.block_size.0 as usize);
        Self { builder, documents: 0, started: Mid::now() }
    }
}
