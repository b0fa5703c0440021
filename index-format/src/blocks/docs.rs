//! A block of documents, and a place in one.

use crate::buffer::Raw;
use crate::bytes::Input;
use crate::error::ensure;
use crate::limits::MAX_DOCUMENT_BYTES;
use crate::{BlockNo, Damage};

const OFFSET_BITS: u32 = 30;

/// Decompressed documents, each behind its length.
#[derive(Debug)]
pub struct DocBlock<'a>(Raw<'a>);

/// Where a document is. Positions order as the file does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct DocPosition(u64);

impl<'a> DocBlock<'a> {
    pub(crate) fn new(raw: Raw<'a>) -> Self {
        Self(raw)
    }

    /// The document at a [`DocPosition::offset`].
    ///
    /// # Errors
    /// If the document would pass the end of the block, or is over the limit of size.
    pub fn document(&self, offset: u32) -> Result<&[u8], Damage> {
        let mut input = Input::new(&self.0);
        input.take(offset as usize)?;
        let document = input.string()?;
        let len = document.len();
        ensure!(
            len <= MAX_DOCUMENT_BYTES,
            "a document of {len} bytes is over the limit of {MAX_DOCUMENT_BYTES}"
        );
        Ok(document)
    }

    /// The offset of every document, ascending.
    ///
    /// # Errors
    /// If [`Self::document`] fails for any.
    pub fn offsets(&self) -> Result<Vec<u32>, Damage> {
        let mut offsets = Vec::new();
        let mut next = 0;
        while (next as usize) < self.0.len() {
            offsets.push(next);
            next += 4 + self.document(next)?.len() as u32;
        }
        Ok(offsets)
    }

    /// The same block, free of the file.
    pub fn into_owned(self) -> DocBlock<'static> {
        DocBlock(self.0.into_owned())
    }

    /// The memory that it owns.
    pub fn heap_bytes(&self) -> usize {
        if let Raw::Owned(raw) = &self.0 { raw.capacity() } else { 0 }
    }
}

impl DocPosition {
    /// The block of the documents file.
    pub fn block(self) -> BlockNo {
        BlockNo(u32::try_from(self.0 >> OFFSET_BITS).unwrap_or(u32::MAX))
    }

    /// The offset in the block's raw bytes.
    pub fn offset(self) -> u32 {
        self.0 as u32 & ((1 << OFFSET_BITS) - 1)
    }

    /// The block and the offset as one number. This is for `sealed-index`, and may change in any
    /// release.
    #[doc(hidden)]
    pub fn to_bits(self) -> u64 {
        self.0
    }

    /// Undoes [`Self::to_bits`].
    #[doc(hidden)]
    pub fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    pub(crate) fn from_stored(stored: u64) -> Self {
        Self(stored.wrapping_sub(1))
    }

    pub(crate) fn stored(block: usize, offset: usize) -> u64 {
        ((block as u64) << OFFSET_BITS | offset as u64) + 1
    }
}
