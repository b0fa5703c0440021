//! An ascending set of offsets, kept as a stack of the gaps between them.
//!
//! A regular step takes no room however long it goes on. The first gap is counted from -1.

use super::gaps::{Encoded, Gaps};

/// A read of a range decodes at most about this much before it reaches the range.
const BYTES_PER_BOOKMARK: usize = 512;
/// How far from the top of the stack an offset is looked for.
const MAX_RECORDS_SEARCHED: usize = 16;

#[derive(Default)]
pub(super) struct Offsets {
    /// One past the highest.
    end: u64,
    /// The last record, which most writes only count up. Its step is zero if there are no offsets.
    top: Gaps,
    below: Encoded,
    #[expect(clippy::box_collection, reason = "few series have any, and each has this field")]
    bookmarks: Option<Box<Vec<Bookmark>>>,
}

/// The start of a record.
#[derive(Clone, Copy, Default)]
pub(super) struct Bookmark {
    byte: usize,
    /// The number of offsets before it, and one past the highest of them.
    pub(super) index: usize,
    pub(super) end: u64,
}

/// Where an offset is, or belongs.
pub(super) struct Position {
    /// How many are higher.
    pub(super) later: usize,
    pub(super) is_present: bool,
}

impl Offsets {
    #[inline]
    pub(super) fn end(&self) -> u64 {
        self.end
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let encoded = if self.below.spilled() { self.below.capacity() } else { 0 };
        let Some(bookmarks) = &self.bookmarks else { return encoded };
        encoded + size_of::<Vec<Bookmark>>() + bookmarks.capacity() * size_of::<Bookmark>()
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.below.shrink_to_fit();
    }

    /// Adds `offset` if it repeats the last step, and says whether it did.
    #[inline]
    pub(super) fn push_in_step(&mut self, offset: u64) -> bool {
        let is_in_step = offset >= self.end && offset + 1 - self.end == self.top.step;
        if is_in_step {
            self.top.count += 1;
            self.end = offset + 1;
        }
        is_in_step
    }

    #[inline]
    pub(super) fn push(&mut self, gaps: Gaps) {
        if gaps.count == 0 {
            return;
        }
        if gaps.step == self.top.step {
            self.top.count += gaps.count;
        } else {
            self.encode_top();
            self.top = gaps;
        }
        self.end += gaps.span();
    }

    /// `None` if it is too far back to look for. `offset` is below [`Self::end`].
    pub(super) fn find(&self, offset: u64) -> Option<Position> {
        let (mut gaps, mut below) = (self.top, self.below.as_slice());
        let (mut end, mut later) = (self.end, 0);
        for _ in 0..MAX_RECORDS_SEARCHED {
            let distance = end - 1 - offset;
            if distance < gaps.span() {
                later += distance.div_ceil(gaps.step) as usize;
                return Some(Position { later, is_present: distance.is_multiple_of(gaps.step) });
            }
            end -= gaps.span();
            later += gaps.count;
            gaps = Gaps::take_last(&mut below)?;
        }
        None
    }

    /// Adds an offset that [`Self::find`] has found absent.
    pub(super) fn insert(&mut self, offset: u64) {
        let gaps = self.pop();
        if offset < self.end {
            self.insert(offset);
            return self.push(gaps);
        }
        let distance = offset + 1 - self.end;
        let (earlier, into_gap) = ((distance / gaps.step) as usize, distance % gaps.step);
        self.push(Gaps { count: earlier, ..gaps });
        self.push(Gaps::one(into_gap));
        self.push(Gaps::one(gaps.step - into_gap));
        self.push(Gaps { count: gaps.count - earlier - 1, ..gaps });
    }

    /// The records from somewhere before `offset` on, each with its start.
    pub(super) fn records_from(&self, offset: u64) -> impl Iterator<Item = (Bookmark, Gaps)> {
        let bookmarks = self.bookmarks();
        let passed = &bookmarks[..bookmarks.partition_point(|bookmark| bookmark.end <= offset)];
        let mut next = passed.last().copied().unwrap_or_default();
        let mut bytes = &self.below[next.byte..];
        let mut top = Some(self.top).filter(|top| top.count > 0);
        std::iter::from_fn(move || {
            let gaps = Gaps::take_first(&mut bytes).or_else(|| top.take())?;
            let start = next;
            next = Bookmark {
                byte: self.below.len() - bytes.len(),
                index: start.index + gaps.count,
                end: start.end + gaps.span(),
            };
            Some((start, gaps))
        })
    }

    fn pop(&mut self) -> Gaps {
        let (gaps, mut below) = (self.top, self.below.as_slice());
        self.top = Gaps::take_last(&mut below).unwrap_or_default();
        self.end -= gaps.span();
        let len = below.len();
        self.below.truncate(len);
        if let Some(bookmarks) = &mut self.bookmarks {
            bookmarks.pop_if(|bookmark| bookmark.byte > len);
        }
        gaps
    }

    #[inline]
    fn encode_top(&mut self) {
        if self.below.len() >= (self.bookmarks().len() + 1) * BYTES_PER_BOOKMARK {
            self.bookmark_top();
        }
        if self.top.count > 0 {
            self.top.encode(&mut self.below);
        }
    }

    #[cold]
    fn bookmark_top(&mut self) {
        if let Some((start, _)) = self.records_from(u64::MAX).last() {
            let bookmarks = self.bookmarks.get_or_insert_default();
            super::make_room(bookmarks, 1);
            bookmarks.push(start);
        }
    }

    #[inline]
    fn bookmarks(&self) -> &[Bookmark] {
        self.bookmarks.as_deref().map_or(&[], Vec::as_slice)
    }
}
