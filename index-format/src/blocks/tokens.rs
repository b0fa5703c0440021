//! A block of tokens.

use super::heap_of;
use crate::Damage;
use crate::bytes::Input;
use std::ops::Range;

/// In place of a length, ends one field's run.
pub(crate) const END_OF_RUN: u32 = u32::MAX;

/// Tokens of one or more fields, sorted within each field's run.
#[derive(Debug)]
pub struct TokenBlock {
    bytes: Vec<u8>,
    /// Where each token starts, and the last ends.
    bounds: Vec<u32>,
}

impl TokenBlock {
    pub(crate) fn decode(raw: &[u8]) -> Result<Self, Damage> {
        let mut input = Input::new(raw);
        let mut bytes = Vec::with_capacity(raw.len());
        let mut bounds = vec![0];
        while !input.is_empty() {
            let len = input.u32()?;
            if len != END_OF_RUN {
                bytes.extend_from_slice(input.take(len as usize)?);
                bounds.push(bytes.len() as u32);
            }
        }
        bytes.shrink_to_fit();
        bounds.shrink_to_fit();
        Ok(Self { bytes, bounds })
    }

    /// The number of tokens.
    pub fn count(&self) -> u32 {
        self.bounds.len() as u32 - 1
    }

    /// A token by its index in the block.
    #[inline]
    pub fn get(&self, index: u32) -> Option<&[u8]> {
        let (&start, &end) =
            (self.bounds.get(index as usize)?, self.bounds.get(index as usize + 1)?);
        self.bytes.get(start as usize..end as usize)
    }

    /// The tokens at those indexes; none if they pass the end.
    pub fn range(&self, indexes: Range<u32>) -> impl Iterator<Item = &[u8]> {
        let bounds =
            self.bounds.get(indexes.start as usize..=indexes.end as usize).unwrap_or_default();
        bounds.windows(2).map(|pair| &self.bytes[pair[0] as usize..pair[1] as usize])
    }

    /// The heap that it owns.
    pub fn heap_bytes(&self) -> usize {
        heap_of(&self.bytes) + heap_of(&self.bounds)
    }
}
