//! Points packed in order of offset, with no room left for the gaps.

use super::gaps::Gaps;
use super::make_room;
use super::offsets::{Offsets, Position};
use crate::Run;
use std::ops::Range;

/// A late point is put in its place if that moves no more than so many others.
const MAX_POINTS_MOVED: usize = 64;
/// A longer run is quicker to merge than to put in point by point.
const LONGEST_RUN_INSERTED: usize = 16;

pub(super) struct Sorted<P> {
    points: Vec<P>,
    offsets: Offsets,
}

/// Points at a regular step.
#[derive(Clone, Copy)]
pub(super) struct Stride<'a, P> {
    pub(super) start: u64,
    pub(super) step: u64,
    pub(super) points: &'a [P],
}

impl<P: Copy> Sorted<P> {
    pub(super) fn with_capacity(points: usize) -> Self {
        Self { points: Vec::with_capacity(points), offsets: Offsets::default() }
    }

    pub(super) fn len(&self) -> usize {
        self.points.len()
    }

    /// One past the highest offset.
    pub(super) fn end(&self) -> u64 {
        self.offsets.end()
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.points.capacity() * size_of::<P>() + self.offsets.heap_bytes()
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.points.shrink_to_fit();
        self.offsets.shrink_to_fit();
    }

    /// Adds a point if it repeats the last step and needs no allocation, and says whether it did.
    #[inline]
    pub(super) fn push_in_step(&mut self, offset: u64, point: P) -> bool {
        let fits = self.points.len() < self.points.capacity() && self.offsets.push_in_step(offset);
        if fits {
            self.points.push(point);
        }
        fits
    }

    /// `stride` is not empty, and starts at [`Self::end`] or later.
    #[inline]
    pub(super) fn append(&mut self, stride: Stride<'_, P>) {
        self.offsets.push(Gaps::one(stride.start + 1 - self.end()));
        make_room(&mut self.points, stride.points.len());
        if let &[point] = stride.points {
            return self.points.push(point);
        }
        self.offsets.push(Gaps { step: stride.step, count: stride.points.len() - 1 });
        self.points.extend_from_slice(stride.points);
    }

    /// Writes as many of the first points as is cheap, and says how many. All are before [`Self::end`].
    pub(super) fn write_in_place(&mut self, offset: u64, points: &[P]) -> usize {
        if points.len() > LONGEST_RUN_INSERTED {
            let Some(old) = self.run_at(offset, points.len()) else { return 0 };
            old.copy_from_slice(points);
            return points.len();
        }
        for (written, &point) in points.iter().enumerate() {
            let (offset, len) = (offset + written as u64, self.len());
            match self.offsets.find(offset) {
                Some(Position { later, is_present: true }) => self.points[len - 1 - later] = point,
                Some(Position { later, .. }) if later <= MAX_POINTS_MOVED => {
                    self.offsets.insert(offset);
                    make_room(&mut self.points, 1);
                    self.points.insert(len - later, point);
                }
                _ => return written,
            }
        }
        points.len()
    }

    /// The points at `len` consecutive offsets, if all are there and easy to find.
    fn run_at(&mut self, offset: u64, len: usize) -> Option<&mut [P]> {
        let first = self.offsets.find(offset)?;
        let last = self.offsets.find(offset + len as u64 - 1)?;
        if !first.is_present || first.later - last.later != len - 1 {
            return None;
        }
        let end = self.len() - last.later;
        Some(&mut self.points[end - len..end])
    }

    /// The points at those offsets, in ascending order. Some strides may be empty.
    pub(super) fn strides(&self, offsets: Range<u64>) -> impl Iterator<Item = Stride<'_, P>> {
        let Range { start, end } = offsets;
        let whole = self.offsets.records_from(start).map(|(before, gaps)| Stride {
            start: before.end + (gaps.step - 1),
            step: gaps.step,
            points: &self.points[before.index..][..gaps.count],
        });
        whole
            .take_while(move |stride| stride.start < end)
            .map(move |stride| stride.before(end).starting_at(start))
    }

    pub(super) fn is_one_run(&self) -> bool {
        let first = self.strides(super::ALL_OFFSETS).next();
        first.is_some_and(|first| self.end() - first.start == self.len() as u64)
    }

    /// For one that [is one run](Self::is_one_run).
    pub(super) fn into_run(self) -> Run<P> {
        Run { offset: self.end() - self.len() as u64, points: self.points }
    }
}

impl<P: Copy> Stride<'_, P> {
    /// Whether it has a point at `offset` or later.
    #[inline]
    pub(super) fn reaches(self, offset: u64) -> bool {
        let steps = self.points.len().checked_sub(1);
        steps.is_some_and(|steps| self.start + self.step * steps as u64 >= offset)
    }

    #[inline]
    pub(super) fn before(self, offset: u64) -> Self {
        Self { points: &self.points[..self.count_before(offset)], ..self }
    }

    #[inline]
    pub(super) fn starting_at(self, offset: u64) -> Self {
        let skipped = self.count_before(offset);
        // The start of an empty stride may be past the largest offset.
        let start = self.start.saturating_add(self.step.saturating_mul(skipped as u64));
        Self { start, step: self.step, points: &self.points[skipped..] }
    }

    #[inline]
    fn count_before(self, offset: u64) -> usize {
        if offset <= self.start {
            0
        } else if self.reaches(offset) {
            (offset - self.start).div_ceil(self.step) as usize
        } else {
            self.points.len()
        }
    }
}
