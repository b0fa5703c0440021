//! One fraction of a store. Until it is searched, a sealed one is little more than a name.

use crate::active::Active;
use crate::folder::{FileSet, Folder, Listed, Masks, State, Suffix};
use crate::lazy_files::LazyFiles;
use crate::remote::RemoteFiles;
use crate::{CacheMaintainer, UnsealedState};
use cache_core::Layer;
use index_format::{Access, Damage, Error, ErrorKind, Info, Lid, Mid, Source};
use sealed_index::{Files, SealedIndex};
use std::fmt;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

/// What the fractions of a store have in common.
#[derive(Debug)]
pub(crate) struct Context {
    pub(crate) folder: Folder,
    pub(crate) maintainer: CacheMaintainer,
    pub(crate) access: Access,
    /// Open files are entries of size one in a budget of their own, which is what caps them.
    pub(crate) open_files: Layer,
}

/// A fraction that is searched, healthy or not. It is sealed and in the folder, unless the
/// [`Options`](crate::Options) ask for active or remote ones too.
///
/// ```
/// # use frac_manager::index_format::{FractionBuilder, Id};
/// # let (dir, mut logs) = (tempfile::tempdir()?, FractionBuilder::new());
/// # logs.push(Id::default(), b"{}")?;
/// # let store = frac_manager::Options::new().writable(true).open(&dir)?;
/// let name = store.seal(&logs)?;
/// let snapshot = store.snapshot();
/// let fraction = snapshot.fractions().next().unwrap();
/// assert_eq!((fraction.name(), fraction.info()?.lids), (&*name, 1));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Fraction {
    context: Arc<Context>,
    name: String,
    pub(crate) files: FileSet,
    masks: Masks,
    origin: Origin,
    disk_bytes: u64,
    info: Result<Info, Error>,
    span: RangeInclusive<Mid>,
    index: OnceLock<Box<SealedIndex>>,
    /// The files to remove once no search holds it.
    pub(crate) condemned: OnceLock<FileSet>,
}

/// Where a fraction's index is.
enum Origin {
    Folder,
    /// In memory, unless it could not be made.
    Active(Option<Arc<Active>>),
    /// In a bucket. Its objects are not known unless its info is.
    Remote(Option<Arc<RemoteFiles>>),
}

impl Fraction {
    pub(crate) fn open(context: &Arc<Context>, name: String, listed: Listed, masks: Masks) -> Self {
        let (files, path) = (listed.files, |suffix| context.folder.path(&name, suffix));
        let head = Source::open(&path(files.head()), Access::Read);
        let stored = head.as_ref().map_err(Error::clone).and_then(Info::read);
        let salvaged = stored.clone().ok().or_else(|| Info::salvage(head.as_ref().ok()?));
        let info = match (listed.state, stored) {
            // Such a version need not have the files that we know.
            (_, Err(error)) if matches!(error.kind(), ErrorKind::UnsupportedVersion(_)) => {
                Err(error)
            }
            (State::Incomplete(lost), _) => {
                Err(Error::new(&path(lost), None, missing(lost, files)))
            }
            (_, stored) => stored,
        };
        let mut fraction = Self::new(context, name, files, masks, Origin::Folder, info);
        fraction.span = span_of(salvaged.as_ref());
        fraction
    }

    /// Indexes an active fraction, if it has any documents.
    pub(crate) fn open_active(
        context: &Arc<Context>,
        name: &str,
        files: FileSet,
        masks: Masks,
    ) -> Option<Self> {
        let active = Active::open(context, name, files, &masks).transpose()?.map(Arc::new);
        let info = active.clone().and_then(|active| Info::read(&*active.index()?));
        Some(Self::new(context, name.to_owned(), files, masks, Origin::Active(active.ok()), info))
    }

    pub(crate) fn remote(
        context: &Arc<Context>,
        name: String,
        files: FileSet,
        masks: Masks,
        described: Result<(Info, RemoteFiles), Error>,
    ) -> Self {
        let (info, objects) = match described {
            Ok((info, objects)) => (Ok(info), Some(Arc::new(objects))),
            Err(error) => (Err(error), None),
        };
        Self::new(context, name, files, masks, Origin::Remote(objects), info)
    }

