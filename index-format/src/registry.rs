//! The registry: a header for each block of an index, and the sections that they form.

use crate::bytes::Input;
use crate::codec::Payload;
use crate::error::ensure;
use crate::limits::MAX_BLOCK_BYTES;
use crate::{BlockNo, Damage, Error, ErrorKind, Id, Info, Lid, Mid, Rid, Source, Tid};
use std::ops::Range;

/// LIDs per block of mids, rids or params, counting from the sentinel at LID 0.
pub const IDS_PER_BLOCK: u32 = 4096;

pub(crate) const HEADER_BYTES: usize = 33;
pub(crate) const PREAMBLE_BYTES: u64 = 16;

/// The layout of an index file.
#[derive(Debug)]
pub struct Registry {
    info: Info,
    headers: Vec<BlockHeader>,
    tokens: Range<u32>,
    token_table: Range<u32>,
    positions: u32,
    lids: Range<u32>,
    /// The last, so smallest, ID of each block of IDs.
    last_ids: Vec<Id>,
    lid_spans: Vec<LidSpan>,
}

/// One entry of the registry.
#[derive(Clone, Copy, Debug, Default)]
pub struct BlockHeader {
    pub(crate) payload: Payload,
    pub(crate) ext1: u64,
    pub(crate) ext2: u64,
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

/// The posting lists that a lid block holds, whole or in part.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LidSpan {
    /// The token of its first list.
    pub first: Tid,
    /// The token of its last list.
    pub last: Tid,
    /// Whether the first list began in an earlier block.
    pub continues: bool,
}

impl BlockHeader {
    /// Its size in the file.
    pub fn stored_bytes(&self) -> u64 {
        self.payload.stored_len
    }

    /// Its size when decompressed.
    pub fn raw_bytes(&self) -> u64 {
        self.payload.raw_len
    }

    fn decode(input: &mut Input<'_>) -> Result<Self, Damage> {
        let (codec, stored_len, raw_len) = (input.u8()?, input.u32()?.into(), input.u32()?.into());
        let (ext1, ext2, offset) = (input.u64()?, input.u64()?, input.u64()?);
        Ok(Self { payload: Payload { codec, offset, stored_len, raw_len }, ext1, ext2 })
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        let Payload { codec, offset, stored_len, raw_len } = self.payload;
        out.push(codec);
        out.extend([stored_len as u32, raw_len as u32].into_iter().flat_map(u32::to_le_bytes));
        out.extend([self.ext1, self.ext2, offset].into_iter().flat_map(u64::to_le_bytes));
    }
}

/// The registry's offset and length.
fn locate(source: &Source) -> Result<(u64, u64), ErrorKind> {
    let preamble = source.read(0, PREAMBLE_BYTES)?;
    let mut input = Input::new(&preamble);
    let (offset, len) = (input.u64()?, input.u64()?);
    let plausible =
        len > 0 && len <= MAX_BLOCK_BYTES as u64 && len.is_multiple_of(HEADER_BYTES as u64);
    ensure!(plausible, "a registry cannot be {len} bytes long");
    let fits = offset.checked_add(len).is_some_and(|end| end <= source.size());
    ensure!(
        fits,
        "the registry, {len} bytes at offset {offset}, passes the end of the file, at {}",
        source.size()
    );
    Ok((offset, len))
}

pub(crate) fn first_header(source: &Source) -> Result<BlockHeader, ErrorKind> {
    let bytes = source.read(locate(source)?.0, HEADER_BYTES as u64)?;
    Ok(BlockHeader::decode(&mut Input::new(&bytes))?)
}

impl Registry {
    /// Reads and checks the registry and the info of an `.index` file.
    pub fn read(source: &Source) -> Result<Self, Error> {
        let info = Info::read(source)?;
        source.at(None, || {
            let (offset, len) = locate(source)?;
            let bytes = source.read(offset, len)?;
            let headers = bytes
                .chunks(HEADER_BYTES)
                .map(|header| BlockHeader::decode(&mut Input::new(header)));
            Ok(Self::from_headers(info, headers.collect::<Result<_, _>>()?)?)
        })
    }

