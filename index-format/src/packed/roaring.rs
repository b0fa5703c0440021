//! 32-bit Roaring bitmaps in their portable form, read where they lie.
//!
//! A search wants a dense list as plain words, which is how the file has it. The `roaring` crate
//! gives out only values, and the `decode` benchmark shows what that detour costs.

use super::container::{Container, append_bits, halves, set_ascending};
use crate::Damage;
use crate::bytes::Input;
use crate::error::ensure;

const COOKIE_WITHOUT_RUNS: u32 = 12346;
const COOKIE_WITH_RUNS: u16 = 12347;
/// With runs, fewer containers than this have no offsets.
const MIN_WITH_OFFSETS: usize = 4;

/// A checked bitmap that is not empty.
#[derive(Debug)]
pub struct Roaring<'a> {
    containers: Vec<Container<'a>>,
    count: usize,
}

/// A stretch of a plain bitmap, from its first set bit's word to its last's.
#[derive(Debug, PartialEq, Eq)]
pub struct Words {
    /// The number of its first word.
    pub first: u32,
    /// The words.
    pub bits: Vec<u64>,
}

impl<'a> Roaring<'a> {
    /// Takes a bitmap of at most `most` values off the front of `raw`.
    pub fn parse(raw: &mut &'a [u8], most: usize) -> Result<Self, Damage> {
        let mut input = Input::new(raw);
        let cookie = input.u32()?;
        let (len, run_flags) = if cookie == COOKIE_WITHOUT_RUNS {
            (input.u32()? as usize, None)
        } else {
            ensure!(cookie as u16 == COOKIE_WITH_RUNS, "it starts with {cookie:#x}");
            let len = (cookie >> 16) as usize + 1;
            (len, Some(input.take(len.div_ceil(8))?))
        };
        ensure!((1..=most).contains(&len), "{len} containers, for 1 to {most} values");
        let descriptions = input.take(4 * len)?.as_chunks().0.iter().map(|&bytes| halves(bytes));
        let count = descriptions.clone().map(|(_, more)| more as usize + 1).sum();
        ensure!(count <= most, "{count} values, where at most {most} can be");
        if run_flags.is_none() || len >= MIN_WITH_OFFSETS {
            input.take(4 * len)?;
        }
        let mut containers: Vec<Container<'a>> = Vec::with_capacity(len);
        for (at, (key, more)) in descriptions.enumerate() {
            let is_next = containers.last().is_none_or(|last| last.last < key << 16);
            ensure!(is_next, "the containers are out of order");
            let is_runs = run_flags.is_some_and(|flags| flags[at / 8] >> (at % 8) & 1 == 1);
            containers.push(Container::parse(&mut input, key << 16, more as usize + 1, is_runs)?);
        }
        *raw = input.rest();
        Ok(Self { containers, count })
    }

    /// The number of its values.
    pub fn count(&self) -> usize {
        self.count
    }

    /// Appends its values, ascending.
    pub fn append_to(&self, out: &mut Vec<u32>) {
        out.reserve(self.count);
        self.containers.iter().for_each(|container| container.append_to(out));
    }

    /// The same set as plain words, unless an array of its values is smaller.
    pub fn words(&self) -> Option<Words> {
        let first = self.containers.first()?.first / 64;
        let len = (self.containers.last()?.last / 64 - first) as usize + 1;
        if len * size_of::<u64>() + size_of::<Words>() >= self.count * size_of::<u32>() {
            return None;
        }
        let mut bits = vec![0; len];
        for container in &self.containers {
            let own = container.first / 64 - first..=container.last / 64 - first;
            container.fill(&mut bits[*own.start() as usize..=*own.end() as usize]);
        }
        Some(Words { first, bits })
    }
}

impl Words {
    /// The words that have these values, which must ascend.
    pub fn of(values: &[u32]) -> Self {
        let first = values.first().map_or(0, |value| value / u64::BITS);
        let end = values.last().map_or(0, |value| value / u64::BITS + 1);
        let mut bits = vec![0; (end - first) as usize];
        set_ascending(&mut bits, first, values.iter().copied());
        Self { first, bits }
    }

    /// The number of its first set bit.
    pub fn lowest(&self) -> Option<u32> {
        Some(self.first * u64::BITS + self.bits.first()?.trailing_zeros())
    }

    /// The number of its last set bit.
    pub fn highest(&self) -> Option<u32> {
        let bit = self.bits.last()?.checked_ilog2()?;
        Some((self.first + (self.bits.len() as u32 - 1)) * u64::BITS + bit)
    }

    /// The numbers of its set bits, ascending.
    pub fn values(&self) -> Vec<u32> {
        let mut values = Vec::new();
        append_bits(self.first, self.bits.iter().copied(), &mut values);
        values
    }
}
