//! The documents file: a series of blocks, each behind its own header.

use crate::bytes::Input;
use crate::codec::Payload;
use crate::{BlockNo, DocBlock, DocPosition, Error, ErrorKind, Source};

pub(crate) const HEADER_BYTES: u64 = 33;

/// A `.sdocs` or `.docs` file, and the offsets of its blocks from the index.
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
/// # let docs = Source::from_bytes("logs.sdocs", docs);
/// let offsets = file.doc_block_offsets()?;
/// let newest = file.params(0)?[1]; // the position of LID 1
/// let block = DocsFile::new(&docs, &offsets).block(newest.block())?;
/// assert_eq!(block.document(newest.offset())?, b"info");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct DocsFile<'a> {
    source: &'a Source,
    offsets: &'a [u64],
}

impl<'a> DocsFile<'a> {
    /// Takes the offsets of [`IndexFile::doc_block_offsets`](crate::IndexFile::doc_block_offsets).
    pub fn new(source: &'a Source, offsets: &'a [u64]) -> Self {
        Self { source, offsets }
    }

    /// A block, borrowed from the map if it is not compressed.
    ///
    /// # Errors
    /// If there is no such block, or it cannot be read or is damaged.
    pub fn block(self, block: BlockNo) -> Result<DocBlock<'a>, Error> {
        self.source.at(Some(block), || Ok(DocBlock::new(self.payload(block)?.read(self.source)?)))
    }

    /// The start of a block, up to the document at `last` and perhaps further.
    ///
    /// It does not reach the block's checksum. If there [is one](Self::has_checksum), read the
    /// [whole block](Self::block) once before trusting a part of it.
    ///
    /// # Errors
    /// If there is no such block, or it cannot be read or is damaged.
    pub fn block_through(self, last: DocPosition) -> Result<DocBlock<'a>, Error> {
        let has_last = |raw: &[u8]| {
            let rest = raw.get(last.offset() as usize..).and_then(<[u8]>::split_first_chunk);
            rest.is_some_and(|(&len, rest)| u32::from_le_bytes(len) as usize <= rest.len())
        };
        self.source.at(Some(last.block()), || {
            Ok(DocBlock::new(self.payload(last.block())?.read_start(self.source, has_last)?))
        })
    }

    /// Whether reading all of a block verifies it.
    ///
    /// # Errors
    /// If there is no such block, or it cannot be read or is damaged.
    pub fn has_checksum(self, block: BlockNo) -> Result<bool, Error> {
        self.source.at(Some(block), || self.payload(block)?.has_checksum(self.source))
    }

    /// [Prefetches](Source::prefetch) blocks in the order given, until they pass `max_bytes`. Returns
    /// how many of the list that was, repeats included.
    ///
    /// # Errors
    /// That of [`RangeReader::prefetch`](crate::RangeReader::prefetch).
    pub fn prefetch(
        self,
        blocks: impl IntoIterator<Item = BlockNo>,
        max_bytes: u64,
    ) -> Result<usize, Error> {
        // A block ends by the start of the next in the file, which need not be the next in the list.
        let mut starts = self.offsets.to_vec();
        starts.sort_unstable();
        let mut is_taken = vec![false; starts.len()];
        let (mut ranges, mut bytes, mut count) = (Vec::new(), 0u64, 0);
        for BlockNo(block) in blocks {
            if let Some(is_taken @ false) = is_taken.get_mut(block as usize) {
                if bytes > max_bytes {
                    break;
                }
                let start = self.offsets[block as usize];
                let next = starts.get(starts.partition_point(|&other| other <= start));
                let end = next.copied().unwrap_or(self.source.size());
                ranges.push(start..end);
                (*is_taken, bytes) = (true, bytes.saturating_add(end.saturating_sub(start)));
            }
            count += 1;
        }
        self.source.prefetch(ranges).map(|()| count)
    }

    fn payload(self, block: BlockNo) -> Result<Payload, ErrorKind> {
        let count = self.offsets.len();
        let missing = || crate::Damage::new(format!("the index lists only {count} blocks"));
        payload_at(self.source, *self.offsets.get(block.0 as usize).ok_or_else(missing)?)
    }
}

/// Reads the header of the block that starts there.
pub(crate) fn payload_at(source: &Source, start: u64) -> Result<Payload, ErrorKind> {
    let header = source.read(start, HEADER_BYTES)?;
    let mut input = Input::new(&header);
    let (codec, stored_len, raw_len) = (input.u8()?, input.u64()?, input.u64()?);
    Ok(Payload { codec, offset: start + HEADER_BYTES, stored_len, raw_len })
}
