//! The stretch of LIDs that a search evaluates at one time.

use crate::Order;
use crate::blocks::lid_set::WORD_BITS;
use std::ops::Range;

/// Consecutive words of the bitmap of all LIDs.
#[derive(Clone, Copy)]
pub(super) struct Window {
    pub(super) first_word: u32,
    pub(super) words: u32,
    pub(super) order: Order,
    /// No block need be kept for a window after it.
    pub(super) is_last: bool,
}

pub(super) fn words_of(lids: &Range<u32>) -> Range<u32> {
    if lids.is_empty() { 0..0 } else { lids.start / WORD_BITS..lids.end.div_ceil(WORD_BITS) }
}

pub(super) fn is_clear(bits: &[u64]) -> bool {
    // With no exit within a chunk, this compiles to vector instructions.
    bits.chunks(32).all(|chunk| chunk.iter().fold(0, |any, word| any | word) == 0)
}

impl Window {
    pub(super) fn whole(words: &Range<u32>, order: Order) -> Self {
        Self { first_word: words.start, words: words.len() as u32, order, is_last: true }
    }

    pub(super) fn split_off(remaining: &mut Range<u32>, most_words: u32, order: Order) -> Self {
        let words = most_words.min(remaining.len() as u32);
        let is_last = words == remaining.len() as u32;
        if order == Order::Descending {
            remaining.start += words;
            Self { first_word: remaining.start - words, words, order, is_last }
        } else {
            remaining.end -= words;
            Self { first_word: remaining.end, words, order, is_last }
        }
    }

    /// Whether all of it comes before the word of this LID.
    pub(super) fn is_below(self, lid: u32) -> bool {
        lid / WORD_BITS >= self.first_word + self.words
    }

    /// Whether all of it comes after the word of this LID.
    pub(super) fn is_above(self, lid: u32) -> bool {
        lid / WORD_BITS < self.first_word
    }

    /// Clears the bits outside `lids`, which can only be in the first and last word.
    pub(super) fn keep_only(self, lids: &Range<u32>, bits: &mut [u64]) {
        let (start, last) = (lids.start, lids.end - 1);
        let edges = [
            (start, u64::MAX << (start % WORD_BITS)),
            (last, u64::MAX >> (WORD_BITS - 1 - last % WORD_BITS)),
        ];
        for (lid, mask) in edges {
            if let Some(word) =
                bits.get_mut((lid / WORD_BITS).wrapping_sub(self.first_word) as usize)
            {
                *word &= mask;
            }
        }
    }
}
