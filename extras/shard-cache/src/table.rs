//! The state of each name, and the order of pruning. No locking and no user code.
//!
//! ```text
//! vacant ──> building ──> shared ──> vacant
//!    └──────────┴───────────┴──> writing ──> shared or vacant
//! ```

use crate::held::Shared;
use crate::history::{History, SnapshotVersion, Version};
use foldhash::HashMap;
use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

#[derive(Default)]
pub(crate) struct WorkspaceTable {
    entries: HashMap<Arc<str>, Entry>,
    /// The names that are shared.
    by_last_use: BTreeMap<u64, Arc<str>>,
    uses: u64,
    history: History,
}

enum Entry {
    Building(Arc<Build>),
    Shared(Slot),
    Writing { is_released: bool },
}

pub(crate) struct Slot {
    pub(crate) workspace: Shared,
    pub(crate) charged: u64,
    /// Readers that began before this may have missed a write.
    valid_from: Version,
    last_use: u64,
}

/// A workspace that one reader is making for all who ask meanwhile.
#[derive(Default)]
pub(crate) struct Build {
    valid_from: Version,
    /// Set under the table's lock. `None` if the builder failed, and no one took over.
    pub(crate) outcome: OnceLock<Option<Shared>>,
}

/// What a reader is to do.
pub(crate) enum Lookup {
    Hit {
        workspace: Shared,
        charged: u64,
    },
    Build(Arc<Build>),
    Await(Arc<Build>),
    /// Its snapshot may disagree with other readers', so it makes a workspace for itself alone.
    Stale,
}

impl WorkspaceTable {
    pub(crate) fn snapshot_version(&self) -> SnapshotVersion {
        self.history.snapshot_version()
    }

    /// Looks a name up for a reader that began at `version`. A vacant name becomes its to build.
    pub(crate) fn look_up(&mut self, name: &str, version: Version) -> Lookup {
        match self.entries.get_mut(name) {
            Some(Entry::Shared(slot)) if slot.valid_from <= version => {
                if slot.last_use != self.uses
                    && let Some(name) = self.by_last_use.remove(&slot.last_use)
                {
                    self.uses += 1;
                    slot.last_use = self.uses;
                    self.by_last_use.insert(self.uses, name);
                }
                Lookup::Hit { workspace: Arc::clone(&slot.workspace), charged: slot.charged }
            }
            Some(Entry::Building(build)) if build.valid_from <= version => {
                Lookup::Await(Arc::clone(build))
            }
            Some(_) => Lookup::Stale,
            None => {
                let valid_from = self.history.last_write(name);
                if valid_from > version {
                    return Lookup::Stale;
                }
                let build = Arc::new(Build { valid_from, outcome: OnceLock::new() });
                self.entries.insert(name.into(), Entry::Building(Arc::clone(&build)));
                Lookup::Build(build)
            }
        }
    }

    /// Ends a build, and shares what it made unless the name has been written or released since it
    /// began. Says whether it did.
    pub(crate) fn end_build(
        &mut self,
        name: &str,
        build: &Arc<Build>,
        charged: Option<(&Shared, u64)>,
    ) -> bool {
        let entry = self.entries.get(name);
        if !matches!(entry, Some(Entry::Building(current)) if Arc::ptr_eq(current, build)) {
            return false;
        }
        self.end(name, charged, build.valid_from)
    }

    /// Takes a name from its readers. Its last write has ended, since writers hold its lock.
    pub(crate) fn begin_write(&mut self, name: &Arc<str>) -> Option<Slot> {
        let entry = self.entries.insert(Arc::clone(name), Entry::Writing { is_released: false })?;
        self.unlist(entry)
    }

    pub(crate) fn is_being_written(&self, name: &str) -> bool {
        matches!(self.entries.get(name), Some(Entry::Writing { .. }))
    }

    /// Ends a write, and shares its workspace unless the name has been released. Says whether it did.
    pub(crate) fn end_write(&mut self, name: &str, charged: Option<(&Shared, u64)>) -> bool {
        let version = self.history.record_write(name);
        let is_released =
            matches!(self.entries.get(name), Some(Entry::Writing { is_released: true }));
        self.end(name, if is_released { None } else { charged }, version)
    }

    /// The slot of a name, if this very workspace is in it.
    pub(crate) fn slot_of(&mut self, name: &str, workspace: &Shared) -> Option<&mut Slot> {
        match self.entries.get_mut(name)? {
            Entry::Shared(slot) if Arc::ptr_eq(&slot.workspace, workspace) => Some(slot),
            _ => None,
        }
    }

    /// Empties the slot of a name, if this very workspace is in it.
    pub(crate) fn remove(&mut self, name: &str, workspace: &Shared) -> Option<Slot> {
        self.slot_of(name, workspace)?;
        self.vacate(name)
    }

    pub(crate) fn remove_least_recent(&mut self) -> Option<(Arc<str>, Slot)> {
        let name = Arc::clone(self.by_last_use.first_key_value()?.1);
        let slot = self.vacate(&name)?;
        Some((name, slot))
    }

    /// Counts as a write, so that no reader under way fills the name again.
    pub(crate) fn release(&mut self, name: &str) -> Option<Slot> {
        self.history.record_write(name);
        if let Some(Entry::Writing { is_released }) = self.entries.get_mut(name) {
            *is_released = true;
            return None;
        }
        self.vacate(name)
    }

    pub(crate) fn names(&self) -> Vec<String> {
        self.by_last_use.values().map(|name| name.to_string()).collect()
    }

    /// Leaves a name that was being built or written either shared or vacant.
    fn end(&mut self, name: &str, charged: Option<(&Shared, u64)>, valid_from: Version) -> bool {
        let Some((name, _)) = self.entries.remove_entry(name) else { return false };
        let Some((workspace, charged)) = charged else { return false };
        self.uses += 1;
        self.by_last_use.insert(self.uses, Arc::clone(&name));
        let workspace = Arc::clone(workspace);
        let slot = Slot { workspace, charged, valid_from, last_use: self.uses };
        self.entries.insert(name, Entry::Shared(slot));
        true
    }

    fn vacate(&mut self, name: &str) -> Option<Slot> {
        let entry = self.entries.remove(name)?;
        self.unlist(entry)
    }

    fn unlist(&mut self, entry: Entry) -> Option<Slot> {
        let Entry::Shared(slot) = entry else { return None };
        self.by_last_use.remove(&slot.last_use);
        Some(slot)
    }
}