    fn new(
        context: &Arc<Context>,
        name: String,
        files: FileSet,
        masks: Masks,
        origin: Origin,
        info: Result<Info, Error>,
    ) -> Self {
        Self {
            context: Arc::clone(context),
            disk_bytes: disk_bytes(&context.folder, &name, files),
            name,
            files,
            masks,
            origin,
            span: span_of(info.as_ref().ok()),
            info,
            index: OnceLock::new(),
            condemned: OnceLock::new(),
        }
    }

    /// Its files' name without a suffix. Names sort by creation time.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its description.
    ///
    /// # Errors
    /// If that could not be read when the fraction was listed.
    pub fn info(&self) -> Result<&Info, Error> {
        self.info.as_ref().map_err(Error::clone)
    }

    /// The size of all its files in the folder.
    pub fn disk_bytes(&self) -> u64 {
        self.disk_bytes
    }

    /// Its documents file. For a remote fraction this may take a request, and is the name of its
    /// object, or its marker if that cannot be found.
    pub fn docs_path(&self) -> PathBuf {
        let path = |suffix| self.context.folder.path(&self.name, suffix);
        match self.origin {
            Origin::Folder => path(self.files.docs()),
            // It may have the `.sdocs` of a sealing that is under way.
            Origin::Active(_) => path(Suffix::Docs),
            Origin::Remote(_) => match self.sources().docs() {
                Ok(docs) => docs.path().to_owned(),
                Err(_) => path(self.files.marker()),
            },
        }
    }

    /// The size of its documents file.
    ///
    /// # Errors
    /// If its description cannot be read, or that file cannot be opened.
    pub fn docs_bytes(&self) -> Result<u64, Error> {
        self.info()?;
        Ok(self.sources().docs()?.size())
    }

    /// Whether its documents are stored in the order of their IDs.
    pub fn is_sorted(&self) -> bool {
        self.docs_path().extension().is_some_and(|suffix| suffix == Suffix::Sdocs.as_str())
    }

    /// Whether it is read from [object storage](crate::Options::bucket).
    pub fn is_remote(&self) -> bool {
        matches!(self.origin, Origin::Remote(_))
    }

    /// Whether seq-db has yet to seal it. It then has the documents of the last refresh.
    pub fn is_active(&self) -> bool {
        matches!(self.origin, Origin::Active(_))
    }

    /// The damage for which some bulks of an active fraction are left out, as seq-db too would leave
    /// them out. Unless this is empty, results may be partial.
    pub fn log_faults(&self) -> &[Error] {
        self.active().map_or(&[], |active| active.faults())
    }

    /// Whether seq-db has yet to apply a skip mask to it, so that documents which the mask will
    /// hide still show.
    pub fn has_queued_mask(&self) -> bool {
        self.masks.is_queued()
    }

    /// Its index and caches, made on first use.
    ///
    /// # Errors
    /// If its description cannot be read.
    pub fn index(&self) -> Result<&SealedIndex, Error> {
        self.info()?;
        Ok(self.index.get_or_init(|| Box::new(self.new_index())))
    }

    /// Decodes and cross-checks all of it, and returns each fault.
    ///
    /// ```
    /// # use frac_manager::index_format::{FractionBuilder, Id};
    /// # let (dir, mut logs) = (tempfile::tempdir()?, FractionBuilder::new());
    /// # logs.push(Id::default(), b"{}")?;
    /// # let store = frac_manager::Options::new().writable(true).open(&dir)?;
    /// # store.seal(&logs)?;
    /// for fraction in store.snapshot().fractions() {
    ///     assert!(fraction.verify().is_empty(), "{} is damaged", fraction.name());
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn verify(&self) -> Vec<Error> {
        let mut faults = self.log_faults().to_vec();
        if let Origin::Remote(Some(objects)) = &self.origin {
            objects.forget();
            faults.extend(self.check_copied_info());
        }
        faults.extend(self.index().map_or_else(|fault| vec![fault], SealedIndex::verify));
        faults
    }

    /// The times that it may hold: all of them, if not even that can be read.
    pub(crate) fn span(&self) -> RangeInclusive<Mid> {
        self.span.clone()
    }

    /// Whether its files are ours to delete.
    pub(crate) fn is_sealed_here(&self) -> bool {
        matches!(self.origin, Origin::Folder)
    }

    /// Whether opening it again would give the same.
    pub(crate) fn is_current(&self, listed: Listed, masks: &Masks) -> bool {
        // Another fraction's plan may change the state, and leave the files as they are.
        let state = match self.origin {
            Origin::Folder => State::Sealed,
            Origin::Active(_) => State::Unsealed(UnsealedState::Active),
            Origin::Remote(_) => State::Unsealed(UnsealedState::Remote),
        };
        listed == Listed { files: self.files, state }
            && self.masks == *masks
            && self.info.is_ok()
            && self.active().is_none_or(|active| active.is_current())
    }

