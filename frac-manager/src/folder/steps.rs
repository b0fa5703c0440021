//! Sealing, deleting and recovering, in orders that leave a fraction whole or absent at each step.

use super::Suffix::{self, *};
use super::files::{DEAD, FIVE, UNFINISHED_MARKERS};
use super::{FileSet, Folder, Listed, Listing, State, UnsealedState};
use crate::Error;
use index_format::FractionBuilder;
use std::io::ErrorKind;

impl Folder {
    /// Writes and syncs both temporary files, or leaves neither.
    pub(crate) fn write_temporary(
        &self,
        name: &str,
        builder: &FractionBuilder,
    ) -> Result<(), Error> {
        let write = || {
            let (docs_path, index_path) = (self.path(name, TempSdocs), self.path(name, TempIndex));
            let mut docs = self.disk.create(&docs_path).map_err(Error::io("create", &docs_path))?;
            let mut index =
                self.disk.create(&index_path).map_err(Error::io("create", &index_path))?;
            let stem = self.dir.join(name);
            builder
                .write(&stem.to_string_lossy(), &mut docs, &mut index)
                .map_err(Error::io("write", &stem))?;
            docs.sync().map_err(Error::io("sync", &docs_path))?;
            index.sync().map_err(Error::io("sync", &index_path))
        };
        write().inspect_err(|_| self.abandon(name))
    }

    /// Gives the temporary files their names, durably, or removes them.
    pub(crate) fn commit(&self, name: &str) -> Result<(), Error> {
        // The folder is synced between the steps because renames need not reach the disk in order.
        let renamed = (self.sync().and_then(|()| self.rename(name, TempSdocs, Sdocs)))
            .and_then(|()| self.sync())
            .and_then(|()| self.rename(name, TempIndex, Index));
        renamed.inspect_err(|_| self.abandon(name))?;
        self.sync().inspect_err(|_| match self.rename(name, Index, TempIndex) {
            Ok(()) => self.abandon(name),
            Err(error) => tracing::error!(%error, "an unacknowledged fraction stays in the store"),
        })
    }

    fn abandon(&self, name: &str) {
        if let Err(error) = self.purge(name, FileSet::of(&[Sdocs, TempSdocs, TempIndex])) {
            tracing::warn!(%error, "temporary files stay until the store is next opened");
        }
    }

    /// Begins a deletion, and returns the files left to purge. If it succeeds the fraction is dead;
    /// if not, it is still whole.
    pub(crate) fn mark_dead(&self, name: &str, mut files: FileSet) -> Result<FileSet, Error> {
        let docs = files.docs();
        if files.has_later_layout() {
            // Once the documents file is renamed, what is left over from sealing would pass for a
            // live fraction's, here and in seq-db.
            let leftovers = files.without(&FIVE).without(&[Index, docs]);
            if leftovers != FileSet::default() {
                self.purge(name, leftovers)?;
                self.sync()?;
            }
        }
        let mut is_dead = false;
        for suffix in [docs, Index] {
            if !files.has(suffix) {
                continue;
            }
            match self.rename(name, suffix, suffix.dead()) {
                Ok(()) => files.insert(suffix.dead()),
                // One dead name is enough: the fraction is gone, whatever else fails.
                Err(_) if is_dead => {}
                Err(error) => return Err(error),
            }
            is_dead = true;
        }
        Ok(files)
    }

    /// Deletes what is left of the fractions that were compacted into this one, which would
    /// otherwise come back when it goes. Adds their names to `removed`.
    pub(crate) fn remove_merged(&self, name: &str, removed: &mut Vec<String>) -> Result<(), Error> {
        let mut listing = self.list()?;
        listing.retain(|other, listed| {
            listed.state == State::Unsealed(UnsealedState::Merged)
                && !listed.files.has(Remote)
                && other != name
        });
        self.remove_participants(name, &mut listing, removed)
    }

    fn remove_participants(
        &self,
        name: &str,
        merged: &mut Listing,
        removed: &mut Vec<String>,
    ) -> Result<(), Error> {
        let inputs = self.participants(name).map_err(Error::io("read", &self.path(name, Plan)))?;
        for input in inputs {
            let Some(Listed { files, .. }) = merged.remove(&input) else { continue };
            self.remove_participants(&input, merged, removed)?;
            let files =
                if files.has(files.docs()) { self.mark_dead(&input, files)? } else { files };
            self.sync()?;
            self.purge_dead(&input, files)?;
            removed.push(input);
        }
        Ok(())
    }

    /// Removes all that is left of a dead fraction. Its masks go first, while its own files still
    /// mark the deletion as unfinished.
    pub(crate) fn purge_dead(&self, name: &str, files: FileSet) -> Result<(), Error> {
        self.remove_masks(name)?;
        self.purge(name, files)
    }

    /// Removes files in the order of [`Suffix`]. One that is already gone is no error.
    fn purge(&self, name: &str, files: FileSet) -> Result<(), Error> {
        let mut unsynced = false;
        for suffix in files.without(&UNFINISHED_MARKERS).iter() {
            let is_marker = suffix == TempIndex || DEAD.contains(&suffix);
            if is_marker && std::mem::take(&mut unsynced) {
                self.sync()?;
            }
            let path = self.path(name, suffix);
            match self.disk.remove(&path) {
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                result => {
                    result.map_err(Error::io("remove", &path))?;
                    unsynced |= !is_marker;
                }
            }
        }
        Ok(())
    }

    /// Clears what a crash of ours left, and finishes anyone's deletions. Those of a later format
    /// are returned instead, since nothing of theirs is removed unasked.
    pub(crate) fn recover(&self) -> Result<Listing, Error> {
        let mut unfinished = Listing::new();
        for (name, listed @ Listed { files, state }) in self.list()? {
            let is_debris = match state {
                State::Unsealed(UnsealedState::Deleting) => files.has_any(&DEAD),
                // With these beside them, the temporary files are seq-db's.
                State::Unsealed(UnsealedState::Sealing) => !files.has_any(&[Docs, Meta, Wal]),
                _ => false,
            };
            if is_debris && files.has_later_layout() {
                unfinished.insert(name, listed);
            } else if is_debris {
                tracing::info!(fraction = name, "removing the remains of an interrupted change");
                self.purge_dead(&name, files)?;
            }
        }
        Ok(unfinished)
    }

    pub(crate) fn sync(&self) -> Result<(), Error> {
        self.disk.sync_dir(&self.dir).map_err(Error::io("sync", &self.dir))
    }

    fn rename(&self, name: &str, from: Suffix, to: Suffix) -> Result<(), Error> {
        let from = self.path(name, from);
        self.disk.rename(&from, &self.path(name, to)).map_err(Error::io("rename", &from))
    }
}
