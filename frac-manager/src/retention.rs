//! Choosing the fractions that a store no longer keeps.

use crate::catalog::Catalog;
use crate::{Fraction, Query, Search, Snapshot};
use cache_core::Reader;
use index_format::{ErrorKind, Mid};
use std::time::Duration;

/// A document's time counts as in the future if it is further ahead of the clock than this.
pub const MAX_CLOCK_SKEW: Duration = Duration::from_secs(600);

/// Which fractions a store keeps. With neither limit set, it keeps all.
///
/// ```
/// # use frac_manager::index_format::{FractionBuilder, Id};
/// # let (dir, mut logs) = (tempfile::tempdir()?, FractionBuilder::new());
/// # logs.push(Id::default(), b"{}")?;
/// # let store = frac_manager::Options::new().writable(true).open(&dir)?;
/// # store.seal(&logs)?;
/// let retention = frac_manager::Retention::new().max_bytes(0);
/// assert_eq!(retention.expired(&store.snapshot()).len(), 1); // a dry run
/// assert_eq!(store.retain(retention)?.len(), 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct Retention {
    max_bytes: Option<u64>,
    max_age: Option<Duration>,
    by_time: bool,
    pub(crate) later_formats: bool,
}

impl Retention {
    /// Keeps everything.
    pub fn new() -> Self {
        Self::default()
    }

    /// Drops the earliest sealed fractions until the sealed ones take at most this on disk.
    pub fn max_bytes(self, bytes: u64) -> Self {
        Self { max_bytes: Some(bytes), ..self }
    }

    /// Drops the fractions whose newest document is older than this.
    pub fn max_age(self, age: Duration) -> Self {
        Self { max_age: Some(age), ..self }
    }

    /// Makes [`max_bytes`](Self::max_bytes) go by each fraction's newest document, and not by when
    /// it was sealed. Times in the future are passed over.
    ///
    /// ```
    /// use frac_manager::{Options, Retention};
    ///
    /// # let dir = tempfile::tempdir()?;
    /// let store = Options::new().writable(true).open(&dir)?;
    /// // Last year's logs go first, even if they were sealed today.
    /// store.retain(Retention::new().max_bytes(50 << 30).by_time(true))?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn by_time(self, by_time: bool) -> Self {
        Self { by_time, ..self }
    }

    /// Also counts and deletes fractions of format versions 3 to 6, and finishes their interrupted
    /// deletions. Without this they are left alone, and do not push out the others.
    ///
    /// ```
    /// use frac_manager::{Options, Retention};
    ///
    /// # let dir = tempfile::tempdir()?;
    /// let store = Options::new().writable(true).open(&dir)?;
    /// let retention = Retention::new().max_bytes(50 << 30).later_formats(true);
    /// for fraction in retention.exempt(&store.snapshot()) {
    ///     eprintln!("{} is in a format that is not known", fraction.name());
    /// }
    /// store.retain(retention)?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn later_formats(self, later_formats: bool) -> Self {
        Self { later_formats, ..self }
    }

    /// The sealed fractions of this state that it neither counts nor deletes, for their format.
    pub fn exempt(self, snapshot: &Snapshot) -> Vec<&Fraction> {
        snapshot
            .fractions()
            .filter(|fraction| fraction.is_sealed_here() && !self.covers(fraction))
            .collect()
    }

    /// What [`FracManager::retain`](crate::FracManager::retain) would delete from this state.
    pub fn expired(self, snapshot: &Snapshot) -> Vec<&Fraction> {
        self.expired_in(&snapshot.catalog)
    }

    /// Those that it would delete for their size, though it keeps a fraction of older documents.
    /// There are none if it goes [by time](Self::by_time).
    pub fn expired_before_older(self, snapshot: &Snapshot) -> Vec<&Fraction> {
        let Verdict { mut excess, kept, .. } = self.judge(&snapshot.catalog);
        let oldest_kept = kept.into_iter().filter_map(newest_past_time).min().unwrap_or(Mid::MAX);
        excess.retain(|fraction| newest_past_time(fraction).is_some_and(|time| time > oldest_kept));
        excess
    }

    /// Those that it keeps, and would delete for their age if they had no times in the future.
    pub fn kept_by_future_times(self, snapshot: &Snapshot) -> Vec<&Fraction> {
        let (cutoff, mut kept) = (self.cutoff(), self.judge(&snapshot.catalog).kept);
        kept.retain(|fraction| newest_past_time(fraction).is_some_and(|time| time < cutoff));
        kept
    }

    fn covers(self, fraction: &Fraction) -> bool {
        // A version that we do not know may have files that we do not know.
        let is_unknown = || {
            fraction
                .info()
                .is_err_and(|error| matches!(error.kind(), ErrorKind::UnsupportedVersion(_)))
        };
        !fraction.files.has_later_layout() || self.later_formats && !is_unknown()
    }

    /// In order of name.
    pub(crate) fn expired_in(self, catalog: &Catalog) -> Vec<&Fraction> {
        let Verdict { too_old, excess, .. } = self.judge(catalog);
        let mut expired = [too_old, excess].concat();
        expired.sort_by_key(|fraction| fraction.name());
        expired
    }

    fn judge(self, catalog: &Catalog) -> Verdict<'_> {
        let cutoff = self.cutoff();
        let fractions = catalog.fractions.iter().map(|fraction| &**fraction);
        let (too_old, mut young): (Vec<&Fraction>, Vec<&Fraction>) = fractions
            .filter(|fraction| fraction.is_sealed_here() && self.covers(fraction))
            .partition(|fraction| *fraction.span().end() < cutoff);
        if self.by_time {
            young.sort_by_cached_key(|fraction| newest_past_time(fraction).unwrap_or(Mid::MAX));
        }
        let mut bytes: u64 = young.iter().map(|fraction| fraction.disk_bytes()).sum();
        let mut dropped = 0;
        while self.max_bytes.is_some_and(|max| bytes > max) {
            bytes -= young[dropped].disk_bytes();
            dropped += 1;
        }
        let kept = young.split_off(dropped);
        Verdict { too_old, excess: young, kept }
    }

    /// A fraction with no document from this time on is too old.
    fn cutoff(self) -> Mid {
        Mid(self.max_age.map_or(0, |age| Mid::now().0.saturating_sub(nanos(age))))
    }
}

/// The fractions that a retention covers, by their fate.
struct Verdict<'a> {
    too_old: Vec<&'a Fraction>,
    /// Dropped for the size of the store.
    excess: Vec<&'a Fraction>,
    kept: Vec<&'a Fraction>,
}

/// The time of the newest document that is not in the future or, with none, of the sealing. `None`
/// if damage hides it.
fn newest_past_time(fraction: &Fraction) -> Option<Mid> {
    let horizon = Mid(Mid::now().0.saturating_add(nanos(MAX_CLOCK_SKEW)));
    let newest = *fraction.span().end();
    if newest <= horizon {
        return Some(newest);
    }
    let (reader, all) = (Reader::scan(), Query::all());
    let view = fraction.index().ok()?.view(&reader).ok()?;
    let past = view.search(&Search::new(&all).span(Mid(0)..=horizon).limit(1)).ok()?;
    Some(past.hits.first().map_or(view.info().sealed_at, |hit| hit.id.mid))
}

fn nanos(duration: Duration) -> u64 {
    u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX)
}
