//! Posting lists as the cache holds them: each an array or a bitmap, whichever is smaller.
//!
//! A block may hold tens of thousands of one-LID lists, so they all share three allocations. A
//! container per list, as in Roaring, would cost more than its contents.

use super::heap_size::heap_of;
use super::lid_set::{LidSet, WORD_BITS, set_bits};
use index_format::packed::Words;
use index_format::{LidBlock, Tid};
use std::ops::Range;

#[derive(Debug)]
pub(crate) struct PostingBlock {
    /// The token of the first list.
    first_tid: u32,
    /// Where each list ends in `lids`. A bitmap's range is empty.
    ends: Vec<u32>,
    lids: Vec<u32>,
    /// Ascending by list.
    bitmaps: Vec<Bitmap>,
    /// The first LID of the first list, and the last of the last.
    pub(crate) first_lid: u32,
    pub(crate) last_lid: u32,
}

#[derive(Debug)]
struct Bitmap {
    list: u32,
    first_word: u32,
    words: Box<[u64]>,
}

impl PostingBlock {
    /// Takes over the block's arrays, and cuts the dense lists out of them.
    pub(crate) fn new(first: Tid, block: LidBlock) -> Self {
        let first_lid = block.first_lid().map_or(u32::MAX, |lid| lid.0);
        let last_lid = block.last_lid().map_or(0, |lid| lid.0);
        let (arrays, stored) = block.into_parts();
        let (mut lids, mut ends) = (arrays.values, arrays.ends);
        let dense = dense_lists(&lids, &ends);

        let mut bitmaps = Vec::with_capacity(stored.len() + dense.len());
        for (list, words) in stored {
            bitmaps.push(Bitmap::new(list, words));
        }
        for Dense { list, place } in &dense {
            bitmaps.push(Bitmap::new(*list, Words::of(&lids[place.clone()])));
        }
        bitmaps.sort_unstable_by_key(|bitmap| bitmap.list);

        // Spare capacity is given up by copying, since shrinking in place leaves holes in the heap.
        if !dense.is_empty() || lids.capacity() > lids.len() {
            lids = cut_out(&dense, &lids, &mut ends);
        }
        // Packed bounds leave the room of their leading zero.
        if ends.capacity() > ends.len() + 1 {
            ends = ends.to_vec();
        }
        Self { first_tid: first.0, ends, lids, bitmaps, first_lid, last_lid }
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        let words: usize = self.bitmaps.iter().map(|bitmap| size_of_val(&*bitmap.words)).sum();
        heap_of(&self.ends) + heap_of(&self.lids) + heap_of(&self.bitmaps) + words
    }

    /// Sets the bits of these tokens' lists in `window`, whose first word is `first_word`.
    #[inline]
    pub(crate) fn add_to(&self, tids: Range<u32>, first_word: u32, window: &mut [u64]) {
        /// Shorter lists are quicker to walk than to search.
        const SHORT_LIST: usize = 8;
        let (lists, first_lid) = (self.lists_of(tids), first_word * WORD_BITS);
        let mut start = self.start_of(lists.start);
        for &end in &self.ends[lists.start as usize..lists.end as usize] {
            let mut lids = &self.lids[start..end as usize];
            start = end as usize;
            if lids.len() > SHORT_LIST && first_lid > 0 {
                lids = &lids[lids.partition_point(|&lid| lid < first_lid)..];
            }
            for bit in lids.iter().filter_map(|lid| lid.checked_sub(first_lid)) {
                let Some(word) = window.get_mut((bit / WORD_BITS) as usize) else { break };
                *word |= 1 << (bit % WORD_BITS);
            }
        }
        let bitmaps =
            &self.bitmaps[self.bitmaps.partition_point(|bitmap| bitmap.list < lists.start)..];
        for bitmap in bitmaps.iter().take_while(|bitmap| bitmap.list < lists.end) {
            let from = bitmap
                .words
                .get(first_word.saturating_sub(bitmap.first_word) as usize..)
                .unwrap_or_default();
            let to = window
                .get_mut(bitmap.first_word.saturating_sub(first_word) as usize..)
                .unwrap_or_default();
            to.iter_mut().zip(from).for_each(|(to, from)| *to |= from);
        }
    }

