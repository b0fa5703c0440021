//! Counting a search's matches by token and by time, from postings and mids alone.

use super::plan::Plan;
use super::window::{Window, words_of};
use super::{LARGEST_WINDOW_WORDS, Search};
use crate::blocks::lid_set::{LidSet, set_bits};
use crate::read::ids::Ids;
use crate::read::tokens::tids_of;
use crate::{Error, Order, View};
use cache_core::Reader;
use index_format::{Field, Lid, Mid, Section, Tid, TokenRun, TokenTable};
use std::time::Duration;

/// How the matches in one fraction divide among the tokens of a field.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TokenCounts {
    /// The matching LIDs.
    pub total: u64,
    /// Each token that a match has, in byte order, with the number of matches that have it.
    pub counts: Vec<(Vec<u8>, u64)>,
    /// The matches that have no token in the field.
    pub without: u64,
}

impl View<'_> {
    /// Counts the matches for each token of a field. The search's order and limit play no part.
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
    /// let by_level = view.count_by(&Search::new(&Query::all()), b"level")?;
    /// assert_eq!(by_level.counts, [(b"error".to_vec(), 2), (b"info".to_vec(), 1)]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::QueryTooDeep`], or [`Error::File`] if a block that it needs cannot be read or is damaged.
    pub fn count_by(&self, search: &Search<'_>, field: &[u8]) -> Result<TokenCounts, Error> {
        let matches = self.all_matches(search)?;
        let total = matches.len();
        if total == 0 {
            return Ok(TokenCounts::default());
        }
        let table = self.token_table()?;
        let Some(field) = table.field(field) else {
            return Ok(TokenCounts { total, counts: Vec::new(), without: total });
        };
        let mut uncounted = matches.clone();
        let by_tid = self.count_postings(&table, field, &matches, &mut uncounted)?;
        let counts = self.spell_out(field, &by_tid)?;
        Ok(TokenCounts { total, counts, without: uncounted.len() })
    }

    /// Counts the matches in each interval of time, and returns the start and the count of those
    /// that have any, oldest first. Intervals start at multiples of their length since the epoch,
    /// and are at least a nanosecond long. The search's order and limit play no part.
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
    /// // The fraction has documents at 10, 20 and 70 seconds.
    /// let minutes = view.histogram(&Search::new(&Query::all()), std::time::Duration::from_secs(60))?;
    /// assert_eq!(minutes, [(Mid(0), 2), (Mid::from_millis(60_000), 1)]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::QueryTooDeep`], or [`Error::File`] if a block that it needs cannot be read or is damaged.
    pub fn histogram(
        &self,
        search: &Search<'_>,
        interval: Duration,
    ) -> Result<Vec<(Mid, u64)>, Error> {
        let interval = u64::try_from(interval.as_nanos()).unwrap_or(u64::MAX).max(1);
        let (matches, mut ids) = (self.all_matches(search)?, Ids::new(self));
        self.prefetch_ids(set_bits(matches.first_word, &matches.words))?;
        let (mut buckets, mut searched_to) = (Vec::new(), 0);
        // LIDs are in order of time, so an interval is a range of them.
        while let Some(first) = matches.first_from(searched_to)
            && let Some(mid) = ids.mid_of(Lid(first))?
        {
            let start = Mid(mid.0 - mid.0 % interval);
            // The mids of a damaged file may be out of order.
            searched_to = ids.first_lid_not(|mid| mid >= start)?.max(first + 1);
            buckets.push((start, matches.count_in(first..searched_to)));
        }
        buckets.reverse();
        Ok(buckets)
    }

    fn all_matches(&self, search: &Search<'_>) -> Result<LidSet, Error> {
        search.query.check_depth()?;
        let lids = Ids::new(self).lids_in(&search.span)?;
        let mut words = words_of(&lids);
        let mut matches = LidSet { first_word: words.start, words: Vec::new() };
        if lids.is_empty() {
            return Ok(matches);
        }
        let (scanner, order) = (Reader::scan(), Order::Descending);
        let mut plan = Plan::new(self, search.query, Window::whole(&words, order), &scanner)?;
        let (mut bits, mut spares) = (Vec::new(), Vec::new());
        while !words.is_empty() && !plan.is_nothing() {
            let window = Window::split_off(&mut words, LARGEST_WINDOW_WORDS, order);
            plan.evaluate(self, window, &mut bits, &mut spares)?;
            window.keep_only(&lids, &mut bits);
            matches.words.extend_from_slice(&bits);
        }
        Ok(matches)
    }

    /// The field's tokens that have matches, ascending. Those matches leave `uncounted`.
    fn count_postings(
        &self,
        table: &TokenTable,
        field: &Field,
        matches: &LidSet,
        uncounted: &mut LidSet,
    ) -> Result<Vec<(Tid, u64)>, Error> {
        let tids = tids_of(field);
        let blocks = self.lid_blocks(tids.clone());
        let raw_bytes = blocks.clone().map(|index| self.raw_bytes(Section::Lids, index)).sum();
        let scanner = Reader::scan();
        let reader = self.reader_for(&self.cache.lids, raw_bytes, &scanner);

        self.prefetch_lists(blocks.clone().map(|index| self.part_for_field(index, table, field)))?;
        let mut counts: Vec<(Tid, u64)> = Vec::new();
        for index in blocks {
            let block = self.posting_block(reader, &self.part_for_field(index, table, field))?;
            block.count_matches(tids.clone(), matches, uncounted, |tid, count| {
                match counts.last_mut() {
                    // A long list goes on from the block before.
                    Some((last, sum)) if *last == tid => *sum += count,
                    _ => counts.push((tid, count)),
                }
            });
        }
        Ok(counts)
    }

    /// Replaces numbers by tokens, and reads only the token blocks that hold them.
    fn spell_out(
        &self,
        field: &Field,
        mut by_tid: &[(Tid, u64)],
    ) -> Result<Vec<(Vec<u8>, u64)>, Error> {
        let mut counts = Vec::with_capacity(by_tid.len());
        let mut wanted: Vec<(&TokenRun, &[(Tid, u64)])> = Vec::new();
        for run in field.runs() {
            let end = Tid(run.first().0 + run.indexes().len() as u32);
            let in_run;
            (in_run, by_tid) = by_tid.split_at(
                by_tid.iter().take_while(|(tid, _)| (run.first()..end).contains(tid)).count(),
            );
            if !in_run.is_empty() {
                wanted.push((run, in_run));
            }
        }
        let raw_bytes =
            wanted.iter().map(|(run, _)| self.raw_bytes(Section::Tokens, run.block_index())).sum();
        let scanner = Reader::scan();
        let reader = self.reader_for(&self.cache.tokens, raw_bytes, &scanner);
        self.prefetch_tokens(wanted.iter().map(|(run, _)| run.block_index()))?;
        for (run, in_run) in wanted {
            let block = self.block_of(run, reader)?;
            for &(tid, count) in in_run {
                let token = block.get(run.indexes().start + (tid.0 - run.first().0));
                counts.extend(token.map(|token| (token.to_vec(), count)));
            }
        }
        Ok(counts)
    }
}
