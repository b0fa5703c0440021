//! Filling fractions with documents, and sealing each when it is full.

use super::Args;
use super::checkpoint::{Checkpoint, Position};
use super::mapping::Choice;
use super::times::Times;
use crate::input::{DocumentReader, Entry, Input, Origin, Resume};
use anyhow::Result;
use frac_manager::FracManager;
use frac_manager::index_format::{FractionBuilder, Id, Mid, Rid};
use frac_text::{Document, Indexer, Mapping};

/// Tiny or token-heavy documents close a fraction early, at this multiple of its size in memory.
const MEMORY_PER_FRACTION_BYTE: u64 = 4;
const MIN_MEMORY_BYTES: u64 = 16 << 20;
/// Bad lines at the start of a file wait for the time of its first document, up to this much.
const MAX_WAITING_BYTES: usize = 1 << 20;

pub(super) struct Sealer<'a> {
    args: &'a Args,
    store: &'a FracManager,
    checkpoint: &'a Checkpoint,
    /// Written just before the first fraction, so that a run which seals nothing changes nothing.
    mapping_to_keep: Option<&'a Mapping>,
    pub(super) indexer: Indexer<'a>,
    pub(super) times: Times<'a>,
    /// Counts up from a random start, so that documents of one millisecond keep their order.
    next_rid: u64,
    pending: Pending,
}

/// Gives the bad lines of one file the time of a neighbour.
#[derive(Default)]
struct Neighbours {
    /// The latest that a document of the file had.
    time: Option<Mid>,
    /// Once a document has come, or too much has waited, bad lines no longer wait.
    is_past_start: bool,
    /// The messages of the bad lines before the first document, with their numbers.
    waiting: Vec<(Vec<u8>, u64)>,
    waiting_bytes: usize,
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
        choice: &'a Choice,
        checkpoint: &'a Checkpoint,
    ) -> Self {
        Self {
            args,
            store,
            checkpoint,
            mapping_to_keep: choice.is_new.then_some(&choice.mapping),
            indexer: Indexer::new(&choice.mapping),
            times: Times::new(&args.time_field),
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
        let mut neighbours = Neighbours::default();
        let resume = reader.read(input, |entry| {
            self.take(entry, input, &mut neighbours)?;
            if entry.can_resume_after && neighbours.waiting.is_empty() && self.is_full() {
                self.seal(Position { file, lines: entry.number }, input.place(entry.number))?;
            }
            Ok(())
        })?;
        self.add_waiting(input, &mut neighbours)?;
        let position = match resume {
            Resume::AtNextFile => Position { file: file + 1, lines: 0 },
            Resume::AfterLines(lines) => Position { file, lines },
            Resume::Earlier => return Ok(()),
        };
        self.seal(position, format!("the end of {}", input.name))
    }

    fn take(
        &mut self,
        entry: &Entry<'_>,
        input: &Input,
        neighbours: &mut Neighbours,
    ) -> Result<()> {
        if entry.origin != Origin::BadLine {
            let time = self.times.of(entry);
            neighbours.time = time.or(neighbours.time);
            self.add_waiting(input, neighbours)?;
            return self.add(entry, input, time);
        }
        neighbours.waiting_bytes += entry.bytes.len();
        if !neighbours.is_past_start && neighbours.waiting_bytes <= MAX_WAITING_BYTES {
            neighbours.waiting.push((entry.bytes.to_vec(), entry.number));
            return Ok(());
        }
        self.add_waiting(input, neighbours)?;
        self.add(entry, input, neighbours.time)
    }

    fn add_waiting(&mut self, input: &Input, neighbours: &mut Neighbours) -> Result<()> {
        neighbours.is_past_start = true;
        for (bytes, number) in std::mem::take(&mut neighbours.waiting) {
            let text = String::from_utf8_lossy(&bytes);
            let document = &Document::parse(&text)?.stored_as(&bytes);
            let origin = Origin::BadLine;
            let entry = Entry { document, bytes: &bytes, origin, number, can_resume_after: false };
            self.add(&entry, input, neighbours.time)?;
        }
        Ok(())
    }

    fn add(&mut self, entry: &Entry<'_>, input: &Input, time: Option<Mid>) -> Result<()> {
        self.next_rid += 1;
        let id = Id { mid: time.unwrap_or(self.pending.started), rid: Rid(self.next_rid) };
        self.indexer.add(entry.document, id, &mut self.pending.builder)?;
        self.pending.documents += 1;
        self.times.note(entry, input, time);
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
        self.times.mark_sealed();
        Ok(())
    }
}

impl Pending {
    fn new(args: &Args) -> Self {
        let builder = FractionBuilder::new().with_doc_block_bytes(args.block_size.0 as usize);
        Self { builder, documents: 0, started: Mid::now() }
    }
}
