//! A block of mids, rids or params as the cache holds it: in 32 bits a value where that loses nothing.
//!
//! A block's values lie close together, and their distances from a base have a stretch of bits that
//! is always clear: the lowest six of whole milliseconds, or those between a position's offset and
//! its block. The rest usually fit.

use super::heap_size::heap_of;
use index_format::{DocPosition, Mid, Rid};
use std::ops::Range;

/// The bits of a position's offset. A base has none of them, so that no offset borrows from a block.
const BELOW_BASE: u64 = (1 << 30) - 1;
/// Ends this far apart are random RIDs or the sentinel, and the values between are not looked at.
const HOPELESS_DISTANCE: u64 = 1 << 48;

#[derive(Debug)]
pub(crate) enum Column<T> {
    Wide(Vec<T>),
    Narrow(Vec<u32>, Narrowing),
}

/// What a column can hold.
pub(crate) trait Value: Copy {
    fn to_bits(self) -> u64;
    fn from_bits(bits: u64) -> Self;
}

/// Subtracts a base, and closes a gap of clear bits.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Narrowing {
    base: u64,
    below_gap: u32,
    gap_bits: u32,
}

impl<T: Value> Column<T> {
    pub(crate) fn new(values: Vec<T>) -> Self {
        let Some(narrowing) = Narrowing::of(&values) else { return Self::Wide(values) };
        Self::Narrow(values.iter().map(|&value| narrowing.narrow(value)).collect(), narrowing)
    }

    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Wide(values) => values.len(),
            Self::Narrow(values, _) => values.len(),
        }
    }

    #[inline]
    pub(crate) fn get(&self, index: usize) -> Option<T> {
        match self {
            Self::Wide(values) => values.get(index).copied(),
            Self::Narrow(values, narrowing) => Some(narrowing.widen(*values.get(index)?)),
        }
    }

    /// The first of these indexes whose value is not `is_left`, or their end. It must have them all.
    #[inline]
    pub(crate) fn partition_point(
        &self,
        indexes: Range<usize>,
        is_left: impl Fn(T) -> bool,
    ) -> usize {
        let start = indexes.start;
        let left = match self {
            Self::Wide(values) => values[indexes].partition_point(|&value| is_left(value)),
            Self::Narrow(values, narrowing) => {
                values[indexes].partition_point(|&value| is_left(narrowing.widen(value)))
            }
        };
        start + left
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        match self {
            Self::Wide(values) => heap_of(values),
            Self::Narrow(values, _) => heap_of(values),
        }
    }
}

impl Narrowing {
    fn of<T: Value>(values: &[T]) -> Option<Self> {
        let (first, last) = (values.first()?.to_bits(), values.last()?.to_bits());
        if first.abs_diff(last) >= HOPELESS_DISTANCE {
            return None;
        }
        // A value below the base wraps around, and so uses too many bits.
        let base = first.min(last) & !BELOW_BASE;
        let used = values.iter().fold(0, |used, value| used | value.to_bits().wrapping_sub(base));
        let gap_bits = (u64::BITS - used.leading_zeros()).saturating_sub(u32::BITS);
        let gap = (1 << gap_bits) - 1;
        let gap_start = (0..u32::BITS).find(|start| used >> start & gap == 0)?;
        Some(Self { base, below_gap: (1 << gap_start) - 1, gap_bits })
    }

    #[inline]
    fn narrow(self, value: impl Value) -> u32 {
        let distance = value.to_bits().wrapping_sub(self.base);
        distance as u32 & self.below_gap | (distance >> self.gap_bits) as u32 & !self.below_gap
    }

    #[inline]
    fn widen<T: Value>(self, narrow: u32) -> T {
        let (low, high) = (u64::from(narrow & self.below_gap), u64::from(narrow & !self.below_gap));
        T::from_bits(self.base.wrapping_add(high << self.gap_bits | low))
    }
}

impl Value for Mid {
    fn to_bits(self) -> u64 {
        self.0
    }

    fn from_bits(bits: u64) -> Self {
        Self(bits)
    }
}

impl Value for Rid {
    fn to_bits(self) -> u64 {
        self.0
    }

    fn from_bits(bits: u64) -> Self {
        Self(bits)
    }
}

impl Value for DocPosition {
    fn to_bits(self) -> u64 {
        DocPosition::to_bits(self)
    }

    fn from_bits(bits: u64) -> Self {
        DocPosition::from_bits(bits)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Checks that every value comes back, and returns the bytes that one takes.
    fn check(values: impl Iterator<Item = u64>) -> usize {
        let values: Box<[Rid]> = values.map(Rid).collect();
        let column = Column::new(values.to_vec());
        assert!(
            (0..).map_while(|index| column.get(index)).eq(values.iter().copied()),
            "{values:?}"
        );
        column.heap_bytes() / values.len()
    }

    #[test]
    fn ordinary_blocks_take_half_the_memory() {
        let millis = (0..4096).map(|lid| Mid::from_millis(1_790_000_000_000 - 50 * lid).0);
        let positions = (0..4096).map(|lid| (700 + lid / 300) << 30 | ((lid + 7) % 300 * 211));
        let counted = (0..4096).map(|lid| (1 << 62) + 2000 - lid);
        assert_eq!([check(millis), check(positions), check(counted)], [4; 3]);
        assert_eq!(check([u64::MAX, 2, 1].into_iter()), 8);
    }

    #[test]
    fn values_come_back_whichever_bits_they_use() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut narrowed = 0;
        for _ in 0..20_000 {
            let gap = (1u64 << rng.u32(..40)) - 1;
            let mask = u64::MAX >> rng.u32(..64) & !(gap << rng.u32(..40));
            let base = [0, u64::MAX, rng.u64(..)][rng.usize(..3)];
            let values = (0..rng.u32(1..9)).map(|_| base.wrapping_add(rng.u64(..) & mask));
            narrowed += usize::from(check(values) == 4);
        }
        assert!((5000..19_000).contains(&narrowed), "{narrowed}");
    }
}