    /// Whether a read of either gives the same answers.
    pub(crate) fn reads_like(&self, other: &Self) -> bool {
        let lids = |fraction: &Self| fraction.info.as_ref().ok().map(|info| info.lids);
        let has_same_origin = match (&self.origin, &other.origin) {
            (Origin::Folder, Origin::Folder) | (Origin::Remote(_), Origin::Remote(_)) => true,
            (Origin::Active(_), Origin::Active(_)) => lids(self) == lids(other),
            _ => false,
        };
        self.name == other.name && self.masks == other.masks && has_same_origin
    }

    /// Whether its files went between the listing and the reading of its info.
    pub(crate) fn has_vanished(&self) -> bool {
        let is_broken_link = |error: &Error| error.path().is_symlink();
        // The marker goes before the objects, so an object that is missing behind it is damage.
        let is_still_listed = || {
            self.is_remote() && self.context.folder.path(&self.name, self.files.marker()).exists()
        };
        self.info.as_ref().is_err_and(|error| error.is_not_found() && !is_broken_link(error))
            && !is_still_listed()
    }

    /// Closes its files and, if it is condemned, removes them.
    pub(crate) fn purge(&mut self) -> Result<(), crate::Error> {
        self.index.take();
        let folder = &self.context.folder;
        self.condemned.take().map_or(Ok(()), |files| folder.purge_dead(&self.name, files))
    }

    fn active(&self) -> Option<&Arc<Active>> {
        if let Origin::Active(active) = &self.origin { active.as_ref() } else { None }
    }

    /// Searches pass over a remote fraction by the folder's copy of its info, which may be wrong.
    fn check_copied_info(&self) -> Option<Error> {
        let key = |info: &Info| (info.version, info.lids, info.from, info.to);
        let own = Info::read(&*self.sources().index().ok()?).ok()?;
        let problem = "the copy of the info differs from the one in the bucket; it is from this marker, `.frac-cache` or a disk cache";
        let marker = self.context.folder.path(&self.name, self.files.marker());
        (key(&own) != key(self.info().ok()?))
            .then(|| Error::new(&marker, None, Damage::new(problem)))
    }

    fn sources(&self) -> Arc<dyn Files> {
        match &self.origin {
            Origin::Active(Some(active)) => active.clone(),
            Origin::Remote(Some(objects)) => objects.clone(),
            _ => Arc::new(LazyFiles::new(&self.context, &self.name, self.files)),
        }
    }

    fn new_index(&self) -> SealedIndex {
        let index = SealedIndex::with_files(self.sources(), self.context.maintainer.new_cache());
        let masks = self.masks.clone();
        match self.active().cloned() {
            _ if !masks.hide_any() => index,
            // A mask may list documents of a bulk that the log has since lost.
            Some(active) => index.hiding(move |_| Ok(active.renumber(masks.read(Lid(u32::MAX))?))),
            None => index.hiding(move |last| masks.read(last)),
        }
    }
}

impl Drop for Fraction {
    fn drop(&mut self) {
        if let Err(error) = self.purge() {
            tracing::warn!(%error, "deleted files stay until the store is next opened");
        }
    }
}

impl fmt::Debug for Fraction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fraction")
            .field("name", &self.name)
            .field("info", &self.info)
            .finish_non_exhaustive()
    }
}

pub(crate) fn disk_bytes(folder: &Folder, name: &str, files: FileSet) -> u64 {
    files
        .iter()
        .filter_map(|suffix| folder.path(name, suffix).metadata().ok())
        .map(|file| file.len())
        .sum()
}

fn span_of(info: Option<&Info>) -> RangeInclusive<Mid> {
    info.map_or(Mid(0)..=Mid::MAX, |info| info.from..=info.to)
}

fn missing(lost: Suffix, files: FileSet) -> Damage {
    match lost.temporary().filter(|&temporary| files.has(temporary)) {
        Some(temporary) => Damage::new(format!(
            "the file is missing, and `.{}` was never renamed to it",
            temporary.as_str()
        )),
        None if lost == Suffix::Docs => {
            Damage::new("the file is missing, and there is no `.sdocs` in its place")
        }
        None => Damage::new("the file is missing"),
    }
}
