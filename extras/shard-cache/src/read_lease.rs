//! A reader's use of a workspace that others may have too.

use crate::held::Shared;
use crate::state::{State, charge_of};
use crate::sync::lock;
use crate::waits::{self, Hold, Resource};
use crate::{Error, Workspace};

/// It ends properly even in a panic: a spoilt workspace is invalidated, and a waiting writer is told.
pub(crate) struct ReadLease<'a> {
    state: &'a State,
    name: &'a str,
    /// `None` once the reader has left.
    workspace: Option<Shared>,
    is_sound: bool,
    _hold: Hold,
}

impl<'a> ReadLease<'a> {
    #[inline]
    pub(crate) fn new(state: &'a State, name: &'a str, workspace: Shared) -> Self {
        let hold = Hold::new(Resource::of(&workspace));
        Self { state, name, workspace: Some(workspace), is_sound: true, _hold: hold }
    }

    pub(crate) fn run<W: Workspace, R, E: From<Error>>(
        mut self,
        work: impl FnOnce(&W) -> Result<R, E>,
    ) -> Result<R, E> {
        let typed = self.workspace.as_ref().and_then(|workspace| workspace.downcast_ref());
        let typed = typed.ok_or_else(|| Error::WrongType(self.name.to_owned()))?;
        self.is_sound = false;
        let result = work(typed)?;
        self.recharge();
        self.is_sound = true;
        Ok(result)
    }

    /// Brings the workspace's charge up or down to its size, or prunes it.
    fn recharge(&mut self) {
        let (state, name) = (self.state, self.name);
        let Some(workspace) = &self.workspace else { return };
        let wanted = charge_of(name, workspace.measure());
        let mut granted = 0;
        loop {
            let mut table = lock(&state.table);
            let Some(slot) = table.slot_of(name, workspace) else {
                drop(table);
                return state.release(granted);
            };
            slot.charged += granted;
            if slot.charged >= wanted {
                let surplus = std::mem::replace(&mut slot.charged, wanted) - wanted;
                // It is in the table, so no writer is waiting, and this is not the last reference.
                self.workspace = None;
                drop(table);
                return state.release(surplus);
            }
            granted = wanted - slot.charged;
            drop(table);
            let is_reserved = state.reserve_for(wanted, granted);
            if !is_reserved {
                let slot = lock(&state.table).remove(name, workspace);
                if slot.is_some() {
                    state.record_eviction(name, wanted);
                }
                return state.discard(slot);
            }
        }
    }
}

impl Drop for ReadLease<'_> {
    fn drop(&mut self) {
        let Some(workspace) = self.workspace.take() else { return };
        if !self.is_sound {
            workspace.spoil();
            let slot = lock(&self.state.table).remove(self.name, &workspace);
            self.state.discard(slot);
        }
        let resource = Resource::of(&workspace);
        drop(workspace);
        // Taking the lock orders this after a writer's check, so that it cannot miss the wake-up.
        if lock(&self.state.table).is_being_written(self.name) {
            waits::wake(resource);
        }
    }
}
