//! An array that stays close to its length, since each entry is charged for its part. It is kept in
//! pages, so that growing never copies much.

use std::ops::{Index, IndexMut};

pub(super) const PAGE_LEN: usize = 1024;
/// The last page grows by this part of itself, and shrinks once twice as much is unused.
const GROWTH_DIVISOR: usize = 8;
const MIN_GROWTH: usize = 8;

/// No page is empty, and all but the last are full.
pub(super) struct PagedVec<T>(Vec<Vec<T>>);

impl<T> PagedVec<T> {
    pub(super) const MAX_BYTES_PER_SLOT: usize =
        size_of::<T>() + 2 * size_of::<T>() / GROWTH_DIVISOR;

    pub(super) fn len(&self) -> usize {
        self.0.last().map_or(0, |last| (self.0.len() - 1) * PAGE_LEN + last.len())
    }

    /// The slots from `index` to the end of its page.
    pub(super) fn page_from(&self, index: usize) -> &[T] {
        let page = self.0.get(index / PAGE_LEN);
        page.and_then(|page| page.get(index % PAGE_LEN..)).unwrap_or_default()
    }

    pub(super) fn push(&mut self, slot: T) {
        match self.0.last_mut() {
            Some(page) if page.len() < PAGE_LEN => {
                if page.len() == page.capacity() {
                    page.reserve_exact(growth(page.len()).min(PAGE_LEN - page.len()));
                }
                page.push(slot);
            }
            _ => self.0.push(vec![slot]),
        }
    }

    pub(super) fn pop(&mut self) -> Option<T> {
        let page = self.0.last_mut()?;
        let slot = page.pop();
        if page.is_empty() {
            self.0.pop();
            self.0.shrink_to(4 * (self.0.len() + 1));
        } else if page.capacity() - page.len() > 2 * growth(page.len()) {
            page.shrink_to(page.len() + growth(page.len()));
        }
        slot
    }

    pub(super) fn swap(&mut self, a: usize, b: usize) {
        let (pages, offsets) = ([a / PAGE_LEN, b / PAGE_LEN], [a % PAGE_LEN, b % PAGE_LEN]);
        match self.0.get_disjoint_mut(pages) {
            Ok([one, other]) => std::mem::swap(&mut one[offsets[0]], &mut other[offsets[1]]),
            Err(_) => self.0[pages[0]].swap(offsets[0], offsets[1]),
        }
    }
}

fn growth(len: usize) -> usize {
    (len / GROWTH_DIVISOR).max(MIN_GROWTH)
}

impl<T> Default for PagedVec<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Index<usize> for PagedVec<T> {
    type Output = T;

    fn index(&self, index: usize) -> &T {
        &self.0[index / PAGE_LEN][index % PAGE_LEN]
    }
}

impl<T> IndexMut<usize> for PagedVec<T> {
    fn index_mut(&mut self, index: usize) -> &mut T {
        &mut self.0[index / PAGE_LEN][index % PAGE_LEN]
    }
}
