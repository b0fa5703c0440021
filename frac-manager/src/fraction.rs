//! One sealed fraction of a store. Until it is searched, it is little more than a name.

use crate::CacheMaintainer;
use crate::folder::{FileSet, Folder, Listed, Masks, State, Suffix};
use crate::lazy_files::LazyFiles;
use cache_core::Layer;
use index_format::{Access, Damage, Error, ErrorKind, Info, Mid, Source};
use sealed_index::SealedIndex;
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

/// A sealed fraction, healthy or not.
pub struct Fraction {
    context: Arc<Context>,
    name: String,
    pub(crate) files: FileSet,
    masks: Masks,
    disk_bytes: u64,
    info: Result<Info, Error>,
    span: RangeInclusive<Mid>,
    index: OnceLock<Box<SealedIndex>>,
    /// The files to remove once no search holds it.
    pub(crate) condemned: OnceLock<FileSet>,
}

impl Fraction {
    pub(crate) fn open(context: &Arc<Context>, name: String, listed: Listed, masks: Masks) -> Self {
        let (files, path) = (listed.files, |suffix| context.folder.path(&name, suffix));
        let head = Source::open(&path(files.head()), Access::Read);
        let stored = head.as_ref().map_err(Error::clone).and_then(Info::read);
        let salvaged = stored.clone().ok().or_else(|| Info::salvage(head.as_ref().ok()?));
        let span = salvaged.map_or(Mid(0)..=Mid::MAX, |info| info.from..=info.to);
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
        let disk_bytes = disk_bytes(&context.folder, &name, files);
        Self {
            context: Arc::clone(context),
            name,
            files,
            masks,
            disk_bytes,
            info,
            span,
            index: OnceLock::new(),
            condemned: OnceLock::new(),
        }
    }

    /// Its files' name without a suffix. Names sort by creation time.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its description, or why that cannot be read.
    pub fn info(&self) -> Result<&Info, Error> {
        self.info.as_ref().map_err(Error::clone)
    }

    /// The size of all its files.
    pub fn disk_bytes(&self) -> u64 {
        self.disk_bytes
    }

    /// Its documents file.
    pub fn docs_path(&self) -> PathBuf {
        self.context.folder.path(&self.name, self.files.docs())
    }

    /// Whether its documents are stored in the order of their IDs.
    pub fn is_sorted(&self) -> bool {
        self.files.docs() == Suffix::Sdocs
    }

    /// Whether seq-db has yet to apply a skip mask to it, so that documents which the mask will
    /// hide still show.
    pub fn has_queued_mask(&self) -> bool {
        self.masks.is_queued()
    }

    /// Its index and caches, made on first use.
    pub fn index(&self) -> Result<&SealedIndex, Error> {
        self.info()?;
        Ok(self.index.get_or_init(|| {
            let files = LazyFiles::new(&self.context, &self.name, self.files);
            let index =
                SealedIndex::with_files(Arc::new(files), self.context.maintainer.new_cache());
            let masks = self.masks.clone();
            Box::new(if masks.hide_any() {
                index.hiding(move |last| masks.read(last))
            } else {
                index
            })
        }))
    }

    /// Decodes and cross-checks all of it, and returns each fault.
    ///
    /// ```no_run
    /// for fraction in frac_manager::FracManager::open("store")?.snapshot().fractions() {
    ///     for fault in fraction.verify() {
    ///         println!("{fault}");
    ///     }
    /// }
    /// # Ok::<(), frac_manager::Error>(())
    /// ```
    pub fn verify(&self) -> Vec<Error> {
        self.index().map_or_else(|fault| vec![fault], SealedIndex::verify)
    }

    /// The times that it may hold: all of them, if not even that can be read.
    pub(crate) fn span(&self) -> RangeInclusive<Mid> {
        self.span.clone()
    }

    /// Whether opening it again would give the same.
    pub(crate) fn is_current(&self, listed: Listed, masks: &Masks) -> bool {
        self.files == listed.files && self.masks == *masks && self.info.is_ok()
    }

    /// Whether a read of either gives the same answers.
    pub(crate) fn reads_like(&self, other: &Self) -> bool {
        self.name == other.name && self.masks == other.masks
    }

    /// Whether its files went between the listing and the reading of its info.
    pub(crate) fn has_vanished(&self) -> bool {
        let is_broken_link = |error: &Error| error.path().is_symlink();
        self.info.as_ref().is_err_and(|error| error.is_not_found() && !is_broken_link(error))
    }

    /// Closes its files and, if it is condemned, removes them.
    pub(crate) fn purge(&mut self) -> Result<(), crate::Error> {
        self.index.take();
        self.condemned
            .take()
            .map_or(Ok(()), |files| self.context.folder.purge_dead(&self.name, files))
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
