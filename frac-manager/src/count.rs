//! Counting a search's matches by a field's values and by time, over all fractions.

use crate::busy::Busy;
use crate::waves::{side_by_side, waves};
use crate::{Error, FracManager, Fraction, Search, Snapshot, Unsealed};
use index_format::Mid;
use sealed_index::View;
use std::cmp::Reverse;
use std::sync::Arc;
use std::time::Duration;

/// How a search's matches divide among the tokens of a field. It holds nothing of the store.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Counts {
    /// The matching LIDs. A nested document may count several times.
    pub total: u64,
    /// Each token that a match has, with the number of matches that have it: most first, and then
    /// in byte order. In a text or path field, one match has several tokens.
    pub counts: Vec<(Vec<u8>, u64)>,
    /// The matches that have no token in the field.
    pub without: u64,
    /// See [`Found::skipped`](crate::Found::skipped).
    pub skipped: Vec<index_format::Error>,
    /// See [`Found::left_out`](crate::Found::left_out).
    pub left_out: Arc<[Unsealed]>,
}

/// How a search's matches divide among intervals of time. It holds nothing of the store.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Histogram {
    /// The matching LIDs. A nested document may count several times.
    pub total: u64,
    /// The start of each interval that has a match, oldest first, with the number of matches.
    pub buckets: Vec<(Mid, u64)>,
    /// See [`Found::skipped`](crate::Found::skipped).
    pub skipped: Vec<index_format::Error>,
    /// See [`Found::left_out`](crate::Found::left_out).
    pub left_out: Arc<[Unsealed]>,
}

impl FracManager {
    /// Counts the matches for each token of a field, and reads no document. The search's order and
    /// limit play no part. The result takes memory for each distinct token, outside the budget.
    ///
    /// ```
    /// # use frac_manager::index_format::{FractionBuilder, Id, Mid, Rid};
    /// # let (dir, mut logs) = (tempfile::tempdir()?, FractionBuilder::new());
    /// # let level = logs.field(b"level");
    /// # for (second, text) in [(10, "error"), (20, "info"), (70, "error")] {
    /// #     logs.push(Id { mid: Mid::from_millis(second * 1000), rid: Rid(0) }, text.as_bytes())?;
    /// #     logs.token(level, text.as_bytes())?;
    /// # }
    /// # let store = frac_manager::Options::new().writable(true).open(&dir)?;
    /// # store.seal(&logs)?;
    /// use frac_manager::{Query, Search};
    ///
    /// let by_level = store.count_by(&Search::new(&Query::all()), b"level")?;
    /// assert_eq!(by_level.counts, [(b"error".to_vec(), 2), (b"info".to_vec(), 1)]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// Those of [`Self::search`].
    pub fn count_by(&self, search: &Search<'_>, field: &[u8]) -> Result<Counts, Error> {
        self.read(|snapshot| snapshot.count_by(search, field), |counts| &counts.skipped)
    }

    /// Counts the matches in each interval of time, and reads no document. Intervals start at
    /// multiples of their length since the epoch. The search's order and limit play no part.
    ///
    /// ```
    /// # use frac_manager::index_format::{FractionBuilder, Id, Mid, Rid};
    /// # let (dir, mut logs) = (tempfile::tempdir()?, FractionBuilder::new());
    /// # let level = logs.field(b"level");
    /// # for (second, text) in [(10, "error"), (20, "info"), (70, "error")] {
    /// #     logs.push(Id { mid: Mid::from_millis(second * 1000), rid: Rid(0) }, text.as_bytes())?;
    /// #     logs.token(level, text.as_bytes())?;
    /// # }
    /// # let store = frac_manager::Options::new().writable(true).open(&dir)?;
    /// # store.seal(&logs)?;
    /// use frac_manager::{Query, Search};
    ///
    /// // The store has documents at 10, 20 and 70 seconds.
    /// let minutes = store.histogram(&Search::new(&Query::all()), std::time::Duration::from_secs(60))?;
    /// assert_eq!(minutes.buckets, [(Mid(0), 2), (Mid::from_millis(60_000), 1)]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// Those of [`Self::search`].
    pub fn histogram(&self, search: &Search<'_>, interval: Duration) -> Result<Histogram, Error> {
        self.read(|snapshot| snapshot.histogram(search, interval), |histogram| &histogram.skipped)
    }
}

impl Snapshot {
    /// See [`FracManager::count_by`].
    ///
    /// # Errors
    /// Those of [`Self::search`].
    pub fn count_by(&self, search: &Search<'_>, field: &[u8]) -> Result<Counts, Error> {
        let (mut total, mut without, mut sums) = (0, 0, Sums::new());
        let count = |view: &View<'_>| view.count_by(search, field);
        let skipped = self.for_each_view(search, count, |found| {
            total += found.total;
            without += found.without;
            sums.add(found.counts);
        })?;
        let mut counts = sums.finish();
        counts.sort_by_key(|&(_, count)| Reverse(count));
        Ok(Counts { total, counts, without, skipped, left_out: Arc::clone(&self.catalog.left_out) })
    }

    /// See [`FracManager::histogram`].
    ///
    /// # Errors
    /// Those of [`Self::search`].
    pub fn histogram(&self, search: &Search<'_>, interval: Duration) -> Result<Histogram, Error> {
        let mut sums = Sums::new();
        let count = |view: &View<'_>| view.histogram(search, interval);
        let skipped = self.for_each_view(search, count, |buckets| sums.add(buckets))?;
        let buckets = sums.finish();
        let total = buckets.iter().map(|(_, count)| count).sum();
        Ok(Histogram { total, buckets, skipped, left_out: Arc::clone(&self.catalog.left_out) })
    }

    /// Counts in each fraction of the search's time span, and returns why any were skipped.
    fn for_each_view<T: Send>(
        &self,
        search: &Search<'_>,
        count: impl Fn(&View<'_>) -> Result<T, sealed_index::Error> + Sync,
        mut add: impl FnMut(T),
    ) -> Result<Vec<index_format::Error>, Error> {
        search.query.check_depth()?;
        let (_busy, mut skipped) = (Busy::begin(), Vec::new());
        let count_in = |fraction: &&Arc<Fraction>| count(&fraction.index()?.view(&self.reader())?);
        let fractions = self.catalog.overlapping(&search.span);
        for counted in waves(&fractions).flat_map(|wave| side_by_side(wave, count_in)) {
            match counted {
                Err(sealed_index::Error::File(error)) if self.skip_damaged => skipped.push(error),
                counted => add(counted?),
            }
        }
        Ok(skipped)
    }
}

/// Adds up counts by key, from lists that are each sorted by key.
struct Sums<K> {
    counts: Vec<(K, u64)>,
    /// How many there were after the last merge.
    distinct: usize,
}

impl<K: Ord> Sums<K> {
    fn new() -> Self {
        Self { counts: Vec::new(), distinct: 0 }
    }

    fn add(&mut self, sorted: Vec<(K, u64)>) {
        self.counts.extend(sorted);
        if self.counts.len() > 2 * self.distinct {
            self.merge();
        }
    }

    fn finish(mut self) -> Vec<(K, u64)> {
        self.merge();
        self.counts
    }

    fn merge(&mut self) {
        // The stable sort finds the sorted runs and merges them.
        self.counts.sort_by(|a, b| a.0.cmp(&b.0));
        self.counts.dedup_by(|later, kept| {
            let is_same = later.0 == kept.0;
            if is_same {
                kept.1 += later.1;
            }
            is_same
        });
        self.distinct = self.counts.len();
    }
}
