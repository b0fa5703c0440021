//! Which fields a store has, so that a mistyped name can be told from an empty result.

use crate::{Fraction, Snapshot};
use cache_core::Reader;
use index_format::{Error, Mid};
use std::collections::BTreeSet;
use std::ops::RangeInclusive;

impl Snapshot {
    /// The names of the fields that have tokens in the fractions of a time span. Fractions that
    /// cannot be read are passed over.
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
    /// let names = store.snapshot().field_names(&(Mid(0)..=Mid::MAX));
    /// assert!(names.contains(&b"level"[..]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn field_names(&self, span: &RangeInclusive<Mid>) -> BTreeSet<Vec<u8>> {
        let (reader, mut names) = (self.reader(), BTreeSet::new());
        for fraction in self.catalog.overlapping(span) {
            let Ok(view) = fraction.index().and_then(|index| index.view(&reader)) else { continue };
            let Ok(table) = view.token_table() else { continue };
            names.extend(table.fields().iter().map(|field| field.name().to_vec()));
        }
        names
    }

    /// The latest fraction of a time span in which the field has tokens. It reads no further than
    /// that one, and passes over fractions that cannot be read.
    pub fn latest_with_field(&self, field: &[u8], span: &RangeInclusive<Mid>) -> Option<&Fraction> {
        let reader = self.reader();
        let mut latest_first = self.catalog.overlapping(span).into_iter().rev().map(|it| &**it);
        latest_first.find(|fraction| has_field(fraction, field, &reader).unwrap_or(false))
    }
}

fn has_field(fraction: &Fraction, field: &[u8], reader: &Reader) -> Result<bool, Error> {
    Ok(fraction.index()?.view(reader)?.token_table()?.field(field).is_some())
}
