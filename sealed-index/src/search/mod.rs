//! Searching: the query is evaluated into a bitmap, one window of LIDs at a time.
//!
//! Without a total, windows start small and grow, so the work stops soon after the limit.

mod check;
mod count;
mod lists;
mod matching_lids;
mod plan;
mod planner;
mod window;

pub use count::TokenCounts;
pub(crate) use matching_lids::MatchingLids;

use crate::blocks::lid_set::set_bits;
use crate::read::ids::Ids;
use crate::{Error, Order, Query, View};
use cache_core::Reader;
use index_format::{Id, Lid, Mid};
use plan::Plan;
use std::ops::RangeInclusive;
use window::{Window, is_clear, words_of};

const FIRST_WINDOW_WORDS: u32 = 32;
/// 8 KiB: a few of these stay in the first-level cache.
const LARGEST_WINDOW_WORDS: u32 = 1024;
/// A million LIDs.
const REMOTE_WINDOW_WORDS: u32 = 16 << 10;

/// A query, and which of its matches are wanted.
///
/// ```
/// use sealed_index::index_format::Mid;
/// use sealed_index::{Order, Query, Search};
///
/// // The first ten errors of an hour, and how many there are in it.
/// let hour = Mid::from_millis(1_790_000_000_000)..=Mid::from_millis(1_790_003_599_999);
/// let query = Query::term("level", "error");
/// let search = Search::new(&query).span(hour).order(Order::Ascending).limit(10).with_total(true);
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Search<'q> {
    /// What to match.
    pub query: &'q Query,
    /// Only documents of these times. A fraction that keeps milliseconds rounds both ends down.
    pub span: RangeInclusive<Mid>,
    /// Which end to take hits from.
    pub order: Order,
    /// The most hits to return.
    pub limit: usize,
    /// Whether to count all matches, past the limit too.
    pub with_total: bool,
}

impl<'q> Search<'q> {
    /// The newest 100 matches of all time, uncounted.
    pub fn new(query: &'q Query) -> Self {
        Self {
            query,
            span: Mid(0)..=Mid::MAX,
            order: Order::default(),
            limit: 100,
            with_total: false,
        }
    }

    /// Sets the times.
    #[must_use]
    pub fn span(self, span: RangeInclusive<Mid>) -> Self {
        Self { span, ..self }
    }

    /// Sets the order.
    #[must_use]
    pub fn order(self, order: Order) -> Self {
        Self { order, ..self }
    }

    /// Sets the limit.
    #[must_use]
    pub fn limit(self, limit: usize) -> Self {
        Self { limit, ..self }
    }

    /// Asks for the total, or not.
    #[must_use]
    pub fn with_total(self, with_total: bool) -> Self {
        Self { with_total, ..self }
    }
}

/// What a search found in one fraction.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Matches {
    /// In the order asked for, each ID once.
    pub hits: Vec<Hit>,
    /// The matching LIDs, if asked for. A nested document may count several times.
    pub total: Option<u64>,
}

/// A matching document.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hit {
    /// Its ID.
    pub id: Id,
    /// A LID of it that matches.
    pub lid: Lid,
}

impl View<'_> {
    /// Runs a search, loading only the blocks that it needs.
    ///
    /// ```
    /// # use sealed_index::{cache_core::*, index_format::*, *};
    /// # let (mut logs, mut docs, mut index) = (FractionBuilder::new(), Vec::new(), Vec::new());
    /// # let level = logs.field(b"level");
    /// # for (second, text) in [(10, "error"), (20, "info"), (70, "error")] {
    /// #     logs.push(Id { mid: Mid::from_millis(second * 1000), rid: Rid(0) }, text.as_bytes())?;
    /// #     logs.token(level, text.as_bytes())?;
    /// # }
    /// # logs.write("logs", &mut docs, std::io::Cursor::new(&mut index))?;
    /// # let cache = SealedIndexCache::new(&Layers::in_cleaner(&Cleaner::new(1 << 20)));
    /// # let fraction = SealedIndex::new(Source::from_bytes("i", index), Source::from_bytes("d", docs), cache);
    /// # let reader = Reader::new();
    /// # let view = fraction.view(&reader)?;
    /// // The fraction has errors at 10 and 70 seconds.
    /// let (errors, first_minute) = (Query::term("level", "error"), Mid(0)..=Mid::from_millis(59_999));
    /// let matches = view.search(&Search::new(&errors).span(first_minute).with_total(true))?;
    /// assert_eq!((matches.total, matches.hits[0].id.mid.as_millis()), (Some(1), 10_000));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::QueryTooDeep`], or [`Error::File`] if a block that it needs cannot be read or is damaged.
    pub fn search(&self, search: &Search<'_>) -> Result<Matches, Error> {
        search.query.check_depth()?;
        let mut matches = Matches { hits: Vec::new(), total: search.with_total.then_some(0) };
        let is_done = |matches: &Matches| matches.hits.len() >= search.limit && !search.with_total;
        let lids = if is_done(&matches) { 0..0 } else { Ids::new(self).lids_in(&search.span)? };
        if lids.is_empty() {
            return Ok(matches);
        }
        let scanner = Reader::scan();
        let mut words = words_of(&lids);
        let mut plan =
            Plan::new(self, search.query, Window::whole(&words, search.order), &scanner)?;
        let mut ids = Ids::new(self);
        let (mut bits, mut spares) = (Vec::new(), Vec::new());

        let (mut size, largest) = if self.wants_large_windows(search.query) {
            (REMOTE_WINDOW_WORDS, REMOTE_WINDOW_WORDS)
        } else if search.with_total {
            (LARGEST_WINDOW_WORDS, LARGEST_WINDOW_WORDS)
        } else {
            (FIRST_WINDOW_WORDS, LARGEST_WINDOW_WORDS)
        };
        while !words.is_empty() && !is_done(&matches) && !plan.is_nothing() {
            let window = Window::split_off(&mut words, size, search.order);
            size = (size * 4).min(largest);
            plan.evaluate(self, window, &mut bits, &mut spares)?;
            if is_clear(&bits) {
                continue;
            }
            window.keep_only(&lids, &mut bits);
            if let Some(total) = &mut matches.total {
                *total += bits.iter().map(|word| u64::from(word.count_ones())).sum::<u64>();
            }
            let in_order = || search.order.walk(set_bits(window.first_word, &bits));
            self.prefetch_ids(in_order().take(search.limit - matches.hits.len()))?;
            let mut matching = in_order().map(Lid);
            while matches.hits.len() < search.limit
                && let Some(lid) = matching.next()
            {
                let is_new = |id: &Id| matches.hits.last().is_none_or(|last| last.id != *id);
                let id = ids.id_of(lid)?.filter(is_new);
                matches.hits.extend(id.map(|id| Hit { id, lid }));
            }
        }
        Ok(matches)
    }
}
