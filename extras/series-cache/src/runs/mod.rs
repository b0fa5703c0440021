//! The points of one key.
//!
//! Nearly all of them are packed in order of offset. One that would have to move many others waits
//! in a backlog, which is merged in once it is a fixed part of the whole. So a write in any order
//! costs a bounded number of moves on average, and all of them are sequential.

mod backlog;
mod gaps;
mod offsets;
mod sorted;

use crate::Run;
use backlog::Backlog;
use sorted::{Sorted, Stride};
use std::ops::{Bound, Range, RangeBounds};

/// No point is at `u64::MAX`, since its run would end past that.
pub(crate) const ALL_OFFSETS: Range<u64> = 0..u64::MAX;

const SORTED_PER_BACKLOGGED: usize = 8;
const SHORTEST_MERGED_BACKLOG: usize = 8;

pub(crate) struct Runs<P> {
    sorted: Sorted<P>,
    /// Newer than what `sorted` has at the same offsets.
    backlog: Option<Box<Backlog<P>>>,
}

impl<P: Copy> Runs<P> {
    pub(crate) fn with_capacity(points: usize) -> Self {
        Self { sorted: Sorted::with_capacity(points), backlog: None }
    }

    /// Where runs overlap, the last of them wins.
    pub(crate) fn from_runs(runs: impl IntoIterator<Item = Run<P>>) -> Self {
        let mut all = Self::with_capacity(0);
        for run in runs {
            all.write(run.offset, &run.points);
        }
        all
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.sorted.heap_bytes() + self.backlog.as_ref().map_or(0, |backlog| backlog.boxed_bytes())
    }

    pub(crate) fn point_count(&self) -> usize {
        if self.backlog.is_none() {
            return self.sorted.len();
        }
        let mut count = 0;
        self.for_each_stride(ALL_OFFSETS, |stride| count += stride.points.len());
        count
    }

    /// The usual write: one point, in step with those before it, for which there is capacity.
    /// Does nothing and returns false for any other.
    #[inline]
    pub(crate) fn write_in_step(&mut self, offset: u64, points: &[P]) -> bool {
        matches!(points, &[point] if self.sorted.push_in_step(offset, point))
    }

    /// The end of `points` fits a `u64`.
    pub(crate) fn write(&mut self, offset: u64, points: &[P]) {
        let late_count = self.sorted.end().saturating_sub(offset).min(points.len() as u64);
        let (late, new) = points.split_at(late_count as usize);
        if !late.is_empty() {
            self.write_late(offset, late);
        }
        if !new.is_empty() {
            self.sorted.append(Stride { start: offset + late_count, step: 1, points: new });
        }
    }

    fn write_late(&mut self, offset: u64, points: &[P]) {
        // An older point in the backlog would hide one that was written in place.
        let may_be_hidden = self.backlog.as_ref().is_some_and(|backlog| offset < backlog.end());
        let written = if may_be_hidden { 0 } else { self.sorted.write_in_place(offset, points) };
        if written == points.len() {
            return;
        }
        let backlog = self.backlog.get_or_insert_with(|| Box::new(Backlog::new()));
        backlog.write(offset + written as u64, &points[written..]);
        let backlogged = backlog.len();
        if backlogged >= SHORTEST_MERGED_BACKLOG.max(self.sorted.len() / SORTED_PER_BACKLOGGED) {
            let mut sorted = Sorted::with_capacity(self.sorted.len() + backlogged);
            self.for_each_stride(ALL_OFFSETS, |stride| sorted.append(stride));
            sorted.shrink_to_fit();
            *self = Self { sorted, backlog: None };
        }
    }

    /// A copy of the points at those offsets.
    pub(crate) fn to_runs(&self, offsets: Range<u64>) -> Vec<Run<P>> {
        let mut runs: Vec<Run<P>> = Vec::new();
        self.for_each_stride(offsets, |stride| {
            let run_len = if stride.step == 1 { stride.points.len() } else { 1 };
            for (number, points) in (0..).zip(stride.points.chunks(run_len)) {
                let offset = stride.start + number * stride.step;
                match runs.last_mut() {
                    Some(last) if last.end() == offset => last.points.extend_from_slice(points),
                    _ => runs.push(Run { offset, points: points.to_vec() }),
                }
            }
        });
        runs
    }

    pub(crate) fn into_runs(self) -> Vec<Run<P>> {
        if self.backlog.is_none() && self.sorted.is_one_run() {
            return vec![self.sorted.into_run()];
        }
        self.to_runs(ALL_OFFSETS)
    }

    /// Visits the newest point at each of those offsets, in ascending order. No stride is empty.
    fn for_each_stride(&self, offsets: Range<u64>, mut visit: impl FnMut(Stride<'_, P>)) {
        let backlogged = match &self.backlog {
            Some(backlog) => backlog.newest_at(&offsets),
            None => Vec::new(),
        };
        let mut backlogged = backlogged.iter().peekable();
        for mut stride in self.sorted.strides(offsets) {
            while let Some(late) = backlogged.next_if(|late| stride.reaches(late.offset)) {
                let before = stride.before(late.offset);
                if !before.points.is_empty() {
                    visit(before);
                }
                visit(late.as_stride());
                stride = stride.starting_at(late.offset + 1);
            }
            if !stride.points.is_empty() {
                visit(stride);
            }
        }
        backlogged.for_each(|late| visit(late.as_stride()));
    }
}

pub(crate) fn half_open(offsets: impl RangeBounds<u64>) -> Range<u64> {
    let start = match offsets.start_bound() {
        Bound::Included(&start) => start,
        Bound::Excluded(&start) => start.saturating_add(1),
        Bound::Unbounded => ALL_OFFSETS.start,
    };
    let end = match offsets.end_bound() {
        Bound::Included(&end) => end.saturating_add(1),
        Bound::Excluded(&end) => end,
        Bound::Unbounded => ALL_OFFSETS.end,
    };
    start..end.max(start)
}

/// What to add to a full buffer of `len` items that needs `more`. Doubling would waste up to half.
fn growth(len: usize, more: usize, item_bytes: usize) -> usize {
    const DIVISOR: usize = 5;
    const MIN_BYTES: usize = 128;
    more.max(len / DIVISOR).max(MIN_BYTES / item_bytes)
}

#[inline]
fn make_room<T>(buffer: &mut Vec<T>, more: usize) {
    if buffer.len() + more > buffer.capacity() {
        buffer.reserve_exact(growth(buffer.len(), more, size_of::<T>()));
    }
}
