//! The shared workspaces, and the versions that say who may use them. No locking and no user code.
//!
//! Each finished write is one version. A reader notes the version *before* it opens its
//! snapshot of the store. If a name has been written since, or is being written, the reader cannot
//! know whether its snapshot has that write, so it neither uses nor leaves a shared workspace.

use crate::held::Shared;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Version(u64);

#[derive(Default)]
pub(crate) struct Shelf {
    slots: HashMap<Arc<str>, Slot>,
    by_last_use: BTreeMap<u64, Arc<str>>,
    uses: u64,
    being_written: HashMap<String, Loan>,
    pub(crate) version: Version,
    /// Stands in for the last write of every name that has no slot.
    forgotten: Version,
}

pub(crate) struct Slot {
    pub(crate) workspace: Shared,
    pub(crate) charged: u64,
    written: Version,
    last_use: u64,
}

/// A name that the writer has taken.
#[derive(Default)]
struct Loan {
    /// The address of the workspace that went with it, which readers may still be in.
    workspace: usize,
    /// One of those readers failed.
    is_spoilt: bool,
    is_released: bool,
}

impl Shelf {
    /// Whether a reader that began at `version` sees the name as the shelf does.
    pub(crate) fn is_current(&self, name: &str, version: Version) -> bool {
        !self.being_written.contains_key(name)
            && self.slots.get(name).map_or(self.forgotten, |slot| slot.written) <= version
    }

    pub(crate) fn get(&mut self, name: &str) -> Option<&mut Slot> {
        self.slots.get_mut(name)
    }

    /// Like `get`, and makes it the most recently used.
    pub(crate) fn touch(&mut self, name: &str) -> Option<&mut Slot> {
        let slot = self.slots.get_mut(name)?;
        if slot.last_use != self.uses {
            self.uses += 1;
            let name =
                self.by_last_use.remove(&std::mem::replace(&mut slot.last_use, self.uses))?;
            self.by_last_use.insert(self.uses, name);
        }
        Some(slot)
    }

    /// Fills a vacant name.
    pub(crate) fn put(&mut self, name: &str, workspace: Shared, charged: u64, written: Version) {
        self.uses += 1;
        let name = Arc::<str>::from(name);
        self.by_last_use.insert(self.uses, Arc::clone(&name));
        self.slots.insert(name, Slot { workspace, charged, written, last_use: self.uses });
    }

    pub(crate) fn forgotten(&self) -> Version {
        self.forgotten
    }

    pub(crate) fn remove(&mut self, name: &str) -> Option<Slot> {
        let slot = self.slots.remove(name)?;
        self.by_last_use.remove(&slot.last_use);
        self.forgotten = self.forgotten.max(slot.written);
        Some(slot)
    }

    pub(crate) fn remove_least_recent(&mut self) -> Option<(Arc<str>, Slot)> {
        let name = Arc::clone(self.by_last_use.first_key_value()?.1);
        self.remove(&name).map(|slot| (name, slot))
    }

    pub(crate) fn release(&mut self, name: &str) -> Option<Slot> {
        if let Some(loan) = self.being_written.get_mut(name) {
            loan.is_released = true;
        }
        self.advance();
        self.remove(name)
    }

    pub(crate) fn has_writer(&self) -> bool {
        !self.being_written.is_empty()
    }

    pub(crate) fn begin_write(&mut self, name: &str) -> Option<Slot> {
        let slot = self.remove(name);
        let workspace = slot.as_ref().map_or(0, |slot| Arc::as_ptr(&slot.workspace).addr());
        self.being_written.insert(name.to_owned(), Loan { workspace, ..Loan::default() });
        slot
    }

    /// Warns the writer, if it is waiting for this workspace.
    pub(crate) fn spoil(&mut self, name: &str, workspace: &Shared) {
        if let Some(loan) = self.being_written.get_mut(name) {
            loan.is_spoilt |= loan.workspace == Arc::as_ptr(workspace).addr();
        }
    }

    pub(crate) fn is_spoilt(&self, name: &str) -> bool {
        self.being_written.get(name).is_some_and(|loan| loan.is_spoilt)
    }

    /// Ends the write of a name, and says whether its workspace may be put back.
    pub(crate) fn end_write(&mut self, name: &str) -> bool {
        self.advance();
        self.being_written.remove(name).is_some_and(|loan| !loan.is_released)
    }

    /// Starts a new version, which is too new for any reader under way to fill a vacant name.
    fn advance(&mut self) {
        self.version.0 += 1;
        self.forgotten = self.version;
    }

    pub(crate) fn names(&self) -> Vec<String> {
        self.by_last_use.values().map(|name| name.to_string()).collect()
    }
}
