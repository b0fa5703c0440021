//! The points of one key: runs with gaps between them, joined as the gaps fill.

use crate::Run;
use std::collections::VecDeque;

/// Buffers grow by a quarter rather than doubling, which bounds the waste to two bytes in ten.
const GROWTH_DIVISOR: usize = 4;
const LEAST_GROWTH_BYTES: usize = 128;

/// A wider gap always starts a new run.
const WIDEST_HOLE: u64 = 8;

#[derive(Clone)]
pub(crate) struct Runs<P> {
    /// The run with the highest offsets, where nearly all points go.
    last: Span<P>,
    /// Bit `n` says that the `n`th point from the end of `last` is only a place-holder. Most late
    /// points come soon, and can then be filled in where they belong with nothing to join.
    holes: u64,
    /// Ascending. No two runs touch.
    earlier: VecDeque<Span<P>>,
    heap_bytes: usize,
}

/// A deque, so that filling in backwards is as cheap as forwards.
#[derive(Clone)]
struct Span<P> {
    start: u64,
    points: VecDeque<P>,
}

impl<P: Copy> Runs<P> {
    pub(crate) fn new(offset: u64, points: &[P]) -> Self {
        let last = Span::new(offset, points);
        Self { heap_bytes: last.heap_bytes(), last, holes: 0, earlier: VecDeque::new() }
    }

    #[inline]
    pub(crate) fn heap_bytes(&self) -> usize {
        self.heap_bytes + self.earlier.capacity() * size_of::<Span<P>>()
    }

    pub(crate) fn point_count(&self) -> usize {
        let places: usize =
            self.earlier.iter().chain([&self.last]).map(|span| span.points.len()).sum();
        places - self.holes.count_ones() as usize
    }

    /// `points` is not empty, and its end fits a `u64`.
    #[inline]
    pub(crate) fn write(&mut self, offset: u64, points: &[P]) {
        if !matches!(points, &[point] if self.write_in_last(offset, point)) {
            self.split_at_holes();
            self.write_anywhere(offset, points);
        }
    }

    /// False, with nothing done, unless the point is in or just after the last run.
    #[inline]
    fn write_in_last(&mut self, offset: u64, point: P) -> bool {
        let Some(gap) = offset.checked_sub(self.last.end()) else {
            let Some(index) = offset.checked_sub(self.last.start) else { return false };
            self.last.points[index as usize] = point;
            let from_end = self.last.end() - 1 - offset;
            self.holes &= !(1u64.unbounded_shl(from_end.min(64) as u32));
            return true;
        };
        if gap > WIDEST_HOLE || gap >= self.holes.leading_zeros().into() {
            return false;
        }
        self.heap_bytes -= self.last.heap_bytes();
        self.last.make_room(gap as usize + 1);
        self.heap_bytes += self.last.heap_bytes();
        (0..=gap).for_each(|_| self.last.points.push_back(point));
        self.holes = self.holes << (gap + 1) | ((1 << gap) - 1) << 1;
        true
    }

    /// Turns the holes into real gaps between runs.
    fn split_at_holes(&mut self) {
        let holes = std::mem::take(&mut self.holes);
        let Some(oldest) = holes.checked_ilog2() else { return };
        let last_offset = self.last.end() - 1;
        let tail = self.last.points.split_off(self.last.points.len() - oldest as usize - 1);
        for (from_end, point) in (0..=oldest).rev().zip(tail) {
            if holes >> from_end & 1 == 0 {
                self.write_anywhere(last_offset - u64::from(from_end), &[point]);
            }
        }
    }

    fn write_anywhere(&mut self, offset: u64, points: &[P]) {
        if offset > self.last.end() {
            let mut span = Span { start: offset, points: VecDeque::new() };
            span.write(offset, points);
            self.heap_bytes += span.heap_bytes();
            if self.earlier.capacity() == 0 {
                self.earlier.reserve_exact(1);
            }
            return self.earlier.push_back(std::mem::replace(&mut self.last, span));
        }
        let end = offset + points.len() as u64;
        let first = self.earlier.partition_point(|span| span.end() < offset);
        let touched = first..self.earlier.partition_point(|span| span.start <= end);
        let touches_last = self.last.start <= end;
        let last = touches_last.then(|| std::mem::replace(&mut self.last, Span::new(0, &[])));

        let mut joined: Option<Span<P>> = None;
        for span in self.earlier.drain(touched).chain(last) {
            self.heap_bytes -= span.heap_bytes();
            match &mut joined {
                Some(left) => left.join(span, end),
                None => joined.insert(span).write(offset, points),
            }
        }
        let joined = joined.unwrap_or_else(|| Span::new(offset, points));
        self.heap_bytes += joined.heap_bytes();
        if touches_last {
            self.last = joined
        } else {
            self.earlier.insert(first, joined)
        }
        if self.earlier.capacity() > 4 * (self.earlier.len() + 1) {
            self.earlier.shrink_to_fit();
        }
    }

    pub(crate) fn into_runs(mut self) -> Vec<Run<P>> {
        self.split_at_holes();
        self.earlier
            .into_iter()
            .chain([self.last])
            .map(|span| Run { offset: span.start, points: span.points.into() })
            .collect()
    }
}

impl<P: Copy> Span<P> {
    fn new(start: u64, points: &[P]) -> Self {
        Self { start, points: points.to_vec().into() }
    }

    #[inline]
    fn end(&self) -> u64 {
        self.start + self.points.len() as u64
    }

    fn heap_bytes(&self) -> usize {
        self.points.capacity() * size_of::<P>()
    }

    /// Writes a run that overlaps or touches this one.
    fn write(&mut self, offset: u64, points: &[P]) {
        let (before, rest) = points.split_at(self.start.saturating_sub(offset) as usize);
        let at = offset.saturating_sub(self.start) as usize;
        let (over, after) = rest.split_at(rest.len().min(self.points.len() - at));
        self.points.range_mut(at..).zip(over).for_each(|(old, new)| *old = *new);
        self.make_room(before.len() + after.len());
        self.points.extend(after);
        self.prepend(before.iter());
    }

    /// Takes in a later run, less its points before `written_to`, where this one already ends.
    /// The shorter is copied into the longer.
    fn join(&mut self, mut right: Self, written_to: u64) {
        if right.end() <= written_to {
            return;
        }
        right.points.drain(..(written_to - right.start) as usize);
        right.start = written_to;
        if right.points.len() > self.points.len() {
            right.make_room(self.points.len());
            right.prepend(self.points.iter());
            *self = right;
        } else {
            self.make_room(right.points.len());
            self.points.append(&mut right.points);
        }
    }

    fn prepend<'a>(&mut self, points: impl DoubleEndedIterator<Item = &'a P>)
    where
        P: 'a,
    {
        for &point in points.rev() {
            self.points.push_front(point);
            self.start -= 1;
        }
    }

    #[inline]
    fn make_room(&mut self, more: usize) {
        let len = self.points.len();
        if len + more > self.points.capacity() {
            self.points.reserve_exact(
                more.max(len / GROWTH_DIVISOR).max(LEAST_GROWTH_BYTES / size_of::<P>()),
            );
        }
    }
}
