//! Decoding the blocks of an index, each checked against the registry.

use crate::blocks::Selection;
use crate::bytes::Input;
use crate::error::ensure;
use crate::version::ColumnCoding;
use crate::{BlockHeader, Tid, TokenBlock, TokenTable, Version, packed, varint};
use crate::{
    Damage, DocPosition, Error, IDS_PER_BLOCK, LidBlock, Mid, Registry, Rid, Section, Source,
};
use std::ops::RangeInclusive;

/// A file of an index, and the registry. Blocks are named by their index within their [`Section`].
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
/// let times = IndexFile::new(&index, &registry).mids(0)?;
/// assert_eq!(times[1..], [Mid::from_millis(2), Mid::from_millis(1)]); // LID 0 is no document
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct IndexFile<'a> {
    source: &'a Source,
    registry: &'a Registry,
}

impl<'a> IndexFile<'a> {
    /// Pairs a file with the registry that was read from it. Of an index in five files, it decodes
    /// the sections for which [`Registry::part_of`] names this one.
    pub fn new(source: &'a Source, registry: &'a Registry) -> Self {
        Self { source, registry }
    }

    /// Hands a block's decompressed bytes to `decode`, and places its failure in that block.
    ///
    /// # Errors
    /// If there is no such block, it cannot be read or decompressed, or `decode` fails.
    pub fn decode<T>(
        self,
        section: Section,
        index: u32,
        decode: impl FnOnce(&[u8]) -> Result<T, Damage>,
    ) -> Result<T, Error> {
        let missing =
            || Damage::new(format!("there is no block {index} in the section {section:?}")).into();
        let (number, header) =
            self.source.at(None, || self.registry.block(section, index).ok_or_else(missing))?;
        self.source.at(Some(number), || header.payload.decode(self.source, decode))
    }

    /// [Prefetches](Source::prefetch) blocks of this file, each named by its section and index.
    ///
    /// # Errors
    /// That of [`RangeReader::prefetch`](crate::RangeReader::prefetch).
    pub fn prefetch(self, blocks: impl IntoIterator<Item = (Section, u32)>) -> Result<(), Error> {
        let found = blocks.into_iter().filter_map(|(section, at)| self.registry.block(section, at));
        self.source.prefetch(found.map(|(_, BlockHeader { payload, .. })| {
            payload.offset..payload.offset.saturating_add(payload.stored_len)
        }))
    }

    /// All the token table's blocks, joined.
    ///
    /// # Errors
    /// If one of them cannot be read or is damaged, or they disagree with the registry.
    pub fn token_table(self) -> Result<TokenTable, Error> {
        let mut table = TokenTable::default();
        let indexes = 0..self.registry.blocks(Section::TokenTable).len() as u32;
        self.prefetch(indexes.clone().map(|index| (Section::TokenTable, index)))?;
        for index in indexes {
            self.decode(Section::TokenTable, index, |raw| {
                table.extend(raw, self.registry.token_block_numbers(), self.version())
            })?;
        }
        self.source.at(None, || {
            let (listed, posted) = (table.token_count(), self.registry.token_count());
            ensure!(
                listed == posted,
                "the token table has {listed} tokens, and the lid blocks {posted}"
            );
            Ok(table)
        })
    }

    /// A block of tokens.
    ///
    /// # Errors
    /// If there is no such block, or it cannot be read or is damaged.
    pub fn tokens(self, index: u32) -> Result<TokenBlock, Error> {
        self.decode(Section::Tokens, index, |raw| {
            TokenBlock::decode(raw, self.version().token_coding())
        })
    }

    /// A block of posting lists.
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
    /// # let registry = Registry::read(&index)?;
    /// # let file = IndexFile::new(&index, &registry);
    /// // Block 0 has the field `_all_`, and block 1 the tokens `info` and `warn` of `level`.
    /// let block = file.lids(1)?;
    /// assert!(block.lists().eq([[1], [2]]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If there is no such block, or it cannot be read or is damaged.
    pub fn lids(self, index: u32) -> Result<LidBlock, Error> {
        self.lids_of(index, Tid(0)..=Tid(u32::MAX))
    }

    /// The lists that a block has of these tokens, which must be at least one. Its other lists are
    /// not checked, and are left packed where the format allows.
    ///
    /// # Errors
    /// Those of [`Self::lids`], and if the block has none of the tokens.
    pub fn lids_of(self, index: u32, tids: RangeInclusive<Tid>) -> Result<LidBlock, Error> {
        self.decode(Section::Lids, index, |raw| {
            let spans = &self.registry.lid_spans()[index as usize..];
            let missing = || Damage::new("the block has none of the tokens that were asked for");
            let part = spans[0].narrowed(tids).ok_or_else(missing)?;
            let skipped = (part.first.0 - spans[0].first.0) as usize;
            let selection = Selection {
                count: spans[0].list_count(),
                goes_on: spans.get(1).is_some_and(|next| next.continues),
                lists: skipped..skipped + part.list_count(),
            };
            let block = LidBlock::decode(raw, self.version().list_coding(), selection)?;
            block.check(part, self.registry.last_lid())?;
            Ok(block)
        })
    }

