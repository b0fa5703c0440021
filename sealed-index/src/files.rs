//! Where a fraction's bytes come from.

use index_format::{Damage, Error, Part, Registry, Section, Source};
use std::io;
use std::sync::Arc;

/// A fraction's files. They are asked for only on a miss, so they need not stay open.
///
/// Give one to [`SealedIndex::with_files`](crate::SealedIndex::with_files).
///
/// ```
/// use sealed_index::Files;
/// use sealed_index::index_format::{Access, Error, Source};
/// use std::{path::PathBuf, sync::Arc};
///
/// /// Holds no descriptor between reads.
/// struct ByPath(PathBuf);
///
/// impl Files for ByPath {
///     fn index(&self) -> Result<Arc<Source>, Error> {
///         Source::open(&self.0.with_extension("index"), Access::Read).map(Arc::new)
///     }
///     fn docs(&self) -> Result<Arc<Source>, Error> {
///         Source::open(&self.0.with_extension("sdocs"), Access::Read).map(Arc::new)
///     }
/// }
///
/// assert!(ByPath("no/such/fraction".into()).index().unwrap_err().is_not_found());
/// ```
///
/// # Errors
/// A method fails if its file cannot be opened, and so does the read that needed the file.
pub trait Files: Send + Sync {
    /// The `.index` file, or the `.info` file of an index of five.
    fn index(&self) -> Result<Arc<Source>, Error>;

    /// The `.sdocs` or `.docs` file.
    fn docs(&self) -> Result<Arc<Source>, Error>;

    /// One of the other four files of an index of five. By default there are none.
    fn part(&self, part: Part) -> Result<Arc<Source>, Error> {
        Err(not_given(&*self.index()?, part))
    }

    /// Whether the files are [remote](Source::is_remote), so that reads should prefetch their blocks.
    /// By default they are not.
    fn is_remote(&self) -> bool {
        false
    }
}

impl dyn Files + '_ {
    pub(crate) fn registry(&self) -> Result<Registry, Error> {
        Registry::read_parts(&*self.index()?, |part| self.part(part))
    }

    /// The file that holds a section.
    pub(crate) fn holding(
        &self,
        registry: &Registry,
        section: Section,
    ) -> Result<Arc<Source>, Error> {
        match registry.part_of(section) {
            Part::Index | Part::Info => self.index(),
            part => self.part(part),
        }
    }

    /// Places a fault in a block of the index.
    #[cold]
    pub(crate) fn damage_in(
        &self,
        registry: &Registry,
        section: Section,
        index: u32,
        damage: Damage,
    ) -> Error {
        let block = registry.block(section, index).map(|(number, _)| number);
        match self.holding(registry, section) {
            Ok(source) => Error::new(source.path(), block, damage),
            Err(error) => error,
        }
    }
}

pub(crate) struct OpenFiles {
    pub(crate) index: Arc<Source>,
    pub(crate) parts: Vec<(Part, Arc<Source>)>,
    pub(crate) docs: Arc<Source>,
}

impl Files for OpenFiles {
    fn index(&self) -> Result<Arc<Source>, Error> {
        Ok(Arc::clone(&self.index))
    }

    fn docs(&self) -> Result<Arc<Source>, Error> {
        Ok(Arc::clone(&self.docs))
    }

    fn part(&self, part: Part) -> Result<Arc<Source>, Error> {
        let found = self.parts.iter().find(|(given, _)| *given == part);
        found.map(|(_, source)| Arc::clone(source)).ok_or_else(|| not_given(&self.index, part))
    }

    fn is_remote(&self) -> bool {
        self.index.is_remote() || self.docs.is_remote()
    }
}

fn not_given(info: &Source, part: Part) -> Error {
    let problem = "the index has five files, and this one was not supplied";
    Error::new(&info.path().with_extension(part.extension()), None, io::Error::other(problem))
}