    /// Tells `counted` how many of `matches` each of these tokens has here, if any, in the order of
    /// the tokens. Those LIDs leave `uncounted`.
    pub(crate) fn count_matches(
        &self,
        tids: Range<u32>,
        matches: &LidSet,
        uncounted: &mut LidSet,
        mut counted: impl FnMut(Tid, u64),
    ) {
        let lists = self.lists_of(tids);
        let mut bitmaps = self.bitmaps.iter().skip_while(|it| it.list < lists.start).peekable();
        for list in lists.clone() {
            let mut count = 0;
            for lid in &self.lids[self.start_of(list)..self.ends[list as usize] as usize] {
                let (word, bit) = (lid / WORD_BITS, 1 << (lid % WORD_BITS));
                count += u64::from(matches.word(word) & bit != 0);
                uncounted.remove(word, bit);
            }
            if let Some(bitmap) = bitmaps.next_if(|bitmap| bitmap.list == list) {
                for (word, &bits) in (bitmap.first_word..).zip(&bitmap.words) {
                    count += u64::from((matches.word(word) & bits).count_ones());
                    uncounted.remove(word, bits);
                }
            }
            if count > 0 {
                counted(Tid(self.first_tid + list), count);
            }
        }
    }

    pub(crate) fn list(&self, list: u32) -> Vec<u32> {
        match self.bitmaps.binary_search_by_key(&list, |bitmap| bitmap.list) {
            Ok(at) => set_bits(self.bitmaps[at].first_word, &self.bitmaps[at].words).collect(),
            Err(_) => match self.ends.get(list as usize) {
                Some(&end) => self.lids[self.start_of(list)..end as usize].to_vec(),
                None => Vec::new(),
            },
        }
    }

    /// The lists that it has of these tokens.
    #[inline]
    fn lists_of(&self, tids: Range<u32>) -> Range<u32> {
        let list = |tid: u32| tid.saturating_sub(self.first_tid).min(self.ends.len() as u32);
        list(tids.start)..list(tids.end)
    }

    #[inline]
    fn start_of(&self, list: u32) -> usize {
        let before = list.checked_sub(1).and_then(|before| self.ends.get(before as usize));
        before.map_or(0, |&end| end as usize)
    }
}

impl Bitmap {
    fn new(list: usize, Words { first, bits }: Words) -> Self {
        Self { list: list as u32, first_word: first, words: bits.into() }
    }
}

/// An array that is smaller as a bitmap.
struct Dense {
    list: usize,
    /// Where it is among the block's LIDs.
    place: Range<usize>,
}

fn dense_lists(lids: &[u32], ends: &[u32]) -> Vec<Dense> {
    let (mut dense, mut start) = (Vec::new(), 0);
    for (list, &end) in ends.iter().enumerate() {
        let place = start..end as usize;
        start = place.end;
        if is_smaller_as_bitmap(&lids[place.clone()]) {
            dense.push(Dense { list, place });
        }
    }
    dense
}

/// Returns the LIDs of the other lists, and moves the ends to match.
fn cut_out(dense: &[Dense], lids: &[u32], ends: &mut [u32]) -> Vec<u32> {
    let dense_lids: usize = dense.iter().map(|list| list.place.len()).sum();
    let mut kept = Vec::with_capacity(lids.len() - dense_lids);
    let mut from = 0;
    for (at, Dense { list, place }) in dense.iter().enumerate() {
        kept.extend_from_slice(&lids[from..place.start]);
        from = place.end;
        let cut = (from - kept.len()) as u32;
        let next = dense.get(at + 1).map_or(ends.len(), |next| next.list);
        ends[*list..next].iter_mut().for_each(|end| *end -= cut);
    }
    kept.extend_from_slice(&lids[from..]);
    kept
}

fn is_smaller_as_bitmap(lids: &[u32]) -> bool {
    /// An array this short is smaller than even an empty bitmap.
    const TOO_SHORT: usize = size_of::<Bitmap>() / size_of::<u32>();
    if lids.len() <= TOO_SHORT {
        return false;
    }
    let words = (lids[lids.len() - 1] / WORD_BITS - lids[0] / WORD_BITS + 1) as usize;
    words * size_of::<u64>() + size_of::<Bitmap>() < size_of_val(lids)
}
