//! The front door: a folder of fractions.

use crate::folder::{Disk, RealDisk};
use crate::store::Store;
use crate::ticker::Ticker;
use crate::{CacheMaintainer, Error, Export, Fetched, Found, Options, Retention, Search, Snapshot};
use index_format::{FractionBuilder, Id};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// How often a read begins again because another process deleted a fraction under it.
const MAX_RETRIES: usize = 16;

/// A folder of sealed fractions. All its methods take `&self`, on any thread.
///
/// Opened for reading, it never changes the folder, which may belong to a running seq-db.
#[derive(Debug)]
pub struct FracManager {
    _poller: Option<Ticker>,
    store: Arc<Store>,
    threads: usize,
    skip_damaged: bool,
}

impl Options {
    /// Opens a folder. Of each sealed fraction, only the info is read.
    pub fn open(self, dir: impl AsRef<Path>) -> Result<FracManager, Error> {
        FracManager::open_on(Arc::new(RealDisk), dir.as_ref(), self)
    }
}

impl FracManager {
    /// Opens a folder for reading, with the default [`Options`].
    pub fn open(dir: impl AsRef<Path>) -> Result<Self, Error> {
        Options::new().open(dir)
    }

    pub(crate) fn open_on(
        disk: Arc<dyn Disk>,
        dir: &Path,
        options: Options,
    ) -> Result<Self, Error> {
        let store = Arc::new(Store::open(disk, dir, &options)?);
        let poller = options.poll.map(|period| {
            let store = Arc::clone(&store);
            Ticker::start("frac-poll", period, move || {
                if let Err(error) = store.refresh() {
                    tracing::warn!(%error, "cannot refresh the store");
                }
            })
        });
        let poller = poller.transpose().map_err(Error::io("start polling", dir))?;
        Ok(Self {
            _poller: poller,
            store,
            threads: options.threads(),
            skip_damaged: options.skip_damaged,
        })
    }

    /// The present state, for several reads that must agree.
    ///
    /// ```no_run
    /// use frac_manager::{FracManager, Query, Search};
    ///
    /// let snapshot = FracManager::open("store")?.snapshot();
    /// let total = |query: &Query| snapshot.search(&Search::new(query).limit(0).with_total(true));
    /// // Both totals are of the same fractions.
    /// let (errors, all) = (total(&Query::term("level", "error"))?, total(&Query::all())?);
    /// println!("{:?} of {:?}", errors.total, all.total);
    /// # Ok::<(), frac_manager::Error>(())
    /// ```
    pub fn snapshot(&self) -> Snapshot {
        Snapshot {
            catalog: self.store.catalog(),
            threads: self.threads,
            skip_damaged: self.skip_damaged,
            is_scan: false,
        }
    }

    /// Searches the present state.
    ///
    /// ```no_run
    /// use frac_manager::{FracManager, Query, Search};
    ///
    /// let (store, query) = (FracManager::open("store")?, Query::term("level", "error"));
    /// let found = store.search(&Search::new(&query).limit(10).with_total(true))?;
    /// println!("the newest {} of {:?}", found.hits.len(), found.total);
    /// # Ok::<(), frac_manager::Error>(())
    /// ```
    pub fn search(&self, search: &Search<'_>) -> Result<Found, Error> {
        self.read(|snapshot| snapshot.search(search), |found| &found.skipped)
    }

    /// Copies documents out of the present state.
    ///
    /// ```no_run
    /// use frac_manager::{FracManager, Query, Search};
    ///
    /// let (store, query) = (FracManager::open("store")?, Query::term("level", "error"));
    /// let ids = store.search(&Search::new(&query))?.ids();
    /// // A document is `None` if its fraction has been deleted since the search.
    /// for document in store.fetch(&ids)?.documents.into_iter().flatten() {
    ///     println!("{}", String::from_utf8_lossy(&document));
    /// }
    /// # Ok::<(), frac_manager::Error>(())
    /// ```
    pub fn fetch(&self, ids: &[Id]) -> Result<Fetched, Error> {
        self.read(|snapshot| snapshot.fetch(ids), |fetched| &fetched.skipped)
    }

    /// Searches, and copies out each hit's document from the same state.
    ///
    /// ```no_run
    /// use frac_manager::{FracManager, Query, Search};
    ///
    /// let (store, query) = (FracManager::open("store")?, Query::term("level", "error"));
    /// let (found, documents) = store.search_and_fetch(&Search::new(&query).limit(10))?;
    /// for (hit, document) in found.hits.iter().zip(documents) {
    ///     println!("{hit}: {}", String::from_utf8_lossy(&document));
    /// }
    /// # Ok::<(), frac_manager::Error>(())
    /// ```
    pub fn search_and_fetch(&self, search: &Search<'_>) -> Result<(Found, Vec<Vec<u8>>), Error> {
        self.read(|snapshot| snapshot.search_and_fetch(search), |(found, _)| &found.skipped)
    }

