//! Posting lists as the cache holds them: each an array or a bitmap, whichever is smaller.
//!
//! A block may hold tens of thousands of one-LID lists, so they all share three allocations. A
//! container per list, as in Roaring, would cost more than its contents.

use crate::view::heap_of;
use crate::{Order, View};
use index_format::{Error, Lid, LidBlock, PostingList, Tid};
use std::ops::{Range, RangeInclusive};

pub(crate) const WORD_BITS: u32 = u64::BITS;

#[derive(Debug)]
pub(crate) struct PostingBlock {
    /// Where each list starts in `lids`, and the last ends. A bitmap's range is empty.
    bounds: Vec<u32>,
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
    pub(crate) fn new(block: &LidBlock) -> Self {
        let lists = || block.posting_lists();
        let sparse_len = |list| match list {
            PostingList::Array(lids) if word_span(lids).is_none() => lids.len(),
            _ => 0,
        };
        let mut this = Self {
            bounds: Vec::with_capacity(lists().len() + 1),
            lids: Vec::with_capacity(lists().map(sparse_len).sum()),
            bitmaps: Vec::new(),
            first_lid: lists().next().and_then(PostingList::first).map_or(u32::MAX, |lid| lid.0),
            last_lid: lists().last().and_then(PostingList::last).map_or(0, |lid| lid.0),
        };
        this.bounds.push(0);
        for (list, postings) in (0..).zip(lists()) {
            match postings {
                PostingList::Array(lids) => match word_span(lids) {
                    Some(span) => this.bitmaps.push(Bitmap::new(list, lids, span)),
                    None => this.lids.extend_from_slice(lids),
                },
                PostingList::Bitmap { first_word, words } => {
                    this.bitmaps.push(Bitmap { list, first_word, words: words.into() });
                }
            }
            this.bounds.push(this.lids.len() as u32);
        }
        this.bitmaps.shrink_to_fit();
        this
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        let words: usize = self.bitmaps.iter().map(|bitmap| size_of_val(&*bitmap.words)).sum();
        heap_of(&self.bounds) + heap_of(&self.lids) + heap_of(&self.bitmaps) + words
    }

    /// Sets the bits of these lists in `window`, whose first word is `first_word`.
    #[inline]
    pub(crate) fn add_to(&self, lists: Range<u32>, first_word: u32, window: &mut [u64]) {
        /// Shorter lists are quicker to walk than to search.
        const SHORT_LIST: usize = 8;
        let first_lid = first_word * WORD_BITS;
        let bounds = self.bounds.get(lists.start as usize..=lists.end as usize).unwrap_or_default();
        for pair in bounds.windows(2) {
            let mut lids = &self.lids[pair[0] as usize..pair[1] as usize];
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

    fn list(&self, list: u32) -> Vec<u32> {
        match self.bitmaps.binary_search_by_key(&list, |bitmap| bitmap.list) {
            Ok(at) => set_bits(self.bitmaps[at].first_word, &self.bitmaps[at].words).collect(),
            Err(_) => match self.bounds.get(list as usize..) {
                Some(&[start, end, ..]) => self.lids[start as usize..end as usize].to_vec(),
                _ => Vec::new(),
            },
        }
    }
}

impl Bitmap {
    fn new(list: u32, lids: &[u32], span: Range<u32>) -> Self {
        let mut words = vec![0u64; span.len()].into_boxed_slice();
        // Kept in a register: updating the word in memory would wait for each earlier store.
        let (mut current, mut bits) = (span.start, 0u64);
        for &lid in lids {
            let word = lid / WORD_BITS;
            bits = bits & u64::from(word == current).wrapping_neg() | 1 << (lid % WORD_BITS);
            words[(word - span.start) as usize] = bits;
            current = word;
        }
        Self { list, first_word: span.start, words }
    }
}

/// The words that a list covers, if a bitmap of them is smaller than the list.
fn word_span(lids: &[u32]) -> Option<Range<u32>> {
    let span = lids.first()? / WORD_BITS..lids.last()? / WORD_BITS + 1;
    (span.len() * size_of::<u64>() + size_of::<Bitmap>() < size_of_val(lids)).then_some(span)
}

/// The LIDs of a bitmap, from either end.
pub(crate) fn set_bits(first_word: u32, words: &[u64]) -> impl DoubleEndedIterator<Item = u32> {
    let set_words = words.iter().enumerate().filter(|(_, word)| **word != 0);
    set_words.flat_map(move |(at, &word)| {
        Bits(word).map(move |bit| (first_word + at as u32) * WORD_BITS + bit)
    })
}

struct Bits(u64);

impl Iterator for Bits {
    type Item = u32;

    fn next(&mut self) -> Option<u32> {
        (self.0 != 0).then(|| self.0.trailing_zeros()).inspect(|bit| self.0 ^= 1 << bit)
    }
}

impl DoubleEndedIterator for Bits {
    fn next_back(&mut self) -> Option<u32> {
        self.0.checked_ilog2().inspect(|bit| self.0 ^= 1 << bit)
    }
}

impl View<'_> {
    /// The postings of a range of tokens: in token order and newest first, or the exact reverse.
    /// Each block is loaded once, when the iterator reaches it.
    pub fn postings(
        &self,
        tids: RangeInclusive<Tid>,
        order: Order,
    ) -> impl Iterator<Item = Result<(Tid, Lid), Error>> {
        let (first, last) = (tids.start().0, tids.end().0);
        order.walk(self.lid_blocks(first..last.saturating_add(1))).flat_map(move |index| {
            let span = self.registry.lid_spans()[index as usize];
            let mut postings = Vec::new();
            match self.posting_block(self.reader, index) {
                Ok(block) => {
                    for tid in first.max(span.first.0)..=last.min(span.last.0) {
                        postings.extend(
                            block
                                .list(tid - span.first.0)
                                .into_iter()
                                .map(|lid| Ok((Tid(tid), Lid(lid)))),
                        );
                    }
                }
                Err(error) => postings.push(Err(error)),
            }
            order.walk(postings.into_iter())
        })
    }

    /// The lid blocks that hold any of these tokens.
    pub(crate) fn lid_blocks(&self, tids: Range<u32>) -> Range<u32> {
        let spans = self.registry.lid_spans();
        let start = spans.partition_point(|span| span.last.0 < tids.start);
        start as u32..spans.partition_point(|span| span.first.0 < tids.end) as u32
    }
}
