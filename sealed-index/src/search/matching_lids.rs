//! A search that is taken up again and again, and holds no block in between.

use super::plan::Plan;
use super::window::{Window, words_of};
use super::{FIRST_WINDOW_WORDS, Search};
use crate::blocks::lid_set::{WORD_BITS, set_bits};
use crate::read::ids::Ids;
use crate::{Error, View};
use cache_core::Reader;
use index_format::Lid;
use std::ops::Range;

/// Half a million LIDs. The query is resolved again for each window, so they are large.
const LARGEST_WINDOW_WORDS: u32 = 8192;

#[derive(Debug)]
pub(crate) struct MatchingLids<'q> {
    search: Search<'q>,
    /// `None` before the first call.
    unsearched: Option<Unsearched>,
    first_word: u32,
    /// The last window's matches that have yet to be taken.
    bits: Vec<u64>,
}

#[derive(Debug)]
struct Unsearched {
    /// Those of the search's whole time span.
    lids: Range<u32>,
    words: Range<u32>,
}

impl<'q> MatchingLids<'q> {
    pub(crate) fn new(search: &Search<'q>) -> Self {
        Self { search: search.clone(), unsearched: None, first_word: 0, bits: Vec::new() }
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.bits.capacity() * size_of::<u64>()
    }

    /// Up to `count` more, in the search's order, and none only at the end.
    pub(crate) fn take(
        &mut self,
        view: &View<'_>,
        count: usize,
        most_heap_bytes: usize,
    ) -> Result<Vec<Lid>, Error> {
        loop {
            let matching = self.search.order.walk(set_bits(self.first_word, &self.bits));
            let lids: Vec<Lid> = matching.take(count).map(Lid).collect();
            for lid in &lids {
                self.bits[(lid.0 / WORD_BITS - self.first_word) as usize] ^=
                    1 << (lid.0 % WORD_BITS);
            }
            if !lids.is_empty() || count == 0 || !self.search_a_window(view, most_heap_bytes)? {
                return Ok(lids);
            }
        }
    }

    /// False if none was left.
    fn search_a_window(&mut self, view: &View<'_>, most_bytes: usize) -> Result<bool, Error> {
        let Search { query, ref span, order, .. } = self.search;
        let unsearched = match &mut self.unsearched {
            Some(unsearched) => unsearched,
            empty => {
                query.check_depth()?;
                let lids = Ids::new(view).lids_in(span)?;
                empty.insert(Unsearched { words: words_of(&lids), lids })
            }
        };
        if unsearched.words.is_empty() {
            return Ok(false);
        }
        let affordable = (most_bytes / size_of::<u64>()).min(LARGEST_WINDOW_WORDS as usize) as u32;
        // A search with a small limit may well end in its first windows.
        let wanted =
            (self.search.limit / 8).max(8 * self.bits.len()).min(affordable as usize) as u32;
        let wanted = if view.wants_large_windows(query) { affordable } else { wanted };
        let mut rest = unsearched.words.clone();
        let window = Window::split_off(&mut rest, wanted.max(FIRST_WINDOW_WORDS), order);
        let window = Window { is_last: true, ..window };

        let (scanner, mut bits) = (Reader::scan(), Vec::new());
        let mut plan = Plan::new(view, query, window, &scanner)?;
        if plan.is_nothing() {
            rest = 0..0;
        }
        plan.evaluate(view, window, &mut bits, &mut Vec::new())?;
        window.keep_only(&unsearched.lids, &mut bits);
        (unsearched.words, self.first_word, self.bits) = (rest, window.first_word, bits);
        Ok(true)
    }
}
