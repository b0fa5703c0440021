//! The names in a writer's hands. Their workspaces are out of the table, but stay charged.

use crate::held::Shared;
use crate::state::{State, charge_of};
use crate::sync::lock;
use crate::unflushed::Watch;
use crate::waits::{self, GiveUp, Outcome, PATIENCE, Resource};
use crate::{Error, Workspace};
use foldhash::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

/// Most transactions take no more than this, and so never pay for an index.
const UNINDEXED: usize = 8;

/// The leases of one transaction, by name and in the order that they were taken.
#[derive(Default)]
pub(crate) struct WriteLeases<'m> {
    in_order: Vec<WriteLease<'m>>,
    /// Of those after the first [`UNINDEXED`].
    places: Option<HashMap<Arc<str>, usize>>,
}

impl<'m> WriteLeases<'m> {
    pub(crate) fn get_or_take(&mut self, state: &'m State, name: &str) -> &mut WriteLease<'m> {
        if let Some(place) = self.place_of(name) {
            return &mut self.in_order[place];
        }
        let (lease, place) = (WriteLease::take(state, name), self.in_order.len());
        if place >= UNINDEXED {
            self.places.get_or_insert_default().insert(Arc::clone(&lease.name), place);
        }
        self.in_order.push(lease);
        &mut self.in_order[place]
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &WriteLease<'m>> {
        self.in_order.iter()
    }

    /// Ends them all, and shares their workspaces again.
    pub(crate) fn publish(&mut self) {
        self.places = None;
        self.in_order.drain(..).for_each(WriteLease::publish);
    }

    fn place_of(&self, name: &str) -> Option<usize> {
        let early = self.iter().take(UNINDEXED).position(|lease| &*lease.name == name);
        early.or_else(|| self.places.as_ref()?.get(name).copied())
    }
}

/// Dropping it ends the write and invalidates the workspace.
pub(crate) struct WriteLease<'m> {
    state: &'m State,
    pub(crate) name: Arc<str>,
    workspace: Option<Shared>,
    /// Less than the workspace needs only if that is more than the whole limit.
    charged: u64,
    item_caches: Watch,
    has_ended: bool,
}

impl<'m> WriteLease<'m> {
    /// Takes a name from its readers, with its workspace if they leave that in good order.
    fn take(state: &'m State, name: &str) -> Self {
        let name = Arc::<str>::from(name);
        let slot = lock(&state.table).begin_write(&name);
        let item_caches = Watch::default();
        let mut lease =
            Self { state, name, workspace: None, charged: 0, item_caches, has_ended: false };
        let Some(slot) = slot else { return lease };
        lease.set_charged(slot.charged);
        let have_readers_left = wait_for_readers(state, &slot.workspace);
        if have_readers_left && !slot.workspace.is_spoilt() {
            state.account.record_hit(slot.charged);
            lease.workspace = Some(slot.workspace);
        } else {
            state.release(lease.set_charged(0));
        }
        lease
    }

    /// One step of the transaction.
    pub(crate) fn write<W: Workspace, R, E: From<Error>>(
        &mut self,
        create: impl FnOnce() -> Result<W, E>,
        work: impl FnOnce(&mut W) -> Result<R, E>,
    ) -> Result<R, E> {
        if self.workspace.is_none() {
            let create = || self.item_caches.during(create);
            self.workspace = Some(self.state.create(&self.name, create)?);
            self.recharge();
        }
        let held = self.workspace.as_mut().and_then(Arc::get_mut);
        let held = held.expect("the workspace is there, and its readers have left");
        let typed = held.downcast_mut().ok_or_else(|| Error::WrongType(self.name.to_string()))?;
        let result = self.item_caches.during(|| work(typed))?;
        held.measure();
        self.recharge();
        Ok(result)
    }

    pub(crate) fn has_unflushed_changes(&self) -> bool {
        self.workspace.as_ref().is_some_and(|workspace| workspace.has_unflushed_changes())
    }

    /// Shares the workspace again, if there is room. The store has committed, so this must not fail,
    /// and calls nothing of the workspace's.
    fn publish(mut self) {
        if self.item_caches.has_unflushed_changes() {
            return;
        }
        let fits = self.recharge();
        if !fits {
            return self.state.record_eviction(&self.name, self.wanted());
        }
        let charged = self.set_charged(0);
        let mut table = lock(&self.state.table);
        let is_shared = table.end_write(&self.name, self.workspace.as_ref().zip(Some(charged)));
        drop(table);
        self.has_ended = true;
        if is_shared {
            self.state.enforce_limit();
        } else {
            self.state.release(charged);
        }
    }

    /// Brings the charge to the size last measured, past the limit if other writes hold the room,
    /// since later steps may need what the earlier ones left in the workspace. False if it is
    /// larger than the limit by itself.
    fn recharge(&mut self) -> bool {
        let wanted = self.wanted();
        if wanted > self.charged {
            if wanted > self.state.account.layer().max_bytes() {
                return false;
            }
            self.state.account.overdraw(wanted - self.charged);
        }
        let before = self.set_charged(wanted);
        self.state.release(before.saturating_sub(wanted));
        true
    }

    fn wanted(&self) -> u64 {
        self.workspace.as_ref().map_or(0, |workspace| charge_of(&self.name, workspace.last_size()))
    }

    /// Returns the charge before.
    fn set_charged(&mut self, charged: u64) -> u64 {
        if charged != self.charged {
            self.state.leased_bytes.fetch_add(charged.wrapping_sub(self.charged), Relaxed);
        }
        std::mem::replace(&mut self.charged, charged)
    }
}

/// False if the writer had better build its own: the readers are waiting for it, or are taking
/// longer than a build would.
fn wait_for_readers(state: &State, workspace: &Shared) -> bool {
    let mut deadline = None;
    loop {
        let table = lock(&state.table);
        if Arc::strong_count(workspace) == 1 {
            return true;
        }
        let now = Instant::now();
        let deadline = *deadline.get_or_insert(now + workspace.build_time.max(PATIENCE));
        let give_up = GiveUp::After(deadline.saturating_duration_since(now));
        if waits::wait(table, Resource::of(workspace), give_up) == Outcome::GaveUp {
            return false;
        }
    }
}

impl Drop for WriteLease<'_> {
    fn drop(&mut self) {
        if !self.has_ended {
            lock(&self.state.table).end_write(&self.name, None);
            let charged = self.set_charged(0);
            self.state.release(charged);
        }
    }
}