    /// The offset of each block of the documents file.
    ///
    /// # Errors
    /// If their block cannot be read, or is damaged.
    pub fn doc_block_offsets(self) -> Result<Vec<u64>, Error> {
        self.decode(Section::Positions, 0, |raw| {
            let mut input = Input::new(raw);
            let blocks = input.u32()?;
            if self.version().has_id_count_in_positions() {
                let _unreliable = input.u32()?;
            }
            // The sentinel's empty document may have a block to itself, once for each fraction that
            // was compacted into this one.
            let lids = self.registry.info().lids;
            ensure!(blocks.div_ceil(2) <= lids, "{blocks} document blocks for {lids} documents");
            varint::decode_deltas(input.rest(), blocks as usize)
        })
    }

    /// The times of a block of IDs, newest first. Block 0 starts with the sentinel.
    ///
    /// # Errors
    /// If there is no such block, or it cannot be read or is damaged.
    pub fn mids(self, index: u32) -> Result<Vec<Mid>, Error> {
        self.decode(Section::Mids, index, |raw| {
            let info = self.registry.info();
            let mut stored = decode_column(raw, info.version.mid_coding(), self.id_count(index))?;
            ensure!(stored.is_sorted_by(|a, b| a >= b), "the times are out of order");
            let scale = info.version.nanos_per_mid();
            if let Some(&newest) = stored.get(usize::from(index == 0)) {
                ensure!(
                    newest.checked_mul(scale).is_some(),
                    "the time {newest} is after the year 2554"
                );
            }
            if scale > 1 {
                stored.iter_mut().for_each(|mid| *mid = mid.saturating_mul(scale));
            }
            let mids: Vec<Mid> = stored.into_iter().map(Mid).collect();
            let documents = &mids[usize::from(index == 0)..];
            if let (Some(newest), Some(oldest)) = (documents.first(), documents.last()) {
                ensure!(
                    info.from <= *oldest && *newest <= info.to,
                    "a time is outside the info's span"
                );
                ensure!(
                    *oldest == self.registry.last_ids()[index as usize].mid,
                    "the last time is not the registry's"
                );
            }
            Ok(mids)
        })
    }

    /// The random parts of a block of IDs.
    ///
    /// # Errors
    /// If there is no such block, or it cannot be read or is damaged.
    pub fn rids(self, index: u32) -> Result<Vec<Rid>, Error> {
        self.decode(Section::Rids, index, |raw| {
            let stored = decode_column(raw, self.version().rid_coding(), self.id_count(index))?;
            let rids: Vec<Rid> = stored.into_iter().map(Rid).collect();
            let last = self.registry.last_ids()[index as usize].rid;
            ensure!(rids.last() == Some(&last), "the last RID is not the registry's");
            Ok(rids)
        })
    }

    /// Where the documents of a block of IDs are. Of several LIDs with one ID, only the first is
    /// sure to have the document's position.
    ///
    /// # Errors
    /// If there is no such block, or it cannot be read or is damaged.
    pub fn params(self, index: u32) -> Result<Vec<DocPosition>, Error> {
        self.decode(Section::Params, index, |raw| {
            let stored = varint::decode_deltas(raw, self.id_count(index))?;
            Ok(stored.into_iter().map(DocPosition::from_stored).collect())
        })
    }

    fn version(self) -> Version {
        self.registry.info().version
    }

    fn id_count(self, index: u32) -> usize {
        (self.registry.info().lids + 1 - index * IDS_PER_BLOCK).min(IDS_PER_BLOCK) as usize
    }
}

fn decode_column(mut raw: &[u8], coding: ColumnCoding, count: usize) -> Result<Vec<u64>, Damage> {
    match coding {
        ColumnCoding::Plain => {
            ensure!(raw.len() == count * 8, "{} bytes for {count} values", raw.len());
            Ok(raw.as_chunks().0.iter().map(|&value| u64::from_le_bytes(value)).collect())
        }
        ColumnCoding::Deltas => varint::decode_deltas(raw, count),
        ColumnCoding::Packed => {
            let values = packed::decode_u64(&mut raw, count)?;
            ensure!(
                raw.is_empty() && values.len() == count,
                "the list does not have {count} values"
            );
            Ok(values)
        }
    }
}
