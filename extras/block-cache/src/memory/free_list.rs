//! A set of free spans, which joins neighbours and finds the best fit.

use super::raw::{Span, page_size};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

/// About what the three trees take for a span, since their nodes are half to two thirds full.
const RECORD_BYTES: usize = 112;

/// No span in it is empty, and none precedes another.
#[derive(Default)]
pub(super) struct FreeList {
    by_address: BTreeMap<usize, Span>,
    /// The length and the address of each span.
    by_len: BTreeSet<(usize, usize)>,
    /// The same, for those that contain a whole page.
    with_pages: BTreeSet<(usize, usize)>,
    bytes: usize,
    page_bytes: usize,
}

impl FreeList {
    pub(super) fn insert(&mut self, span: Span) {
        let joined = self.join_neighbours(span);
        self.link(joined);
    }

    /// Removes the neighbours of `span`, and returns all as one.
    pub(super) fn join_neighbours(&mut self, mut span: Span) -> Span {
        if let Some((&address, next)) = self.by_address.get_key_value(&span.end())
            && span.precedes(next)
        {
            span.append(self.unlink(address));
        }
        if let Some((&address, previous)) = self.by_address.range(..span.address()).next_back()
            && previous.precedes(&span)
        {
            let mut previous = self.unlink(address);
            previous.append(span);
            return previous;
        }
        span
    }

    /// Cuts `len` bytes from the shortest span that has them, or from one that is sure to if the
    /// shortest is not aligned.
    pub(super) fn take(&mut self, len: usize, align: usize) -> Option<Span> {
        let padding = |address: usize| address.next_multiple_of(align) - address;
        let &(shortest, mut address) = self.by_len.range((len, 0)..).next()?;
        if shortest < len + padding(address) {
            address = self.by_len.range((len + align, 0)..).next()?.1;
        }
        Some(self.cut(address, padding(address)..padding(address) + len))
    }

    /// Cuts up to `max_len` bytes from the span that follows `previous`, if that is here.
    pub(super) fn take_after(&mut self, previous: &Span, max_len: usize) -> Option<Span> {
        let next = self.by_address.get(&previous.end()).filter(|next| previous.precedes(next))?;
        Some(self.cut(next.address(), 0..max_len.min(next.len())))
    }

    /// Cuts the whole pages from the shortest span that has any, since that is the least useful.
    pub(super) fn take_pages(&mut self) -> Option<Span> {
        let &(len, address) = self.with_pages.first()?;
        Some(self.cut(address, whole_pages(address, len)))
    }

    /// The bytes that make up whole pages.
    pub(super) fn page_bytes(&self) -> usize {
        self.page_bytes
    }

    /// The bytes that share a page with something else.
    pub(super) fn fragment_bytes(&self) -> usize {
        self.bytes - self.page_bytes
    }

    /// What the list itself takes.
    pub(super) fn record_bytes(&self) -> usize {
        self.by_address.len() * RECORD_BYTES
    }

    fn cut(&mut self, address: usize, part: Range<usize>) -> Span {
        let mut span = self.unlink(address);
        if part.end < span.len() {
            self.link(span.split_off(part.end));
        }
        if part.start == 0 {
            return span;
        }
        let wanted = span.split_off(part.start);
        self.link(span);
        wanted
    }

    fn link(&mut self, span: Span) {
        let (len, address) = (span.len(), span.address());
        debug_assert!(len > 0);
        let page_bytes = whole_pages(address, len).len();
        if page_bytes > 0 {
            self.with_pages.insert((len, address));
        }
        self.by_len.insert((len, address));
        self.by_address.insert(address, span);
        self.bytes += len;
        self.page_bytes += page_bytes;
    }

    fn unlink(&mut self, address: usize) -> Span {
        let span = self.by_address.remove(&address).expect("the trees list the same spans");
        let page_bytes = whole_pages(address, span.len()).len();
        if page_bytes > 0 {
            self.with_pages.remove(&(span.len(), address));
        }
        self.by_len.remove(&(span.len(), address));
        self.bytes -= span.len();
        self.page_bytes -= page_bytes;
        span
    }
}

/// As offsets in the span. It may be empty.
fn whole_pages(address: usize, len: usize) -> Range<usize> {
    let mask = page_size() - 1;
    let (start, end) = ((address + mask) & !mask, (address + len) & !mask);
    start - address..end.max(start) - address
}

#[test]
fn pieces_freed_in_any_order_join_up_again() {
    let (mut list, mut rng) = (FreeList::default(), fastrand::Rng::with_seed(1));
    list.insert(Span::map(1 << 20, 0).unwrap());
    let mut taken = Vec::new();
    loop {
        let align = [16, 512, 4096][rng.usize(..3)];
        let len = align * rng.usize(1..4);
        let Some(span) = list.take(len, align) else { break };
        assert_eq!((span.len(), span.address() % align), (len, 0));
        taken.push(span);
    }
    assert!(list.bytes < 1 << 17);
    rng.shuffle(&mut taken);
    taken.into_iter().for_each(|span| list.insert(span));
    assert_eq!((list.page_bytes(), list.fragment_bytes()), (1 << 20, 0));
    assert!(list.take_pages().unwrap().is_whole_mapping());
    assert_eq!(list.record_bytes(), 0);
}
