//! A block of posting lists.

mod check;
mod decode;

pub(crate) use decode::Selection;

use crate::packed::Words;
use crate::varint::Lists;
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

impl LidBlock {
    /// Each list, as ascending LIDs.
    pub fn lists(&self) -> impl ExactSizeIterator<Item = &[u32]> {
        let (mut start, mut bitmaps) = (0, self.bitmaps.iter().peekable());
        self.arrays.ends.iter().enumerate().map(move |(list, &end)| {
            let array = &self.arrays.values[start..end as usize];
            start = end as usize;
            match bitmaps.next_if(|next| next.list == list) {
                Some(Bitmap { words, lids, .. }) => lids.get_or_init(|| words.values()),
                None => array,
            }
        })
    }

    /// Hands its storage to a cache: the arrays, and each bitmap with the index of the empty array
    /// that stands for it. This is for `sealed-index`, and may change in any release.
    #[doc(hidden)]
    pub fn into_parts(self) -> (Lists, Vec<(usize, Words)>) {
        (self.arrays, self.bitmaps.into_iter().map(|bitmap| (bitmap.list, bitmap.words)).collect())
    }
}
