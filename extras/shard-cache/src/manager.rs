//! The manager of the workspaces, and the reader's side of it.

use crate::held::{Held, Shared};
use crate::shelf::{Shelf, Slot, Version};
use crate::sync::{Condvar, Mutex, lock};
use crate::{Error, Transaction, Workspace};
use cache_core::{Account, Bucket, Cleaner, CriticalSection, Layer};
use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Weak};
use std::time::Instant;

/// A workspace's place on the shelf. Being above zero, it also makes a zero limit share nothing.
const SLOT_BYTES: u64 = 128;

/// Named workspaces, made on demand and pruned, least recently used first. Clones share them.
///
/// The layer's metrics count a use of a shared workspace as a hit, and making one as a miss.
#[derive(Clone)]
pub struct Manager(pub(crate) Arc<Inner>);

pub(crate) struct Inner {
    pub(crate) shelf: Mutex<Shelf>,
    pub(crate) reader_left: Condvar,
    pub(crate) writer: Mutex<()>,
    pub(crate) account: Account,
    hasher: RandomState,
}

/// A snapshot of the store, and the right to the workspaces that agree with it.
#[derive(Debug)]
pub struct Reading<'m, S> {
    manager: &'m Manager,
    version: Version,
    snapshot: S,
}

impl Manager {
    /// A manager with a limit of its own, in a layer named `shards`.
    pub fn new(limit_bytes: u64) -> Self {
        Self::in_layer(&Cleaner::new(limit_bytes).layer("shards"))
    }

    /// A manager on a shared budget.
    pub fn in_layer(layer: &Layer) -> Self {
        Self(Arc::new_cyclic(|this: &Weak<Inner>| Inner {
            shelf: Mutex::default(),
            reader_left: Condvar::new(),
            writer: Mutex::default(),
            account: Account::new(layer, this.clone()),
            hasher: RandomState::new(),
        }))
    }

    /// Begins reading. `open` must take a new snapshot of the store; doing that here is what tells
    /// the manager which writes the reader may have missed.
    pub fn read<S, E>(&self, open: impl FnOnce() -> Result<S, E>) -> Result<Reading<'_, S>, E> {
        let version = lock(&self.0.shelf).version;
        Ok(Reading { manager: self, version, snapshot: open()? })
    }

    /// Begins writing, after any other transaction of this manager has ended. Begin the store's
    /// own transaction after this one, and commit it in [`Transaction::commit`].
    pub fn transaction(&self) -> Transaction<'_> {
        Transaction::begin(&self.0)
    }

    /// Drops a workspace, as when its shard is closed. Those who are using it finish first, and
    /// none of them puts it back.
    pub fn release(&self, name: &str) {
        let mut shelf = lock(&self.0.shelf);
        let slot = shelf.release(name);
        drop(shelf);
        self.0.discard(slot);
    }

    /// The shared workspaces that are not being written, least recently used first.
    pub fn names(&self) -> Vec<String> {
        lock(&self.0.shelf).names()
    }

    /// The layer that it is charged to, which leads to its metrics and its budget.
    pub fn layer(&self) -> &Layer {
        self.0.account.layer()
    }
}

impl<S> Reading<'_, S> {
    /// What `open` returned.
    pub fn snapshot(&self) -> &S {
        &self.snapshot
    }

    /// Runs `work` on the named workspace, beside other readers, making it with `create` if need
    /// be. It never waits for a writer: it then gets a temporary workspace. If `work` fails or
    /// panics, the workspace is scrapped.
    pub fn with<W: Workspace, R, E: From<Error>>(
        &self,
        name: &str,
        create: impl FnOnce(&S) -> Result<W, E>,
        work: impl FnOnce(&W, &S) -> Result<R, E>,
    ) -> Result<R, E> {
        let inner = &*self.manager.0;
        // A callback that wrote this name would wait for this very reader.
        let _section = CriticalSection::enter();
        let mut shelf = lock(&inner.shelf);
        let is_current = shelf.is_current(name, self.version);
        let found = is_current
            .then(|| shelf.touch(name))
            .flatten()
            .map(|slot| (Arc::clone(&slot.workspace), slot.charged));
        drop(shelf);

        let mut visit = Visit { inner, name, workspace: None, is_sound: true };
        let workspace = match found {
            Some((workspace, charged)) => {
                inner.account.record_hit(charged);
                visit.workspace.insert(workspace)
            }
            None => {
                let workspace =
                    visit.workspace.insert(inner.create(name, || create(&self.snapshot))?);
                if is_current {
                    inner.offer(name, workspace, self.version);
                }
                workspace
            }
        };
        let typed = workspace.downcast_ref().ok_or_else(|| Error::WrongType(name.to_owned()))?;
        visit.is_sound = false;
        let result = work(typed, &self.snapshot)?;
        inner.recharge(name, workspace);
        visit.is_sound = true;
        Ok(result)
    }
}

