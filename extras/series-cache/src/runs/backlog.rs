//! Points that came far out of order, and wait to be merged in.
//!
//! They lie in sorted blocks, oldest first, whose lengths are the binary digits of their number. So a
//! point is sorted again only when the backlog doubles around it, and a read searches few blocks.

use super::make_room;
use super::sorted::Stride;
use std::ops::Range;

/// The newest points stay unsorted until there are so many. A power of two.
const SHORTEST_BLOCK: usize = 64;

pub(super) struct Backlog<P> {
    /// Of two at the same offset, the later is the newer.
    points: Vec<LatePoint<P>>,
    end: u64,
}

#[derive(Clone, Copy)]
pub(super) struct LatePoint<P> {
    pub(super) offset: u64,
    point: P,
}

impl<P: Copy> Backlog<P> {
    pub(super) fn new() -> Self {
        Self { points: Vec::new(), end: 0 }
    }

    pub(super) fn len(&self) -> usize {
        self.points.len()
    }

    /// One past the highest offset.
    pub(super) fn end(&self) -> u64 {
        self.end
    }

    pub(super) fn boxed_bytes(&self) -> usize {
        size_of::<Self>() + self.points.capacity() * size_of::<LatePoint<P>>()
    }

    pub(super) fn write(&mut self, offset: u64, points: &[P]) {
        let (was_sorted, end) = (self.sorted_len(), offset + points.len() as u64);
        make_room(&mut self.points, points.len());
        let late = (offset..end).zip(points).map(|(offset, &point)| LatePoint { offset, point });
        self.points.extend(late);
        self.end = self.end.max(end);

        let sorted = self.sorted_len();
        if let Some(highest_carry) = (was_sorted ^ sorted).checked_ilog2() {
            let unchanged = was_sorted >> highest_carry << highest_carry;
            self.points[unchanged..sorted].sort_by_key(|late| late.offset);
        }
    }

    /// The newest point at each of those offsets, in ascending order.
    pub(super) fn newest_at(&self, offsets: &Range<u64>) -> Vec<LatePoint<P>> {
        let (mut blocks, unsorted) = self.points.split_at(self.sorted_len());
        let mut found = Vec::new();
        while let Some(digit) = blocks.len().checked_ilog2() {
            let (block, rest) = blocks.split_at(1 << digit);
            let index_of = |offset: u64| block.partition_point(|late| late.offset < offset);
            found.extend_from_slice(&block[index_of(offsets.start)..index_of(offsets.end)]);
            blocks = rest;
        }
        found.extend(unsorted.iter().filter(|late| offsets.contains(&late.offset)));
        found.sort_by_key(|late| late.offset);
        found.dedup_by(|newer, kept| {
            let is_overwrite = newer.offset == kept.offset;
            if is_overwrite {
                *kept = *newer;
            }
            is_overwrite
        });
        found
    }

    fn sorted_len(&self) -> usize {
        self.len() - self.len() % SHORTEST_BLOCK
    }
}

impl<P> LatePoint<P> {
    pub(super) fn as_stride(&self) -> Stride<'_, P> {
        Stride { start: self.offset, step: 1, points: std::slice::from_ref(&self.point) }
    }
}
