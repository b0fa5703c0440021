//! A block of tokens.

use super::{all_pairs, heap_of};
use crate::bytes::Input;
use crate::error::ensure;
use crate::version::TokenCoding;
use crate::{Damage, packed};
use std::ops::Range;

/// In place of a length, ends one field's run.
pub(crate) const END_OF_RUN: u32 = u32::MAX;
/// The one flag of a block.
const HAS_FREQUENCIES: u8 = 1;
/// Only empty tokens take no bytes, and a field has one at most.
const MAX_EMPTY_TOKENS: usize = 1 << 16;

/// Tokens of one or more fields, sorted within each field's run.
#[derive(Debug)]
pub struct TokenBlock {
    bytes: Vec<u8>,
    /// Where each token starts, and the last ends.
    bounds: Vec<u32>,
    /// `None` if the format has none.
    frequencies: Option<Frequencies>,
}

/// The lengths of the longer posting lists.
#[derive(Debug, Default)]
struct Frequencies {
    /// Of tokens in the block, ascending.
    indexes: Vec<u32>,
    postings: Vec<u32>,
}

impl TokenBlock {
    pub(crate) fn decode(raw: &[u8], coding: TokenCoding) -> Result<Self, Damage> {
        if coding == TokenCoding::Strings {
            return Self::from_strings(raw);
        }
        let mut input = Input::new(raw);
        let (flags, tokens) = (input.u8()?, input.string()?);
        ensure!(flags & !HAS_FREQUENCIES == 0, "unknown flags {flags:#04x}");
        let mut block = if coding == TokenCoding::FlaggedStrings {
            Self::from_strings(tokens)?
        } else {
            let most = tokens.len() + MAX_EMPTY_TOKENS + 1;
            let bounds = packed::decode_u32(input.rest_mut(), most);
            Self::from_bounds(tokens, bounds.map_err(Damage::within("the bounds"))?)?
        };
        block.frequencies = Some(if flags == HAS_FREQUENCIES {
            Frequencies::decode(&mut input, block.count())
                .map_err(Damage::within("the frequencies"))?
        } else {
            Frequencies::default()
        });
        input.finish()?;
        Ok(block)
    }

    fn from_strings(raw: &[u8]) -> Result<Self, Damage> {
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
        Ok(Self { bytes, bounds, frequencies: None })
    }

    fn from_bounds(bytes: &[u8], bounds: Vec<u32>) -> Result<Self, Damage> {
        let len = bytes.len() as u32;
        let covers = bounds.first() == Some(&0) && bounds.last() == Some(&len);
        ensure!(
            covers && all_pairs(&bounds, |a, b| a <= b),
            "the bounds do not rise from 0 to {len}"
        );
        Ok(Self { bytes: bytes.to_vec(), bounds, frequencies: None })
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

    /// The index, and the length of the whole posting list, of each frequent token among these.
    /// The others are rarer than any that the fraction lists. `None` if the format does not say.
    pub fn frequencies(&self, indexes: Range<u32>) -> Option<impl Iterator<Item = (u32, u32)>> {
        let listed = self.frequencies.as_ref()?;
        let start = listed.indexes.partition_point(|&index| index < indexes.start);
        let pairs = listed.indexes[start..].iter().zip(&listed.postings[start..]);
        let pairs = pairs.map(|(&index, &postings)| (index, postings));
        Some(pairs.take_while(move |&(index, _)| index < indexes.end))
    }

    /// The heap that it owns.
    pub fn heap_bytes(&self) -> usize {
        let frequencies = self.frequencies.as_ref();
        heap_of(&self.bytes)
            + heap_of(&self.bounds)
            + frequencies.map_or(0, |listed| heap_of(&listed.indexes) + heap_of(&listed.postings))
    }
}

impl Frequencies {
    fn decode(input: &mut Input<'_>, tokens: u32) -> Result<Self, Damage> {
        let indexes = packed::decode_u32(input.rest_mut(), tokens as usize)?;
        let are_tokens = indexes.last().is_none_or(|&last| last < tokens);
        ensure!(
            are_tokens && all_pairs(&indexes, |a, b| a < b),
            "the indexes do not rise within {tokens} tokens"
        );
        let postings = packed::decode_u32(input.rest_mut(), indexes.len())?;
        ensure!(postings.len() == indexes.len(), "{} for {} tokens", postings.len(), indexes.len());
        Ok(Self { indexes, postings })
    }
}