    fn from_headers(info: Info, headers: Vec<BlockHeader>) -> Result<Self, Damage> {
        let separators: Vec<u32> = (0..)
            .zip(&headers)
            .filter(|(_, header)| header.stored_bytes() == 0)
            .map(|(at, _)| at)
            .collect();
        let &[after_tokens, after_table, after_ids, after_lids] = separators.as_slice() else {
            return Err(Damage::new(format!(
                "the registry has {} separators, not 4",
                separators.len()
            )));
        };
        let (found, expected) =
            (after_ids - after_table - 1, 1 + 3 * (info.lids / IDS_PER_BLOCK + 1));
        ensure!(
            found == expected,
            "{} LIDs need {expected} blocks of IDs, and the registry has {found}",
            info.lids
        );
        let mut registry = Self {
            info,
            headers,
            tokens: 1..after_tokens,
            token_table: after_tokens + 1..after_table,
            positions: after_table + 1,
            lids: after_ids + 1..after_lids,
            last_ids: Vec::new(),
            lid_spans: Vec::new(),
        };
        registry.last_ids = registry.decode_last_ids()?;
        registry.lid_spans = registry.decode_lid_spans()?;
        Ok(registry)
    }

    fn decode_last_ids(&self) -> Result<Vec<Id>, Damage> {
        let scale = self.info.version.nanos_per_mid();
        let id = |(_, header): (_, &BlockHeader)| Id {
            mid: Mid(header.ext1.saturating_mul(scale)),
            rid: Rid(header.ext2),
        };
        let ids: Vec<Id> = self.blocks(Section::Mids).map(id).collect();
        ensure!(ids.is_sorted_by(|a, b| a >= b), "the registry's IDs are out of order");
        Ok(ids)
    }

    fn decode_lid_spans(&self) -> Result<Vec<LidSpan>, Damage> {
        let mut next = 1u32;
        let span = |(block, header): (BlockNo, &BlockHeader)| {
            let (min, max, continues) =
                (header.ext2 as u32, (header.ext2 >> 32) as u32, header.ext1 == 1);
            let first = min.wrapping_sub(continues.into());
            let follows =
                header.ext1 <= 1 && min == next && (1..=max).contains(&first) && max < u32::MAX;
            ensure!(
                follows,
                "block {block} holds tokens {min} to {max}, where token {next} is due"
            );
            next = max + 1;
            Ok(LidSpan { first: Tid(first), last: Tid(max), continues })
        };
        self.blocks(Section::Lids).map(span).collect()
    }

    /// The fraction's description.
    pub fn info(&self) -> &Info {
        &self.info
    }

    /// The blocks of a section, in order.
    pub fn blocks(
        &self,
        section: Section,
    ) -> impl ExactSizeIterator<Item = (BlockNo, &BlockHeader)> {
        let (numbers, step) = self.numbers(section);
        numbers.step_by(step).map(|number| (BlockNo(number), &self.headers[number as usize]))
    }

    /// The `index`th block of a section.
    pub fn block(&self, section: Section, index: u32) -> Option<(BlockNo, &BlockHeader)> {
        let (numbers, step) = self.numbers(section);
        let number = numbers.step_by(step).nth(index as usize)?;
        Some((BlockNo(number), &self.headers[number as usize]))
    }

    fn numbers(&self, section: Section) -> (Range<u32>, usize) {
        let ids = |offset: u32| (self.positions + offset..self.lids.start - 1, 3);
        match section {
            Section::Info => (0..1, 1),
            Section::Tokens => (self.tokens.clone(), 1),
            Section::TokenTable => (self.token_table.clone(), 1),
            Section::Positions => (self.positions..self.positions + 1, 1),
            Section::Mids => ids(1),
            Section::Rids => ids(2),
            Section::Params => ids(3),
            Section::Lids => (self.lids.clone(), 1),
        }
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
        use crate::blocks::heap_of;
        heap_of(&self.headers) + heap_of(&self.last_ids) + heap_of(&self.lid_spans)
    }
}
