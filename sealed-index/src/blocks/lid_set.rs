//! A set of LIDs, as a stretch of the bitmap of all of them.

use std::ops::Range;

pub(crate) const WORD_BITS: u32 = u64::BITS;

#[derive(Clone, Debug)]
pub(crate) struct LidSet {
    pub(crate) first_word: u32,
    pub(crate) words: Vec<u64>,
}

impl LidSet {
    /// An empty set that can take any LID up to this one.
    pub(crate) fn with_room_for(last: u32) -> Self {
        Self { first_word: 0, words: vec![0; (last / WORD_BITS + 1) as usize] }
    }

    /// For a LID that it has room for.
    pub(crate) fn insert(&mut self, lid: u32) {
        self.words[(lid / WORD_BITS - self.first_word) as usize] |= 1 << (lid % WORD_BITS);
    }

    pub(crate) fn contains(&self, lid: u32) -> bool {
        self.word(lid / WORD_BITS) & 1 << (lid % WORD_BITS) != 0
    }

    pub(crate) fn len(&self) -> u64 {
        self.words.iter().map(|word| u64::from(word.count_ones())).sum()
    }

    /// The word of that number, which is zero outside the stretch.
    #[inline]
    pub(crate) fn word(&self, number: u32) -> u64 {
        self.words.get(number.wrapping_sub(self.first_word) as usize).copied().unwrap_or(0)
    }

    /// Takes these bits out of a word.
    #[inline]
    pub(crate) fn remove(&mut self, number: u32, bits: u64) {
        if let Some(word) = self.words.get_mut(number.wrapping_sub(self.first_word) as usize) {
            *word &= !bits;
        }
    }

    /// The first of its LIDs that is not below this one.
    pub(crate) fn first_from(&self, lid: u32) -> Option<u32> {
        let first_word = (lid / WORD_BITS).max(self.first_word);
        let words = self.words.get((first_word - self.first_word) as usize..)?;
        set_bits(first_word, words).find(|&found| found >= lid)
    }

    /// How many of its LIDs are in a range, which must not be empty.
    pub(crate) fn count_in(&self, lids: Range<u32>) -> u64 {
        let ones = |word: u64| u64::from(word.count_ones());
        let below_in_word =
            |lid: u32| ones(self.word(lid / WORD_BITS) & ((1 << (lid % WORD_BITS)) - 1));
        let words = lids.start / WORD_BITS..lids.end / WORD_BITS;
        let whole: u64 = words.map(|number| ones(self.word(number))).sum();
        whole + below_in_word(lids.end) - below_in_word(lids.start)
    }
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
