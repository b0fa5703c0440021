//! The points of one key: runs with gaps between them, joined as the gaps fill.

use crate::Run;
use std::collections::VecDeque;

/// Buffers grow by a quarter rather than doubling, which bounds the waste to two bytes in ten.
const GROWTH_DIVISOR: usize = 4;
const LEAST_GROWTH_BYTES: usize = 128;

pub(crate) struct Runs<P> {
    /// The run with the highest offsets, where nearly all points go.
    last: Span<P>,
    /// Ascending. No two runs touch.
    earlier: VecDeque<Span<P>>,
    heap_bytes: usize,
}

/// A deque, so that filling in backwards is as cheap as forwards.
struct Span<P> {
    start: u64,
    points: VecDeque<P>,
}

impl<P: Copy> Runs<P> {
    pub(crate) fn new(offset: u64, points: &[P]) -> Self {
        let last = Span::new(offset, points);
        Self { heap_bytes: last.heap_bytes(), last, earlier: VecDeque::new() }
    }

    #[inline]
    pub(crate) fn heap_bytes(&self) -> usize {
        self.heap_bytes + self.earlier.capacity() * size_of::<Span<P>>()
    }

    pub(crate) fn point_count(&self) -> usize {
        self.earlier.iter().chain([&self.last]).map(|span| span.points.len()).sum()
    }

    /// `points` is not empty, and its end fits a `u64`.
    #[inline]
    pub(crate) fn write(&mut self, offset: u64, points: &[P]) {
        if let &[point] = points
            && offset == self.last.end()
            && self.last.points.len() < self.last.points.capacity()
        {
            self.last.points.push_back(point);
        } else {
            self.write_anywhere(offset, points);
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

    pub(crate) fn to_runs(&self) -> Vec<Run<P>> {
        let copy = |span: &Span<P>| Run {
            offset: span.start,
            points: span.points.iter().copied().collect(),
        };
        self.earlier.iter().chain([&self.last]).map(copy).collect()
    }

    pub(crate) fn into_runs(self) -> Vec<Run<P>> {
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

    fn make_room(&mut self, more: usize) {
        let len = self.points.len();
        if len + more > self.points.capacity() {
            self.points.reserve_exact(
                more.max(len / GROWTH_DIVISOR).max(LEAST_GROWTH_BYTES / size_of::<P>()),
            );
        }
    }
}
