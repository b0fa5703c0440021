//! The registry: a header for each block of an index, and the sections that they form.

mod header;
mod sections;
mod spans;

pub use header::BlockHeader;
pub(crate) use header::PREAMBLE_BYTES;
pub use spans::LidSpan;

use crate::blocks::heap_of;
use crate::error::ensure;
use crate::{BlockNo, Damage, Error, ErrorKind, Id, Info, Lid, Mid, Part, Rid, Source};
use sections::{Blocks, Sections};
use std::borrow::Borrow;
use std::iter::StepBy;
use std::ops::Range;

/// LIDs per block of mids, rids or params, counting from the sentinel at LID 0.
pub const IDS_PER_BLOCK: u32 = 4096;

/// The layout of an index, in one file or in five.
///
/// It lists the blocks of each [`Section`]. [`IndexFile`](crate::IndexFile) decodes them.
#[derive(Debug)]
pub struct Registry {
    info: Info,
    sections: Sections,
    /// The last, so smallest, ID of each block of IDs.
    last_ids: Vec<Id>,
    lid_spans: Vec<LidSpan>,
}

/// A kind of block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Section {
    /// The fraction's description.
    Info,
    /// The fields' values.
    Tokens,
    /// Which tokens are in which block.
    TokenTable,
    /// The offsets of the document blocks.
    Positions,
    /// The documents' times.
    Mids,
    /// The rest of their IDs.
    Rids,
    /// Their places in the documents file.
    Params,
    /// The posting lists.
    Lids,
}

impl Registry {
    /// Reads and checks the registry and the info of an `.index` file. An index of five files
    /// needs [`Self::read_parts`].
    ///
    /// ```
    /// # use index_format::*;
    /// # let (mut logs, mut docs, mut index) = (FractionBuilder::new(), Vec::new(), Vec::new());
    /// # let level = logs.field(b"level");
    /// # for (millis, text) in [(1, "warn"), (2, "info")] {
    /// #     logs.push(Id { mid: Mid::from_millis(millis), rid: Rid(0) }, text.as_bytes())?;
    /// #     logs.token(level, text.as_bytes())?;
    /// # }
    /// # logs.write("logs", &mut docs, std::io::Cursor::new(&mut index))?;
    /// # let index = Source::from_bytes("logs.index", index);
    /// let registry = Registry::read(&index)?;
    /// assert_eq!(registry.last_lid(), Lid(2));
    /// assert_eq!(registry.blocks(Section::Mids).len(), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If the file cannot be read or is damaged, or is not of versions 0 to 2.
    pub fn read(source: &Source) -> Result<Self, Error> {
        let info = Info::read(source)?;
        source.at(None, || Self::of_one_file(source, info))
    }

    /// Reads and checks an index of any version. `head` is its `.index` or its `.info` file, and in
    /// the second case `open` is asked for each of the other four.
    ///
    /// ```no_run
    /// use index_format::{Access, IndexFile, Part, Registry, Section, Source};
    /// use std::path::Path;
    ///
    /// let stem = Path::new("store/seq-db-01MABAEDER05275P4Q8H6DCZQG");
    /// let open = |part: Part| Source::open(&stem.with_extension(part.extension()), Access::Map);
    /// let registry = Registry::read_parts(&open(Part::Info)?, open)?;
    ///
    /// let tokens = open(registry.part_of(Section::TokenTable))?;
    /// let table = IndexFile::new(&tokens, &registry).token_table()?;
    /// assert_eq!(table.token_count(), registry.token_count());
    /// # Ok::<(), index_format::Error>(())
    /// ```
    ///
    /// # Errors
    /// That of `open`, or if a file cannot be read, is damaged or is of an unknown version.
    pub fn read_parts<S: Borrow<Source>>(
        head: &Source,
        mut open: impl FnMut(Part) -> Result<S, Error>,
    ) -> Result<Self, Error> {
        fn within<T>(
            source: impl Borrow<Source>,
            read: impl FnOnce(&Source) -> Result<T, ErrorKind>,
        ) -> Result<T, Error> {
            source.borrow().at(None, || read(source.borrow()))
        }

        let info = Info::read(head)?;
        if !info.version.has_five_files() {
            return head.at(None, || Self::of_one_file(head, info));
        }
        let [tokens, token_table] = within(open(Part::Tokens)?, Blocks::read)?;
        let positions = within(open(Part::Offsets)?, |source| {
            let [positions] = Blocks::read(source)?;
            let count = positions.headers.len();
            ensure!(count == 1, "the registry has {count} blocks, not 1");
            Ok(positions)
        })?;
        let (last_ids, ids) = within(open(Part::Ids)?, |source| {
            let [ids] = Blocks::read(source)?;
            ids.check_ids(&info)?;
            Ok((last_ids(&ids, &info)?, ids))
        })?;
        let (lid_spans, lids) = within(open(Part::Lids)?, |source| {
            let [lids] = Blocks::read(source)?;
            Ok((spans::decode(&lids, &info)?, lids))
        })?;
        let whole = Blocks { first: 0, headers: vec![BlockHeader::whole_file(head)] };
        let sections = Sections { info: whole, tokens, token_table, positions, ids, lids };
        Ok(Self { info, sections, last_ids, lid_spans })
    }

