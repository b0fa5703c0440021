//! One sealed fraction of a store. Until it is searched, it is little more than a name.

use crate::CacheMaintainer;
use crate::folder::{FileSet, Folder, State, Suffix};
use cache_core::{Cache, Layer};
use index_format::{Access, Damage, Error, Info, Mid, Source};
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

/// A sealed fraction, healthy or not.
pub struct Fraction {
    context: Arc<Context>,
    name: String,
    pub(crate) files: FileSet,
    disk_bytes: u64,
    info: Result<Info, Error>,
    span: RangeInclusive<Mid>,
    index: OnceLock<Box<SealedIndex>>,
    /// The files to remove once no search holds it.
    pub(crate) condemned: OnceLock<FileSet>,
}

impl Fraction {
    pub(crate) fn open(context: &Arc<Context>, name: String, files: FileSet) -> Self {
        let path = |suffix| context.folder.path(&name, suffix);
        let read_info = |suffix| Info::read(&Source::open(&path(suffix), Access::Read)?);
        let info = match files.state() {
            State::Later => read_info(Suffix::Info),
            State::Incomplete(lost) => {
                Err(Error::new(&path(lost), None, Damage::new("the file is missing")))
            }
            State::Sealed(_) | State::Unsealed(_) => read_info(Suffix::Index),
        };
        let salvage = || Info::salvage(&Source::open(&path(Suffix::Index), Access::Read).ok()?);
        let span = info
            .clone()
            .ok()
            .or_else(salvage)
            .map_or(Mid(0)..=Mid::MAX, |info| info.from..=info.to);
        let disk_bytes = disk_bytes(&context.folder, &name, files);
        Self {
            context: Arc::clone(context),
            name,
            files,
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
        self.context.folder.path(&self.name, self.docs_suffix())
    }

    /// Whether its documents are stored in the order of their IDs.
    pub fn is_sorted(&self) -> bool {
        self.docs_suffix() == Suffix::Sdocs
    }

    /// Its index and caches, made on first use.
    pub fn index(&self) -> Result<&SealedIndex, Error> {
        self.info()?;
        Ok(self.index.get_or_init(|| {
            let files = LazyFiles {
                context: Arc::clone(&self.context),
                name: self.name.clone(),
                docs: self.docs_suffix(),
                open: Cache::new(&self.context.open_files),
            };
            Box::new(SealedIndex::with_files(Arc::new(files), self.context.maintainer.new_cache()))
        }))
    }

    /// Decodes and cross-checks all of it, and returns each fault.
    pub fn verify(&self) -> Vec<Error> {
        self.index().map_or_else(|fault| vec![fault], SealedIndex::verify)
    }

    /// The times that it may hold: all of them, if not even that can be read.
    pub(crate) fn span(&self) -> RangeInclusive<Mid> {
        self.span.clone()
    }

    pub(crate) fn docs_suffix(&self) -> Suffix {
        if let State::Sealed(docs) = self.files.state() { docs } else { Suffix::Sdocs }
    }

    /// Closes its files and, if it is condemned, removes them.
    pub(crate) fn purge(&mut self) -> Result<(), crate::Error> {
        self.index.take();
        self.condemned.take().map_or(Ok(()), |files| self.context.folder.purge(&self.name, files))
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

struct LazyFiles {
    context: Arc<Context>,
    name: String,
    docs: Suffix,
    open: Cache<Arc<Source>>,
}

impl LazyFiles {
    fn get(&self, key: u32, suffix: Suffix) -> Result<Arc<Source>, Error> {
        let open = |suffix| {
            Source::open(&self.context.folder.path(&self.name, suffix), self.context.access)
        };
        let source = self.open.try_get(key, || {
            // A search that began before a deletion finds the file under its dead name.
            let source = open(suffix).or_else(|error| {
                if error.is_not_found() { open(suffix.dead()).or(Err(error)) } else { Err(error) }
            });
            source.map(|source| (Arc::new(source), 1))
        });
        source.map(|source| Arc::clone(&source))
    }
}

impl Files for LazyFiles {
    fn index(&self) -> Result<Arc<Source>, Error> {
        self.get(0, Suffix::Index)
    }

    fn docs(&self) -> Result<Arc<Source>, Error> {
        self.get(1, self.docs)
    }
}