/// A reader's hold on a workspace, which ends properly even in a panic.
struct Visit<'a> {
    inner: &'a Inner,
    name: &'a str,
    workspace: Option<Shared>,
    is_sound: bool,
}

impl Drop for Visit<'_> {
    fn drop(&mut self) {
        let Some(workspace) = self.workspace.take() else { return };
        if !self.is_sound {
            self.inner.scrap(self.name, &workspace);
        }
        drop(workspace);
        // Taking the lock orders this after a writer's check, so that it cannot miss the signal.
        if lock(&self.inner.shelf).has_writer() {
            self.inner.reader_left.notify_all();
        }
    }
}

impl Inner {
    pub(crate) fn create<W: Workspace, E>(
        &self,
        name: &str,
        create: impl FnOnce() -> Result<W, E>,
    ) -> Result<Shared, E> {
        let start = Instant::now();
        let workspace = Held::new(create()?);
        self.account.record_miss(
            self.hasher.hash_one(name),
            workspace.size_bytes(),
            start.elapsed(),
        );
        Ok(workspace)
    }

    /// Charges the budget for a workspace that is about to be shelved.
    pub(crate) fn reserve_for(&self, name: &str, workspace: &Shared) -> Option<u64> {
        let bytes = charge_of(name, workspace);
        let granted = self.account.reserve(bytes);
        if !granted {
            self.account.record_eviction(self.hasher.hash_one(name), bytes);
        }
        granted.then_some(bytes)
    }

    /// Shares a reader's new workspace, unless the name has been filled or written meanwhile.
    fn offer(&self, name: &str, workspace: &Shared, version: Version) {
        let Some(charged) = self.reserve_for(name, workspace) else { return };
        let mut shelf = lock(&self.shelf);
        if shelf.get(name).is_none() && shelf.is_current(name, version) {
            let written = shelf.forgotten();
            shelf.put(name, Arc::clone(workspace), charged, written);
        } else {
            self.account.release(charged);
        }
    }

    /// Brings a shared workspace's charge up or down to its size, or prunes it.
    fn recharge(&self, name: &str, workspace: &Shared) {
        let wanted = charge_of(name, workspace);
        let mut granted = 0;
        loop {
            let mut shelf = lock(&self.shelf);
            let Some(slot) = shelf.get(name).filter(|slot| Arc::ptr_eq(&slot.workspace, workspace))
            else {
                return self.release(granted);
            };
            slot.charged += granted;
            if slot.charged >= wanted {
                return self.release(std::mem::replace(&mut slot.charged, wanted) - wanted);
            }
            granted = wanted - slot.charged;
            drop(shelf);
            // One that can never fit goes at once, rather than after all the others.
            if wanted > self.account.layer().max_bytes() || !self.account.reserve(granted) {
                self.account.record_eviction(self.hasher.hash_one(name), wanted);
                return self.scrap(name, workspace);
            }
        }
    }

    fn scrap(&self, name: &str, workspace: &Shared) {
        let mut shelf = lock(&self.shelf);
        let is_shared = shelf.get(name).is_some_and(|slot| Arc::ptr_eq(&slot.workspace, workspace));
        let slot = is_shared.then(|| shelf.remove(name)).flatten();
        shelf.spoil(name, workspace);
        drop(shelf);
        self.discard(slot);
    }

    fn discard(&self, slot: Option<Slot>) {
        // The charge goes first, since the workspace's destructor may want the room.
        self.release(slot.as_ref().map_or(0, |slot| slot.charged));
    }

    fn release(&self, bytes: u64) {
        if bytes > 0 {
            self.account.release(bytes);
        }
    }
}

impl Bucket for Inner {
    fn shed(&self, bytes: u64) {
        let mut freed = 0u64;
        while freed < bytes {
            let Some((name, slot)) = lock(&self.shelf).remove_least_recent() else { return };
            freed = freed.saturating_add(slot.charged);
            self.account.record_eviction(self.hasher.hash_one(&*name), slot.charged);
            self.discard(Some(slot));
        }
    }

    /// It takes the shelf's lock alone, under which nothing asks for room.
    fn sheds_anywhere(&self) -> bool {
        true
    }
}

fn charge_of(name: &str, workspace: &Shared) -> u64 {
    workspace.size_bytes().saturating_add(SLOT_BYTES + name.len() as u64)
}

impl fmt::Debug for Manager {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Manager").field("names", &self.names()).finish_non_exhaustive()
    }
}
