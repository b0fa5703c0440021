//! What a manager's readers and writers share, and how it is charged to the budget.

use crate::Workspace;
use crate::held::{Held, Shared};
use crate::sync::{Mutex, lock};
use crate::table::{Slot, WorkspaceTable};
use crate::write_locks::WriteLockTable;
use cache_core::{Account, Bucket, Layer};
use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Instant;

/// A workspace's place in the table. Being above zero, it also makes a zero limit keep nothing.
const SLOT_BYTES: u64 = 128;

pub(crate) struct State {
    pub(crate) table: Mutex<WorkspaceTable>,
    pub(crate) write_locks: WriteLockTable,
    pub(crate) account: Account,
    /// The part of the account that writers hold, which cannot be pruned.
    pub(crate) leased_bytes: AtomicU64,
    hasher: RandomState,
}

impl State {
    pub(crate) fn new(layer: &Layer) -> Arc<Self> {
        Arc::new_cyclic(|this: &Weak<Self>| Self {
            table: Mutex::default(),
            write_locks: WriteLockTable::default(),
            account: Account::new(layer, this.clone()),
            leased_bytes: AtomicU64::new(0),
            hasher: RandomState::new(),
        })
    }

    /// Makes a workspace, measures it and counts the miss.
    pub(crate) fn create<W: Workspace, E>(
        &self,
        name: &str,
        create: impl FnOnce() -> Result<W, E>,
    ) -> Result<Shared, E> {
        let start = Instant::now();
        let workspace = Held::new(create()?, start.elapsed());
        let size = workspace.measure();
        self.account.record_miss(self.hasher.hash_one(name), size, workspace.build_time);
        Ok(workspace)
    }

    /// Reserves `more` bytes towards a workspace that needs `total`. False if there is no room.
    pub(crate) fn reserve_for(&self, total: u64, more: u64) -> bool {
        if !self.could_fit(total) {
            return false;
        }
        self.account.reserve(more)
    }

    /// Whether there would be room if everything were pruned. If not, pruning would be in vain.
    fn could_fit(&self, bytes: u64) -> bool {
        bytes.saturating_add(self.leased_bytes.load(Relaxed)) <= self.account.layer().max_bytes()
    }

    pub(crate) fn record_eviction(&self, name: &str, bytes: u64) {
        self.account.record_eviction(self.hasher.hash_one(name), bytes);
    }

    /// Follows putting a workspace in the table: a limit that was lowered while it was charged but
    /// out of the table could not prune it.
    pub(crate) fn enforce_limit(&self) {
        if self.account.layer().free_bytes() == 0 {
            // Even a reservation of nothing ends with the limit met.
            let _ = self.account.reserve(0);
        }
    }

    pub(crate) fn discard(&self, slot: Option<Slot>) {
        // The charge goes first, since the workspace's destructor may want the room.
        self.release(slot.as_ref().map_or(0, |slot| slot.charged));
    }

    pub(crate) fn release(&self, bytes: u64) {
        if bytes > 0 {
            self.account.release(bytes);
        }
    }
}

/// What a workspace of `size` costs the budget.
pub(crate) fn charge_of(name: &str, size: u64) -> u64 {
    size.saturating_add(SLOT_BYTES + name.len() as u64)
}

impl Bucket for State {
    fn shed(&self, bytes: u64) {
        let mut freed = 0u64;
        while freed < bytes {
            let Some((name, slot)) = lock(&self.table).remove_least_recent() else { return };
            freed = freed.saturating_add(slot.charged);
            self.record_eviction(&name, slot.charged);
            self.discard(Some(slot));
        }
    }

    /// It takes the table's lock alone, under which nothing asks for room.
    fn sheds_anywhere(&self) -> bool {
        true
    }
}

impl fmt::Debug for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = lock(&self.table).names();
        f.debug_struct("Manager").field("names", &names).finish_non_exhaustive()
    }
}
