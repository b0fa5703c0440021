//! All the documents of a search, merged from one cursor for each fraction that overlaps the others.

use crate::catalog::Catalog;
use crate::read_ahead::ReadAhead;
use crate::waves::{GrowingWaves, side_by_side};
use crate::{Error, FracManager, Fraction, Hit, Order, Search, Unsealed};
use index_format::Id;
use sealed_index::Cursor;
use std::collections::BTreeMap;
use std::sync::Arc;

/// The hits of a search with their documents, in order. See [`FracManager::export`].
///
/// It ends after its first error. An ID names one document: if several fractions have it, it comes
/// once, from any of them.
#[derive(Debug)]
pub struct Export<'a> {
    store: &'a FracManager,
    /// Its limit is what is left of the caller's.
    search: Search<'a>,
    catalog: Arc<Catalog>,
    /// Those that have not been opened, with the next to open last.
    waiting: Vec<Arc<Fraction>>,
    /// By the next ID of each, and a serial number, since two fractions may have one ID.
    open: BTreeMap<(Id, u64), Source<'a>>,
    serial: u64,
    last_id: Option<Id>,
    has_restarted: bool,
    read_ahead: ReadAhead,
    waves: GrowingWaves,
    skipped: Vec<index_format::Error>,
    deleted: Vec<String>,
}

#[derive(Debug)]
struct Source<'a> {
    fraction: Arc<Fraction>,
    cursor: Cursor<'a>,
    /// What the read-ahead has counted for it.
    held_bytes: usize,
}

/// What one turn of a source gave.
struct Step {
    found: Option<(Hit, Vec<u8>)>,
    next_id: Option<Id>,
}

impl<'a> Export<'a> {
    pub(crate) fn new(store: &'a FracManager, search: &Search<'a>) -> Self {
        let mut export = Self {
            store,
            search: search.clone(),
            catalog: Arc::default(),
            waiting: Vec::new(),
            open: BTreeMap::new(),
            serial: 0,
            last_id: None,
            has_restarted: false,
            read_ahead: ReadAhead::new(store.cache()),
            waves: GrowingWaves::new(),
            skipped: Vec::new(),
            deleted: Vec::new(),
        };
        export.start();
        export
    }

    /// Why each fraction that was [skipped](crate::Options::skip_damaged) so far could not be read.
    /// Some of its documents may have come before that.
    pub fn skipped(&self) -> &[index_format::Error] {
        &self.skipped
    }

    /// The fractions that another process deleted before they had been read to the end. Their
    /// remaining documents are missing, unless a compaction moved them to another fraction.
    pub fn deleted(&self) -> &[String] {
        &self.deleted
    }

    /// See [`Found::left_out`](crate::Found::left_out).
    pub fn left_out(&self) -> &[Unsealed] {
        &self.catalog.left_out
    }

    /// Starts on the store's present state, from the time of the last hit.
    fn start(&mut self) {
        let (from, to) = self.search.span.clone().into_inner();
        // A hit's time may have been rounded down to before the start.
        let last = self.last_id.map(|id| id.mid.max(from));
        self.search.span = match (last, self.search.order) {
            (None, _) => from..=to,
            (Some(last), Order::Descending) => from..=last,
            (Some(last), Order::Ascending) => last..=to,
        };
        self.catalog = self.store.snapshot().catalog;
        let overlapping = self.catalog.overlapping(&self.search.span);
        self.waiting = overlapping.into_iter().cloned().collect();
        match self.search.order {
            Order::Descending => self.waiting.sort_by_key(|fraction| *fraction.span().end()),
            Order::Ascending => self.waiting.reverse(),
        }
        self.open.clear();
        self.read_ahead.clear();
    }

    fn advance(&mut self) -> Result<Option<(Hit, Vec<u8>)>, Error> {
        self.search.query.check_depth()?;
        while self.search.limit > 0 {
            let (mut source, is_due) = match self.next_to_open() {
                Some(fraction) if fraction.is_remote() => {
                    self.open_wave(fraction)?;
                    continue;
                }
                Some(fraction) => (self.new_source(fraction), false),
                None => match self.pop_next() {
                    Some(source) => (source, true),
                    None => break,
                },
            };
            match self.step(&mut source, is_due) {
                Ok(Step { found, next_id }) => {
                    self.put_back(source, next_id);
                    if let Some((hit, document)) = found.filter(|(hit, _)| self.is_new(hit.id)) {
                        self.last_id = Some(hit.id);
                        self.search.limit -= 1;
                        return Ok(Some((hit, document)));
                    }
                }
                Err(error) => {
                    let fraction = Arc::clone(&source.fraction);
                    self.put_back(source, None);
                    self.recover(&fraction, error)?;
                }
            }
        }
        Ok(None)
    }

