//! A block of posting lists.

mod decode;

use super::all_pairs;
use crate::error::ensure;
use crate::packed::Words;
use crate::varint::Lists;
use crate::{Damage, Lid, LidSpan};
use std::sync::OnceLock;

pub(crate) const MAX_LIDS_PER_BLOCK: usize = 65_536;

/// The posting lists of consecutive tokens. The first and last may be parts of longer lists.
#[derive(Debug)]
pub struct LidBlock {
    /// Every list, with an empty one in the place of each bitmap.
    arrays: Lists,
    /// Ascending by list.
    bitmaps: Vec<Bitmap>,
}

#[derive(Debug)]
struct Bitmap {
    list: usize,
    words: Words,
    /// Made only if a caller wants every list as an array.
    lids: OnceLock<Vec<u32>>,
}

/// A posting list in the form that it was cheapest to decode to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PostingList<'a> {
    /// Ascending LIDs.
    Array(&'a [u32]),
    /// A list so dense that this is smaller than an array.
    Bitmap {
        /// The first word's lowest bit stands for 64 times this.
        first_word: u32,
        /// A bit for each LID, lowest first. Neither the first word nor the last is zero.
        words: &'a [u64],
    },
}

impl LidBlock {
    /// Each list, as ascending LIDs.
    pub fn lists(&self) -> impl ExactSizeIterator<Item = &[u32]> {
        self.entries().map(|(array, bitmap)| match bitmap {
            Some(Bitmap { words, lids, .. }) => lids.get_or_init(|| words.values()),
            None => array,
        })
    }

    /// Each list, with no bitmap expanded to its LIDs.
    #[inline]
    pub fn posting_lists(&self) -> impl ExactSizeIterator<Item = PostingList<'_>> {
        self.entries().map(|(array, bitmap)| match bitmap {
            Some(Bitmap { words, .. }) => {
                PostingList::Bitmap { first_word: words.first, words: &words.bits }
            }
            None => PostingList::Array(array),
        })
    }

    #[inline]
    fn entries(&self) -> impl ExactSizeIterator<Item = (&[u32], Option<&Bitmap>)> {
        let (mut start, mut bitmaps) = (0, self.bitmaps.iter().peekable());
        self.arrays.ends.iter().enumerate().map(move |(list, &end)| {
            let array = &self.arrays.values[start..end as usize];
            start = end as usize;
            (array, if array.is_empty() { bitmaps.next_if(|next| next.list == list) } else { None })
        })
    }

    /// Checks the lists, and that they are those that the header promises.
    pub(crate) fn check(&self, span: LidSpan, last_lid: Lid) -> Result<(), Damage> {
        let (found, expected) = (self.arrays.ends.len(), (span.last.0 - span.first.0) as usize + 1);
        ensure!(found == expected, "{found} lists for {expected} tokens");
        let mut end = None;
        for (tid, list) in (span.first.0..).zip(self.posting_lists()) {
            if let PostingList::Array(lids) = list {
                ensure!(all_pairs(lids, |a, b| a < b), "the list of token {tid} is out of order");
            }
            end = list.last();
            let within = list.first() != Some(Lid(0)) && end <= Some(last_lid);
            ensure!(within, "the list of token {tid} has a LID outside 1 to {last_lid}");
        }
        let start = self.posting_lists().next().and_then(PostingList::first);
        ensure!(
            span.first_lid.is_none() || (start, end) == (span.first_lid, span.last_lid),
            "the first or the last LID is not the registry's"
        );
        Ok(())
    }
}

impl PostingList<'_> {
    /// Its lowest LID.
    #[inline]
    pub fn first(self) -> Option<Lid> {
        match self {
            Self::Array(lids) => lids.first().copied().map(Lid),
            Self::Bitmap { first_word, words } => {
                Some(Lid(first_word * u64::BITS + words.first()?.trailing_zeros()))
            }
        }
    }

    /// Its highest LID.
    #[inline]
    pub fn last(self) -> Option<Lid> {
        match self {
            Self::Array(lids) => lids.last().copied().map(Lid),
            Self::Bitmap { first_word, words } => {
                let bit = words.last()?.checked_ilog2()?;
                Some(Lid((first_word + (words.len() as u32 - 1)) * u64::BITS + bit))
            }
        }
    }
}