    fn of_one_file(source: &Source, info: Info) -> Result<Self, ErrorKind> {
        if info.version.has_five_files() {
            return Err(ErrorKind::UnsupportedVersion(info.version.number()));
        }
        let sections = Sections::read(source, &info)?;
        let last_ids = last_ids(&sections.ids, &info)?;
        let lid_spans = spans::decode(&sections.lids, &info)?;
        Ok(Self { info, sections, last_ids, lid_spans })
    }

    /// The fraction's description.
    pub fn info(&self) -> &Info {
        &self.info
    }

    /// The file that holds a section.
    pub fn part_of(&self, section: Section) -> Part {
        match section {
            _ if !self.info.version.has_five_files() => Part::Index,
            Section::Info => Part::Info,
            Section::Tokens | Section::TokenTable => Part::Tokens,
            Section::Positions => Part::Offsets,
            Section::Mids | Section::Rids | Section::Params => Part::Ids,
            Section::Lids => Part::Lids,
        }
    }

    /// The blocks of a section in order, each with its number in the section's file.
    pub fn blocks(
        &self,
        section: Section,
    ) -> impl ExactSizeIterator<Item = (BlockNo, &BlockHeader)> {
        let (blocks, indexes) = self.locate(section);
        indexes.map(|at| blocks.numbered(at))
    }

    /// The `index`th block of a section.
    pub fn block(&self, section: Section, index: u32) -> Option<(BlockNo, &BlockHeader)> {
        let (blocks, mut indexes) = self.locate(section);
        indexes.nth(index as usize).map(|at| blocks.numbered(at))
    }

    /// The stretch of blocks that a section is in, and which of them are its own.
    fn locate(&self, section: Section) -> (&Blocks, StepBy<Range<usize>>) {
        let Sections { info, tokens, token_table, positions, ids, lids } = &self.sections;
        let (blocks, first, step) = match section {
            Section::Info => (info, 0, 1),
            Section::Tokens => (tokens, 0, 1),
            Section::TokenTable => (token_table, 0, 1),
            Section::Positions => (positions, 0, 1),
            Section::Mids => (ids, 0, 3),
            Section::Rids => (ids, 1, 3),
            Section::Params => (ids, 2, 3),
            Section::Lids => (lids, 0, 1),
        };
        (blocks, (first..blocks.headers.len()).step_by(step))
    }

    /// The numbers that the token table may give for a token block.
    pub(crate) fn token_block_numbers(&self) -> Range<u32> {
        let tokens = &self.sections.tokens;
        tokens.first..tokens.first + tokens.headers.len() as u32
    }

    /// The last, so smallest, ID of each block of IDs.
    pub fn last_ids(&self) -> &[Id] {
        &self.last_ids
    }

    /// What each lid block holds. Tokens are consecutive from 1.
    pub fn lid_spans(&self) -> &[LidSpan] {
        &self.lid_spans
    }

    /// The number of tokens that have posting lists.
    pub fn token_count(&self) -> u32 {
        self.lid_spans.last().map_or(0, |span| span.last.0)
    }

    /// The LID of the oldest document.
    pub fn last_lid(&self) -> Lid {
        Lid(self.info.lids)
    }

    /// The heap that it owns.
    pub fn heap_bytes(&self) -> usize {
        self.sections.heap_bytes() + heap_of(&self.last_ids) + heap_of(&self.lid_spans)
    }
}

fn last_ids(blocks: &Blocks, info: &Info) -> Result<Vec<Id>, Damage> {
    let scale = info.version.nanos_per_mid();
    let id =
        |mids: &BlockHeader| Id { mid: Mid(mids.ext1.saturating_mul(scale)), rid: Rid(mids.ext2) };
    let ids: Vec<Id> = blocks.headers.iter().step_by(3).map(id).collect();
    ensure!(ids.is_sorted_by(|a, b| a >= b), "the registry's IDs are out of order");
    Ok(ids)
}
