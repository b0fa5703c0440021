//! The state of every fraction of a folder, which another process may be changing.

use super::Suffix::{self, *};
use super::{FileSet, Folder, NAME_PREFIX, State, UnsealedState, ulid_of, until_stable};
use crate::Error;
use index_format::{Access, Source};
use std::collections::BTreeMap;
use std::fs;

/// By name.
pub(crate) type Listing = BTreeMap<String, Listed>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Listed {
    pub(crate) files: FileSet,
    pub(crate) state: State,
}

impl Folder {
    /// One pass could see both the inputs and the result of a compaction, or neither.
    pub(crate) fn list(&self) -> Result<Listing, Error> {
        until_stable(|| self.list_once())
    }

    fn list_once(&self) -> Result<Listing, Error> {
        let mut listing = Listing::new();
        for (name, files) in self.files_by_name()? {
            let state = self.own_state(&name, files);
            // A fraction that someone renamed still counts, but stray files are not ours to judge.
            if ulid_of(&name).is_some() || state == State::Sealed || files.has(Remote) {
                listing.insert(name, Listed { files, state });
            }
        }
        self.apply_plans(&mut listing);
        Ok(listing)
    }

    fn files_by_name(&self) -> Result<BTreeMap<String, FileSet>, Error> {
        let mut files = BTreeMap::<String, FileSet>::new();
        for entry in fs::read_dir(&self.dir).map_err(Error::io("list", &self.dir))? {
            let file_name = entry.map_err(Error::io("list", &self.dir))?.file_name();
            if let Some((name, suffix)) = file_name.to_str().and_then(|name| name.split_once('.'))
                && name.starts_with(NAME_PREFIX)
                && let Some(suffix) = Suffix::parse(suffix)
            {
                files.entry(name.to_owned()).or_default().insert(suffix);
            }
        }
        Ok(files)
    }

    fn own_state(&self, name: &str, files: FileSet) -> State {
        let state = files.state();
        let is_whole = files.has(Index) && files.has(files.docs()) && !files.has(DeadRemote);
        let is_overruled =
            matches!(state, State::Unsealed(UnsealedState::Active | UnsealedState::Deleting));
        if is_whole && is_overruled && self.ignores_leftover_files(name) {
            State::Sealed
        } else if state == State::Unsealed(UnsealedState::Active)
            && self.has_only_documents(name, files)
        {
            State::Unsealed(UnsealedState::NoIndex)
        } else {
            state
        }
    }

    /// seq-db makes an active fraction's log before it writes the first document.
    fn has_only_documents(&self, name: &str, files: FileSet) -> bool {
        !files.has_any(&[Meta, Wal])
            && self.path(name, Docs).metadata().is_ok_and(|docs| docs.len() > 0)
    }

    fn ignores_leftover_files(&self, name: &str) -> bool {
        let source = Source::open(&self.path(name, Index), Access::Read);
        let info = source.and_then(|source| index_format::Info::read(&source));
        info.is_ok_and(|info| info.version.ignores_leftover_files())
    }
}
