//! A single-threaded allocator, which knows how much of its free space takes memory.

use super::free_list::FreeList;
use super::raw::{HUGE_PAGE_BYTES, Span, page_size};
use std::io;

/// Address space is mapped in pieces of at least this size. It takes no memory until it is used.
const MAPPING_BYTES: usize = 32 << 20;

pub(super) struct Heap {
    index: usize,
    /// Free space that has been used, and is still in memory.
    dirty: FreeList,
    /// Whole pages that are not in memory.
    clean: FreeList,
    spans_in_use: usize,
}

/// What a heap holds besides its blocks' bytes.
#[derive(Clone, Copy)]
pub(super) struct Usage {
    /// Free pages that could be returned.
    pub(super) idle_bytes: usize,
    /// Free space in pages that are partly in use.
    pub(super) fragment_bytes: usize,
    /// What the lists of free space take from the system's allocator.
    pub(super) record_bytes: usize,
    pub(super) spans_in_use: usize,
}

impl Heap {
    pub(super) fn new(index: usize) -> Self {
        Self { index, dirty: FreeList::default(), clean: FreeList::default(), spans_in_use: 0 }
    }

    /// A span that is in memory already.
    pub(super) fn reuse(&mut self, len: usize, align: usize) -> Option<Span> {
        let span = self.dirty.take(len, align)?;
        self.spans_in_use += 1;
        Some(span)
    }

    /// A span from pages that are not in memory yet.
    pub(super) fn grow(&mut self, len: usize, align: usize) -> io::Result<Span> {
        let page_bytes = len.next_multiple_of(page_size());
        let mut pages = match self.clean.take(page_bytes, 1) {
            Some(pages) => pages,
            None => self.map(page_bytes)?,
        };
        // The rest of a huge page comes into memory too, so it has to count as dirty.
        let rest_len = pages.end().next_multiple_of(HUGE_PAGE_BYTES) - pages.end();
        if pages.has_huge_pages()
            && rest_len > 0
            && let Some(rest) = self.clean.take_after(&pages, rest_len)
        {
            pages.append(rest);
        }
        // Joined to the free end of the page before, which would otherwise be left over.
        let mut span = match align {
            super::MIN_ALIGN => self.dirty.join_neighbours(pages),
            _ => pages,
        };
        if span.len() > len {
            self.dirty.insert(span.split_off(len));
        }
        self.spans_in_use += 1;
        Ok(span)
    }

    pub(super) fn free(&mut self, span: Span) {
        debug_assert_eq!(span.heap(), self.index);
        self.spans_in_use -= 1;
        self.dirty.insert(span);
    }

    /// Returns free pages to the system, until at most `kept_bytes` of them are left.
    pub(super) fn purge(&mut self, kept_bytes: usize) {
        while self.dirty.page_bytes() > kept_bytes {
            let Some(mut pages) = self.dirty.take_pages() else { break };
            pages.discard();
            let joined = self.clean.join_neighbours(pages);
            if !joined.is_whole_mapping() {
                self.clean.insert(joined);
            }
        }
    }

    pub(super) fn usage(&self) -> Usage {
        Usage {
            idle_bytes: self.dirty.page_bytes(),
            fragment_bytes: self.dirty.fragment_bytes(),
            record_bytes: self.dirty.record_bytes() + self.clean.record_bytes(),
            spans_in_use: self.spans_in_use,
        }
    }

    fn map(&mut self, page_bytes: usize) -> io::Result<Span> {
        let mut pages = Span::map(page_bytes.max(MAPPING_BYTES), self.index)?;
        if pages.len() > page_bytes {
            self.clean.insert(pages.split_off(page_bytes));
        }
        Ok(pages)
    }
}