    /// Goes through a search's hits and their documents, in memory that does not grow with their
    /// number or size. Set the search's limit to `usize::MAX` for all of them.
    ///
    /// What it reads is cached only in free space. Where fractions overlap in time, it holds up to a
    /// block of each, and charges the budget for all but 8 MiB of that until it ends or is dropped.
    /// If another process deletes a fraction meanwhile, it goes on, and [says so](Export::deleted).
    ///
    /// ```no_run
    /// use frac_manager::{FracManager, Query, Search};
    /// use std::io::Write;
    ///
    /// let (store, query) = (FracManager::open("store")?, Query::term("level", "error"));
    /// let mut out = std::io::stdout().lock();
    /// for found in store.export(&Search::new(&query).limit(usize::MAX)) {
    ///     let (_hit, document) = found?;
    ///     out.write_all(&document)?;
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn export<'a>(&'a self, search: &Search<'a>) -> Export<'a> {
        Export::new(self, search)
    }

    /// Lists the folder again, to follow another process. Says whether fractions came or went,
    /// their skip masks changed, or an [active](Options::active) one grew.
    pub fn refresh(&self) -> Result<bool, Error> {
        self.store.refresh()
    }

    /// Writes a new fraction and returns its name. Searches see all of it or none, and it is
    /// durable on return. After an error the store is as it was.
    ///
    /// ```no_run
    /// use frac_manager::Options;
    /// use frac_manager::index_format::{FractionBuilder, Id, Mid, Rid};
    ///
    /// let mut builder = FractionBuilder::new();
    /// builder.push(Id { mid: Mid::now(), rid: Rid(1) }, b"{}").expect("a small document");
    /// let name = Options::new().writable(true).open("store")?.seal(&builder)?;
    /// # Ok::<(), frac_manager::Error>(())
    /// ```
    pub fn seal(&self, builder: &FractionBuilder) -> Result<String, Error> {
        self.store.seal(builder)
    }

    /// Keeps the YAML of a mapping in the folder, in place of any earlier one, under a name that
    /// seq-db ignores. It is durable on return. The store itself makes no use of it.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// let store = frac_manager::Options::new().writable(true).open(&dir)?;
    /// let yaml = b"mapping-list: [{name: message, type: text}]";
    /// store.keep_mapping(yaml)?;
    /// assert_eq!(std::fs::read(store.mapping_path())?, yaml);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn keep_mapping(&self, yaml: &[u8]) -> Result<(), Error> {
        self.store.keep_mapping(yaml)
    }

    /// The file in which a mapping is [kept](Self::keep_mapping). It does not exist until one is.
    pub fn mapping_path(&self) -> PathBuf {
        self.store.context.folder.mapping_path()
    }

    /// Deletes a fraction. Searches under way finish first with it, and then its files go.
    ///
    /// One of format version 3 or later is refused: see [`Retention::later_formats`].
    pub fn delete(&self, name: &str) -> Result<(), Error> {
        self.store.delete(name)
    }

    /// Deletes what the retention does not keep, oldest first, and returns the names.
    ///
    /// ```no_run
    /// use frac_manager::{Options, Retention};
    ///
    /// let store = Options::new().writable(true).open("store")?;
    /// let deleted = store.retain(Retention::new().max_bytes(50 << 30))?;
    /// # Ok::<(), frac_manager::Error>(())
    /// ```
    pub fn retain(&self, retention: Retention) -> Result<Vec<String>, Error> {
        self.store.retain(retention)
    }

    /// The caches' owner, which leads to their metrics and their budget.
    pub fn cache(&self) -> &CacheMaintainer {
        &self.store.context.maintainer
    }

    pub(crate) fn read<T>(
        &self,
        read: impl Fn(&Snapshot) -> Result<T, Error>,
        skipped: impl Fn(&T) -> &[index_format::Error],
    ) -> Result<T, Error> {
        for _ in 0..MAX_RETRIES {
            let snapshot = self.snapshot();
            let result = read(&snapshot);
            let lost_a_file = match &result {
                Ok(answer) => skipped(answer).iter().any(index_format::Error::is_not_found),
                Err(error) => {
                    matches!(error, Error::Search(sealed_index::Error::File(error)) if error.is_not_found())
                }
            };
            if !lost_a_file {
                return result;
            }
            // Another thread may have refreshed already.
            let is_outdated = !Arc::ptr_eq(&snapshot.catalog, &self.store.catalog());
            if is_outdated {
                continue;
            }
            let has_changed = self.refresh()?;
            if !has_changed {
                return result;
            }
        }
        read(&self.snapshot())
    }
}
