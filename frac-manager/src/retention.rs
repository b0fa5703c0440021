//! Choosing the fractions that a store no longer keeps.

use crate::catalog::Catalog;
use crate::{Fraction, Snapshot};
use index_format::{ErrorKind, Mid};
use std::time::Duration;

/// Which fractions a store keeps. With neither limit set, it keeps all.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct Retention {
    max_bytes: Option<u64>,
    max_age: Option<Duration>,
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
        snapshot.fractions().filter(|fraction| !self.covers(fraction)).collect()
    }

    /// What [`FracManager::retain`](crate::FracManager::retain) would delete from this state.
    pub fn expired(self, snapshot: &Snapshot) -> Vec<&Fraction> {
        self.expired_in(&snapshot.catalog)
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

    pub(crate) fn expired_in(self, catalog: &Catalog) -> Vec<&Fraction> {
        let nanos = |age: Duration| u64::try_from(age.as_nanos()).unwrap_or(u64::MAX);
        let cutoff = Mid(self.max_age.map_or(0, |age| Mid::now().0.saturating_sub(nanos(age))));
        let is_too_old = |fraction: &Fraction| *fraction.span().end() < cutoff;
        let fractions = catalog
            .fractions
            .iter()
            .map(|fraction| &**fraction)
            .filter(|fraction| self.covers(fraction));
        let kept_bytes: u64 = fractions
            .clone()
            .filter(|fraction| !is_too_old(fraction))
            .map(Fraction::disk_bytes)
            .sum();
        let mut excess = self.max_bytes.map_or(0, |max| kept_bytes.saturating_sub(max));
        let expired = fractions.filter(|fraction| {
            let is_excess = excess > 0 && !is_too_old(fraction);
            excess = excess.saturating_sub(if is_excess { fraction.disk_bytes() } else { 0 });
            is_excess || is_too_old(fraction)
        });
        expired.collect()
    }
}
