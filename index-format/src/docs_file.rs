//! The documents file: a series of blocks, each behind its own header.

use crate::bytes::Input;
use crate::codec::Payload;
use crate::{BlockNo, DocBlock, Error, Source};

pub(crate) const HEADER_BYTES: u64 = 33;

/// A `.sdocs` or `.docs` file, and the offsets of its blocks from the index.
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
    pub fn block(self, block: BlockNo) -> Result<DocBlock<'a>, Error> {
        self.source.at(Some(block), || {
            let count = self.offsets.len();
            let missing = || crate::Damage::new(format!("the index lists only {count} blocks"));
            let start = *self.offsets.get(block.0 as usize).ok_or_else(missing)?;
            let header = self.source.read(start, HEADER_BYTES)?;
            let mut input = Input::new(&header);
            let (codec, stored_len, raw_len) = (input.u8()?, input.u64()?, input.u64()?);
            let payload = Payload { codec, offset: start + HEADER_BYTES, stored_len, raw_len };
            Ok(DocBlock::new(payload.read(self.source)?))
        })
    }
}
