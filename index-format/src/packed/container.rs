//! One container of a Roaring bitmap: an array, a bitset or runs.

use crate::Damage;
use crate::blocks::all_pairs;
use crate::bytes::Input;
use crate::error::ensure;

const MAX_IN_ARRAY: usize = 4096;
const BITSET_BYTES: usize = 8192;

/// The values that share their high 16 bits.
#[derive(Debug)]
pub(super) struct Container<'a> {
    /// Those bits, in place.
    base: u32,
    /// Its lowest and highest value.
    pub(super) first: u32,
    pub(super) last: u32,
    values: Values<'a>,
}

#[derive(Debug)]
enum Values<'a> {
    Array(&'a [[u8; 2]]),
    Bitset(&'a [[u8; 8]]),
    /// Each is a start, and a length less one.
    Runs(&'a [[u8; 4]]),
}

impl<'a> Container<'a> {
    pub(super) fn parse(
        input: &mut Input<'a>,
        base: u32,
        count: usize,
        is_runs: bool,
    ) -> Result<Self, Damage> {
        let (first, last, found, values);
        if is_runs {
            let len = usize::from(input.u16()?);
            let runs = input.take(4 * len)?.as_chunks().0;
            let (mut free, mut total) = (0, 0);
            for (start, more) in runs.iter().map(|&run| halves(run)) {
                ensure!(
                    free <= start && start + more < 1 << 16,
                    "a container's runs are out of order"
                );
                (free, total) = (start + more + 1, total + more as usize + 1);
            }
            (first, last) = (runs.first().map_or(0, |&run| halves(run).0), free.saturating_sub(1));
            (found, values) = (total, Values::Runs(runs));
        } else if count <= MAX_IN_ARRAY {
            let lows = input.take(2 * count)?.as_chunks().0;
            let ascends = all_pairs(lows, |a, b| u16::from_le_bytes(a) < u16::from_le_bytes(b));
            ensure!(ascends, "a container's values are out of order");
            (first, last) = (widen(lows[0]), widen(lows[count - 1]));
            (found, values) = (count, Values::Array(lows));
        } else {
            let stored = input.take(BITSET_BYTES)?.as_chunks().0;
            let words =
                (0..stored.len() as u32).zip(stored.iter().map(|&word| u64::from_le_bytes(word)));
            let set = words.clone().filter(|&(_, word)| word != 0);
            first = set.clone().next().map_or(0, |(at, word)| 64 * at + word.trailing_zeros());
            last = set.clone().next_back().map_or(0, |(at, word)| 64 * at + word.ilog2());
            found = words.map(|(_, word)| word.count_ones() as usize).sum();
            values = Values::Bitset(stored);
        }
        ensure!(found == count, "a container has {found} values, and its header says {count}");
        Ok(Self { base, first: base + first, last: base + last, values })
    }

    pub(super) fn append_to(&self, out: &mut Vec<u32>) {
        let base = self.base;
        match self.values {
            Values::Array(lows) => out.extend(lows.iter().map(|&low| base + widen(low))),
            Values::Bitset(words) => {
                append_bits(base / 64, words.iter().map(|&word| u64::from_le_bytes(word)), out);
            }
            Values::Runs(runs) => {
                for (start, more) in runs.iter().map(|&run| halves(run)) {
                    out.extend(base + start..=base + start + more);
                }
            }
        }
    }

    /// Sets its bits in `bits`, which run from its first value's word to its last's.
    pub(super) fn fill(&self, bits: &mut [u64]) {
        let skipped = (self.first - self.base) as usize / 64;
        match self.values {
            Values::Array(lows) => {
                set_ascending(bits, skipped as u32, lows.iter().map(|&low| widen(low)));
            }
            Values::Bitset(words) => {
                for (to, &from) in bits.iter_mut().zip(&words[skipped..]) {
                    *to = u64::from_le_bytes(from);
                }
            }
            Values::Runs(runs) => {
                for (start, more) in runs.iter().map(|&run| halves(run)) {
                    let (start, last) = (start as usize, (start + more) as usize);
                    for word in start / 64..=last / 64 {
                        let from_start = u64::MAX << start.saturating_sub(64 * word);
                        let to_last = u64::MAX >> (64 * word + 63).saturating_sub(last);
                        bits[word - skipped] |= from_start & to_last;
                    }
                }
            }
        }
    }
}

/// Sets the bits of ascending values in empty words, of which the first has the number `first_word`.
#[inline]
pub(super) fn set_ascending(words: &mut [u64], first_word: u32, values: impl Iterator<Item = u32>) {
    // Kept in a register: updating the word in memory would wait for each earlier store.
    let (mut current, mut bits) = (first_word, 0u64);
    for value in values {
        let word = value / u64::BITS;
        bits = bits & u64::from(word == current).wrapping_neg() | 1 << (value % u64::BITS);
        words[(word - first_word) as usize] = bits;
        current = word;
    }
}

pub(super) fn append_bits(first_word: u32, words: impl Iterator<Item = u64>, out: &mut Vec<u32>) {
    for (at, mut word) in (first_word..).zip(words) {
        while word != 0 {
            out.push(64 * at + word.trailing_zeros());
            word &= word - 1;
        }
    }
}

fn widen(low: [u8; 2]) -> u32 {
    u16::from_le_bytes(low).into()
}

/// Two 16-bit numbers.
pub(super) fn halves([a, b, c, d]: [u8; 4]) -> (u32, u32) {
    (widen([a, b]), widen([c, d]))
}
