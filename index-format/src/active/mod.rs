//! An index in memory for a fraction that seq-db has not sealed, made from its log.
//!
//! The index is an ordinary one whose positions lead into the fraction's own `.docs` file, so
//! whatever reads a sealed fraction reads this too.

mod log;
mod record;

use crate::error::ensure;
use crate::limits::MAX_BLOCK_BYTES;
use crate::writer::Layout;
use crate::{BuildError, Damage, DocPosition, Error, ErrorKind, FractionBuilder, Id, Lid};
use crate::{Source, docs_file};
use hashbrown::HashSet;
use log::{Bulk, Log};
use record::Record;

/// Past this many, the faults of one log say nothing new.
const MAX_FAULTS: usize = 100;

/// The index of what an active fraction held when its log was opened.
#[derive(Debug)]
#[non_exhaustive]
pub struct ActiveIndex {
    /// It reads as an `.index` file. There is none for a fraction with no documents.
    pub index: Option<Source>,
    /// The index's LIDs in the order of the log, which is how seq-db numbers them until it seals.
    pub lids_by_arrival: Vec<Lid>,
    /// The damage for which bulks were passed over, or the first hundred cases of it.
    pub faults: Vec<Error>,
}

impl ActiveIndex {
    /// Indexes the documents that a `.meta` or `.wal` file lists. The log's name tells which it is.
    ///
    /// Open `log` before `docs`, since seq-db writes them in the other order. Gaps and a cut-off end
    /// are bulks that are still being written, and are no fault. `note_memory` is told now and then
    /// how many bytes the work needs.
    ///
    /// ```no_run
    /// use index_format::{Access, ActiveIndex, Info, Source};
    /// use std::path::Path;
    ///
    /// let stem = Path::new("store/seq-db-01MANM2DSX0XCSAZJ13FTYG388");
    /// let open = |extension| Source::open(&stem.with_extension(extension), Access::Read);
    /// let (log, docs) = (open("wal")?, open("docs")?);
    /// if let Some(index) = ActiveIndex::build(&log, &docs, |_bytes| ())?.index {
    ///     println!("{} LIDs so far", Info::read(&index)?.lids);
    /// }
    /// # Ok::<(), index_format::Error>(())
    /// ```
    ///
    /// # Errors
    /// If a file cannot be read, the start of the log is damaged or of an unknown version, or the documents
    /// do not fit in a fraction. Damage to a single bulk is listed in [`Self::faults`] instead.
    pub fn build(
        log: &Source,
        docs: &Source,
        mut note_memory: impl FnMut(usize),
    ) -> Result<Self, Error> {
        let (mut indexer, mut faults) = (Indexer::new(), Vec::new());
        let mut bulks = log.at(None, || Log::open(log))?;
        loop {
            let added = match log.at(None, || bulks.next()) {
                Ok(None) => break,
                Ok(Some(bulk)) => {
                    checked_records(&bulk, log, docs).map(|records| indexer.add(&bulk, &records))
                }
                Err(error) => Err(error),
            };
            match added {
                Ok(added) => added.map_err(|error| Error::new(log.path(), None, damage(error)))?,
                Err(fault) if matches!(fault.kind(), ErrorKind::Damaged(_)) => faults.push(fault),
                Err(error) => return Err(error),
            }
            faults.truncate(MAX_FAULTS);
            note_memory(indexer.memory_bytes());
        }
        let Indexer { builder, layout, .. } = indexer;
        if builder.is_empty() {
            return Ok(Self { index: None, lids_by_arrival: Vec::new(), faults });
        }
        let layout = Layout { docs_on_disk: docs.size(), ..layout };
        let (index, lids_by_arrival) = log.at(None, || Ok(builder.write_index(layout)?))?;
        Ok(Self { index: Some(Source::from_bytes(log.path(), index)), lids_by_arrival, faults })
    }
}

/// A bulk's records, if they are all sound and their documents are in `docs`.
fn checked_records<'a>(
    bulk: &'a Bulk,
    log: &Source,
    docs: &Source,
) -> Result<Vec<Record<'a>>, Error> {
    let place = |problem| damage(format!("the bulk at offset {}: {problem}", bulk.log_offset));
    let records = log.at(None, || Ok(Record::parse_all(&bulk.records).map_err(place)?))?;
    let needed: u64 = records.iter().map(Record::bytes_in_block).sum();
    docs.at(None, || {
        let block = docs_file::payload_at(docs, bulk.docs_offset)?;
        let is_whole = block.stored_len <= docs.size() - block.offset;
        ensure!(
            is_whole && needed <= block.raw_len.min(MAX_BLOCK_BYTES as u64),
            "the block at offset {} lacks documents that the log lists",
            bulk.docs_offset
        );
        Ok(records)
    })
}

fn damage(problem: impl ToString) -> Damage {
    Damage::new(problem.to_string())
}

struct Indexer {
    builder: FractionBuilder,
    /// Its positions are in the order of the log.
    layout: Layout,
    seen: HashSet<Id>,
}

impl Indexer {
    fn new() -> Self {
        Self { builder: FractionBuilder::new(), layout: Layout::new(), seen: HashSet::new() }
    }

    fn add(&mut self, bulk: &Bulk, records: &[Record<'_>]) -> Result<(), BuildError> {
        let (block, mut offset) = (self.layout.doc_offsets.len(), 0);
        for document in records.chunk_by(|_, next| next.is_nested()) {
            let position = DocPosition::stored(block, offset);
            offset += document[0].bytes_in_block() as usize;
            // A bulk that was sent again is written again, and seq-db keeps the first.
            let is_new = self.seen.insert(document[0].id);
            if !is_new {
                continue;
            }
            self.layout.doc_offsets.resize(block + 1, bulk.docs_offset);
            self.layout.docs_raw_bytes += u64::from(document[0].document_len);
            for record in document {
                self.layout.version = self.layout.version.max(record.version);
                self.layout.positions.push(position);
                self.builder.push_row(record.id, &[])?;
                for (field, value) in record.tokens() {
                    let field = self.builder.field(field);
                    self.builder.token(field, value)?;
                }
            }
        }
        Ok(())
    }

    /// Writing the index takes about as much again as the builder.
    fn memory_bytes(&self) -> usize {
        2 * self.builder.memory_bytes()
            + self.seen.allocation_size()
            + size_of_val(&*self.layout.positions)
    }
}