    /// A fraction that may have a hit before those of the open ones.
    fn next_to_open(&mut self) -> Option<Arc<Fraction>> {
        let (order, open) = (self.search.order, &self.open);
        self.waiting.pop_if(|fraction| match order {
            Order::Descending => open
                .last_key_value()
                .is_none_or(|((next, _), _)| *fraction.span().end() >= next.mid),
            Order::Ascending => open
                .first_key_value()
                .is_none_or(|((next, _), _)| *fraction.span().start() <= next.mid),
        })
    }

    /// Opens a remote fraction that is due, and beside it the next few, which may well be due soon.
    fn open_wave(&mut self, due: Arc<Fraction>) -> Result<(), Error> {
        let next = std::iter::from_fn(|| self.waiting.pop_if(|fraction| fraction.is_remote()));
        let wave: Vec<_> = [due].into_iter().chain(next).take(self.waves.next_size()).collect();
        let read_ahead = self.read_ahead.share(self.open.len() + wave.len());
        let sources = wave.into_iter().map(|fraction| self.new_source(fraction));
        let opened = side_by_side(sources, |mut source| {
            source.cursor.set_read_ahead(read_ahead);
            let index = source.fraction.index().map_err(Into::into);
            (index.and_then(|index| source.cursor.peek(index)), source)
        });
        for (at, (next_id, source)) in opened.into_iter().enumerate().rev() {
            match next_id {
                Ok(next_id) => self.put_back(source, next_id),
                Err(error) if at == 0 => self.recover(&source.fraction, error)?,
                // Its failure counts only if its turn comes.
                Err(_) => self.waiting.push(source.fraction),
            }
        }
        Ok(())
    }

    fn new_source(&self, fraction: Arc<Fraction>) -> Source<'a> {
        // Hits at the time of a restart come again, and must not use up the limit.
        let limit = if self.has_restarted { usize::MAX } else { self.search.limit };
        Source { fraction, cursor: Cursor::new(&self.search.clone().limit(limit)), held_bytes: 0 }
    }

    fn pop_next(&mut self) -> Option<Source<'a>> {
        let next = match self.search.order {
            Order::Descending => self.open.pop_last(),
            Order::Ascending => self.open.pop_first(),
        };
        next.map(|(_, source)| source)
    }

    /// Takes a source's next document if it is due, and finds the ID after that.
    fn step(&self, source: &mut Source<'a>, is_due: bool) -> Result<Step, sealed_index::Error> {
        let (index, version) = (source.fraction.index()?, source.fraction.info()?.version);
        source.cursor.set_read_ahead(self.read_ahead.share(self.open.len() + 1));
        let found = if is_due { source.cursor.next(index)? } else { None };
        let found = found.map(|(id, document)| (Hit { id, version }, document));
        Ok(Step { found, next_id: source.cursor.peek(index)? })
    }

    fn put_back(&mut self, mut source: Source<'a>, next_id: Option<Id>) {
        let Some(next_id) = next_id else { return self.read_ahead.count(source.held_bytes, 0) };
        self.read_ahead.fit(&mut source.cursor, &mut source.held_bytes, self.open.len() + 1);
        self.serial += 1;
        self.open.insert((next_id, self.serial), source);
    }

    fn is_new(&self, id: Id) -> bool {
        self.last_id.is_none_or(|last| match self.search.order {
            Order::Descending => id < last,
            Order::Ascending => id > last,
        })
    }

    /// Goes on without a fraction that cannot be read, if that is allowed.
    fn recover(
        &mut self,
        fraction: &Arc<Fraction>,
        error: sealed_index::Error,
    ) -> Result<(), Error> {
        let sealed_index::Error::File(error) = error else { return Err(error.into()) };
        if error.is_not_found() {
            self.store.refresh()?;
            let present = self.store.snapshot().catalog;
            let is_gone = |fraction: &Fraction| present.position(fraction.name()).is_err();
            let successor = present.position(fraction.name()).map(|at| &present.fractions[at]);
            if !successor.is_ok_and(|successor| successor.reads_like(fraction)) {
                let open = self.open.values().map(|source| &source.fraction);
                let unfinished = open.chain(&self.waiting).chain([fraction]);
                let gone = unfinished.filter(|fraction| is_gone(fraction));
                self.deleted.extend(gone.map(|fraction| fraction.name().to_owned()));
                self.deleted.sort();
                self.has_restarted = true;
                self.start();
                return Ok(());
            }
        }
        if !self.store.snapshot().skip_damaged {
            return Err(error.into());
        }
        self.skipped.push(error);
        Ok(())
    }
}

impl Iterator for Export<'_> {
    type Item = Result<(Hit, Vec<u8>), Error>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.advance().transpose();
        if !matches!(next, Some(Ok(_))) {
            self.search.limit = 0;
            self.open.clear();
            self.read_ahead.clear();
        }
        next
    }
}
