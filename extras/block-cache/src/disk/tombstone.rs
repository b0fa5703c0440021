//! Changes that come after a close, when the folder may have another owner.
//!
//! Such a change leaves an empty file that is named for the changed one. That needs no lock, and the next
//! opening forgets the file, whatever any owner has stored meanwhile.

use super::format::HEADER_NAME;
use super::manifest::{Manifest, NameHash};
use super::storage::{Open, Storage};
use std::io;

/// Says that a file's blocks are out of date.
#[derive(Clone, Copy)]
pub(super) struct Tombstone {
    /// Tells apart the keys that names are hashed with. A folder gets a new key whenever it starts empty.
    key_tag: u64,
    name: NameHash,
}

impl Tombstone {
    pub(super) fn new(manifest: &Manifest, name: &str) -> Self {
        Self { key_tag: key_tag(manifest), name: manifest.hash_name(name) }
    }

    /// The one that a file stands for, if it has exactly such a name.
    pub(super) fn of_name(name: &str) -> Option<Self> {
        let digits = name.strip_prefix("block-cache-")?;
        let number = |at: usize| u64::from_str_radix(digits.get(at..at + 16)?, 16).ok();
        let found = Self { key_tag: number(0)?, name: NameHash([number(16)?, number(32)?]) };
        (name == found.file_name()).then_some(found)
    }

    pub(super) fn exists(self, storage: &dyn Storage) -> bool {
        storage.open(&self.file_name(), Open::EXISTING).is_ok()
    }

    /// If there is no space or descriptor for it, the header goes instead, and with it all of the blocks.
    pub(super) fn write(self, storage: &dyn Storage) -> io::Result<()> {
        if storage.open(&self.file_name(), Open::OR_CREATE).is_err() {
            storage.remove(HEADER_NAME)?;
        }
        storage.sync()
    }

    pub(super) fn apply_to(self, manifest: &mut Manifest) {
        if self.key_tag == key_tag(manifest) {
            manifest.forget_name(self.name);
        } else {
            // It could be any of them.
            manifest.retain_names(|_| false);
        }
    }

    /// Only once every manifest that it was not applied to is void.
    pub(super) fn remove(self, storage: &dyn Storage) -> io::Result<()> {
        storage.remove(&self.file_name())
    }

    fn file_name(self) -> String {
        let Self { key_tag, name: NameHash([low, high]) } = self;
        format!("block-cache-{key_tag:016x}{low:016x}{high:016x}.stale")
    }
}

fn key_tag(manifest: &Manifest) -> u64 {
    manifest.hash_name("").0[0]
}
