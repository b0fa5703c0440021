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
///
/// ```
/// # use frac_manager::index_format::{FractionBuilder, Id};
/// # let (dir, mut logs) = (tempfile::tempdir()?, FractionBuilder::new());
/// # logs.push(Id::default(), b"{}")?;
/// # frac_manager::Options::new().writable(true).open(&dir)?.seal(&logs)?;
/// use frac_manager::{Error, FracManager, Query, Search};
///
/// let store = FracManager::open(&dir)?;
/// assert_eq!(store.search(&Search::new(&Query::all()))?.hits.len(), 1);
/// assert!(matches!(store.seal(&logs), Err(Error::ReadOnly(_))));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct FracManager {
    _poller: Option<Ticker>,
    store: Arc<Store>,
    threads: usize,
    skip_damaged: bool,
}

impl Options {
    /// Opens a folder. Of each sealed fraction, only the info is read.
    ///
    /// # Errors
    /// [`Error::Io`] if the folder cannot be listed or, for writing, made and cleared, or if the
    /// polling thread cannot be started. [`Error::Locked`] if another writer has it. A damaged fraction
    /// is no error until it is read.
    pub fn open(self, dir: impl AsRef<Path>) -> Result<FracManager, Error> {
        FracManager::open_on(Arc::new(RealDisk), dir.as_ref(), self)
    }
}

impl FracManager {
    /// Opens a folder for reading, with the default [`Options`].
    ///
    /// # Errors
    /// [`Error::Io`] if the folder cannot be listed.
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
    /// ```
    /// # use frac_manager::index_format::{FractionBuilder, Id};
    /// # let (dir, mut logs) = (tempfile::tempdir()?, FractionBuilder::new());
    /// # logs.push(Id::default(), b"{}")?;
    /// # let store = frac_manager::Options::new().writable(true).open(&dir)?;
    /// use frac_manager::{Query, Search};
    ///
    /// let before = store.snapshot();
    /// store.seal(&logs)?;
    ///
    /// let all = Query::all();
    /// assert!(before.search(&Search::new(&all))?.hits.is_empty());
    /// assert_eq!(store.search(&Search::new(&all))?.hits.len(), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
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
    /// // The store has errors at 10 and 70 seconds.
    /// let errors = Query::term("level", "error");
    /// let found = store.search(&Search::new(&errors).limit(1).with_total(true))?;
    /// assert_eq!((found.hits[0].id.mid.as_millis(), found.total), (70_000, Some(2)));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Search`] if the query is nested too deeply, or if a fraction cannot be read and
    /// [`Options::skip_damaged`] is off. [`Error::Io`] if a file has gone, and the folder cannot be
    /// listed again.
    pub fn search(&self, search: &Search<'_>) -> Result<Found, Error> {
        self.read(|snapshot| snapshot.search(search), |found| &found.skipped)
    }

    /// Copies documents out of the present state.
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
    /// let mut ids = store.search(&Search::new(&Query::term("level", "info")))?.ids();
    /// ids.push(Id { mid: Mid::now(), rid: Rid(404) });
    /// assert_eq!(store.fetch(&ids)?.documents, [Some(b"info".to_vec()), None]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// Those of [`Self::search`], except that there is no query.
    pub fn fetch(&self, ids: &[Id]) -> Result<Fetched, Error> {
        self.read(|snapshot| snapshot.fetch(ids), |fetched| &fetched.skipped)
    }

    /// Searches, and copies out each hit's document from the same state.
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
    /// use frac_manager::{Order, Query, Search};
    ///
    /// let all = Query::all();
    /// let (found, documents) = store.search_and_fetch(&Search::new(&all).order(Order::Ascending))?;
    /// assert_eq!((found.hits[1].id.mid.as_millis(), &documents[1][..]), (20_000, &b"info"[..]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// Those of [`Self::search`].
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
    /// let mut out = Vec::new();
    /// for found in store.export(&Search::new(&Query::all()).limit(usize::MAX)) {
    ///     let (_hit, document) = found?;
    ///     out.extend(document);
    ///     out.push(b'\n');
    /// }
    /// assert_eq!(out, b"error\ninfo\nerror\n");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn export<'a>(&'a self, search: &Search<'a>) -> Export<'a> {
        Export::new(self, search)
    }

    /// Lists the folder again, to follow another process. Says whether fractions came or went,
    /// their skip masks changed, or an [active](Options::active) one grew.
    ///
    /// ```
    /// # use frac_manager::index_format::{FractionBuilder, Id};
    /// # let (dir, mut logs) = (tempfile::tempdir()?, FractionBuilder::new());
    /// # logs.push(Id::default(), b"{}")?;
    /// # let writer = frac_manager::Options::new().writable(true).open(&dir)?;
    /// let follower = frac_manager::FracManager::open(&dir)?;
    /// writer.seal(&logs)?;
    /// assert!(follower.refresh()?);
    /// assert_eq!(follower.snapshot().fractions().len(), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Io`] if the folder, or that of its skip masks, cannot be listed.
    pub fn refresh(&self) -> Result<bool, Error> {
        self.store.refresh()
    }

    /// Writes a new fraction and returns its name. Searches see all of it or none, and it is
    /// durable on return. After an error the store is as it was.
    ///
    /// ```
    /// use frac_manager::Options;
    /// use frac_manager::index_format::{FractionBuilder, Id, Mid, Rid};
    ///
    /// # let dir = tempfile::tempdir()?;
    /// let mut builder = FractionBuilder::new();
    /// builder.push(Id { mid: Mid::now(), rid: Rid(1) }, b"{}")?;
    /// let name = Options::new().writable(true).open(&dir)?.seal(&builder)?;
    /// assert!(dir.path().join(format!("{name}.index")).exists());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::ReadOnly`], or [`Error::Io`] if the builder has no document or the files cannot be written.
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
    ///
    /// # Errors
    /// [`Error::ReadOnly`], or [`Error::Io`] if the file cannot be written.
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
    ///
    /// ```
    /// # use frac_manager::index_format::{FractionBuilder, Id};
    /// # let (dir, mut logs) = (tempfile::tempdir()?, FractionBuilder::new());
    /// # logs.push(Id::default(), b"{}")?;
    /// # let store = frac_manager::Options::new().writable(true).open(&dir)?;
    /// let name = store.seal(&logs)?;
    /// store.delete(&name)?;
    /// assert_eq!(store.snapshot().fractions().len(), 0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::ReadOnly`], [`Error::NoSuchFraction`], [`Error::LaterLayout`] for such a version, or
    /// [`Error::Io`] if the file system refuses.
    pub fn delete(&self, name: &str) -> Result<(), Error> {
        self.store.delete(name)
    }

    /// Deletes what the retention does not keep, oldest first, and returns the names.
    ///
    /// ```
    /// # use frac_manager::index_format::{FractionBuilder, Id};
    /// # let (dir, mut logs) = (tempfile::tempdir()?, FractionBuilder::new());
    /// # logs.push(Id::default(), b"{}")?;
    /// # let store = frac_manager::Options::new().writable(true).open(&dir)?;
    /// use frac_manager::Retention;
    ///
    /// let from_1970 = store.seal(&logs)?;
    /// let week = std::time::Duration::from_secs(7 * 24 * 3600);
    /// assert_eq!(store.retain(Retention::new().max_age(week))?, [from_1970]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::ReadOnly`], or [`Error::Io`] if the file system refuses.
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
