//! Reading one state of a store.

use crate::busy::Busy;
use crate::catalog::Catalog;
use crate::waves::{side_by_side, waves};
use crate::{Error, Fetched, Found, Fraction, Hit, Search, Unsealed, search};
use cache_core::Reader;
use index_format::{Damage, Id};
use std::sync::Arc;

/// The store as it was at one moment. Fractions that this process deletes stay readable, and on
/// disk, until the snapshot is dropped.
///
/// ```
/// # use frac_manager::index_format::{FractionBuilder, Id};
/// # let (dir, mut logs) = (tempfile::tempdir()?, FractionBuilder::new());
/// # logs.push(Id::default(), b"{}")?;
/// # let store = frac_manager::Options::new().writable(true).open(&dir)?;
/// use frac_manager::{Query, Search};
///
/// let name = store.seal(&logs)?;
/// let snapshot = store.snapshot();
/// store.delete(&name)?;
/// let (_, documents) = snapshot.search_and_fetch(&Search::new(&Query::all()))?;
/// assert_eq!(documents, [b"{}"]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) threads: usize,
    pub(crate) skip_damaged: bool,
    pub(crate) is_scan: bool,
}

impl Snapshot {
    /// The same state, read so as to displace nothing from the caches. For exports.
    #[must_use]
    pub fn scan(self) -> Self {
        Self { is_scan: true, ..self }
    }

    /// The fractions that searches read, damaged ones too, oldest first.
    pub fn fractions(&self) -> impl ExactSizeIterator<Item = &Fraction> {
        self.catalog.fractions.iter().map(|fraction| &**fraction)
    }

    /// The fractions that searches do not read, each with the reason.
    pub fn unsealed(&self) -> &[Unsealed] {
        &self.catalog.unsealed
    }

    /// Searches the fractions that the time span and the limit do not rule out.
    ///
    /// # Errors
    /// [`Error::Search`] if the query is nested too deeply, or if a fraction cannot be read and is not
    /// [skipped](crate::Options::skip_damaged). That includes one that another process has deleted.
    pub fn search(&self, search: &Search<'_>) -> Result<Found, Error> {
        search.query.check_depth()?;
        search::run(self, search)
    }

    /// Searches, and copies out each hit's document.
    ///
    /// # Errors
    /// Those of [`Self::search`].
    pub fn search_and_fetch(&self, search: &Search<'_>) -> Result<(Found, Vec<Vec<u8>>), Error> {
        let mut found = self.search(search)?;
        let Fetched { documents, mut skipped, .. } = self.fetch(&found.ids())?;
        let lost = found.hits.iter().zip(&documents).find(|(_, document)| document.is_none());
        if let Some((hit, _)) = lost
            && skipped.is_empty()
        {
            skipped.push(self.lost(hit));
            if !self.skip_damaged {
                return Err(skipped.remove(0).into());
            }
        }
        found.skipped.extend(skipped);
        let mut fetched = documents.iter().map(Option::is_some);
        found.hits.retain(|_| fetched.next() == Some(true));
        Ok((found, documents.into_iter().flatten().collect()))
    }

    /// A hit that cannot be looked up by its ID: some fraction's IDs are out of order.
    #[cold]
    fn lost(&self, hit: &Hit) -> index_format::Error {
        let suspects = self.catalog.overlapping(&(hit.id.mid..=hit.id.mid));
        suspects.iter().find_map(|fraction| fraction.verify().into_iter().next()).unwrap_or_else(
            || {
                let path =
                    suspects.first().map(|fraction| fraction.docs_path()).unwrap_or_default();
                index_format::Error::new(
                    &path,
                    None,
                    Damage::new(format!("the document {hit} is missing")),
                )
            },
        )
    }

    /// Copies documents out by ID. If several fractions have an ID, any of them may supply it.
    ///
    /// # Errors
    /// Those of [`Self::search`], except that there is no query.
    pub fn fetch(&self, ids: &[Id]) -> Result<Fetched, Error> {
        let left_out = Arc::clone(&self.catalog.left_out);
        let mut documents = vec![None; ids.len()];
        let mut by_id: Vec<usize> = (0..ids.len()).collect();
        by_id.sort_unstable_by_key(|&at| ids[at]);
        let (Some(&oldest), Some(&newest)) = (by_id.first(), by_id.last()) else {
            return Ok(Fetched { left_out, ..Fetched::default() });
        };

        let (_busy, mut failures) = (Busy::begin(), Vec::new());
        let mut fractions = self.catalog.overlapping(&(ids[oldest].mid..=ids[newest].mid));
        fractions.reverse();
        for wave in waves(&fractions) {
            let still_wanted = |fraction: &Fraction| {
                let span = fraction.span();
                let later = &by_id[by_id.partition_point(|&at| ids[at].mid < *span.start())..];
                let within = later.iter().copied().take_while(|&at| ids[at].mid <= *span.end());
                within.filter(|&at| documents[at].is_none()).collect::<Vec<usize>>()
            };
            let asked = wave.iter().map(|fraction| (fraction, still_wanted(fraction)));
            let asked = asked.filter(|(_, wanted)| !wanted.is_empty());
            let answers = side_by_side(asked, |(fraction, wanted)| {
                let wanted_ids: Vec<Id> = wanted.iter().map(|&at| ids[at]).collect();
                let (reader, mut found) = (self.reader(), Vec::with_capacity(wanted.len()));
                let keep = |at: usize, document: &[u8]| found.push((wanted[at], document.to_vec()));
                let view = fraction.index().and_then(|index| index.view(&reader));
                let outcome = view.and_then(|view| view.fetch_each(&wanted_ids, keep));
                (found, outcome.err().map(|error| (error, wanted)))
            });
            for (found, failure) in answers {
                found.into_iter().for_each(|(at, document)| documents[at] = Some(document));
                failures.extend(failure);
            }
        }
        // A damaged fraction was not needed if others had all that it might have held.
        failures.retain(|(_, wanted)| wanted.iter().any(|&at| documents[at].is_none()));
        let skipped: Vec<_> = failures.into_iter().map(|(error, _)| error).collect();
        match skipped.first() {
            Some(error) if !self.skip_damaged => Err(error.clone().into()),
            _ => Ok(Fetched { documents, skipped, left_out }),
        }
    }

    pub(crate) fn reader(&self) -> Reader {
        if self.is_scan { Reader::scan() } else { Reader::new() }
    }
}
