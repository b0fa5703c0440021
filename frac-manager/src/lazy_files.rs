//! A fraction's files, opened on demand and closed when the store has too many open.

use crate::folder::{FileSet, Suffix};
use crate::fraction::Context;
use cache_core::Cache;
use index_format::{Error, Part, Source};
use sealed_index::Files;
use std::sync::Arc;

pub(crate) struct LazyFiles {
    context: Arc<Context>,
    name: String,
    files: FileSet,
    /// By suffix.
    open: Cache<Arc<Source>>,
}

impl LazyFiles {
    pub(crate) fn new(context: &Arc<Context>, name: &str, files: FileSet) -> Self {
        let open = Cache::new(&context.open_files);
        Self { context: Arc::clone(context), name: name.to_owned(), files, open }
    }

    fn get(&self, suffix: Suffix) -> Result<Arc<Source>, Error> {
        let open = |suffix| {
            Source::open(&self.context.folder.path(&self.name, suffix), self.context.access)
        };
        let source = self.open.try_get(suffix as u32, || {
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
        self.get(self.files.head())
    }

    fn docs(&self) -> Result<Arc<Source>, Error> {
        self.get(self.files.docs())
    }

    fn part(&self, part: Part) -> Result<Arc<Source>, Error> {
        self.get(Suffix::of_part(part))
    }
}
