//! Charging a layer for memory that is not an entry: an account's, or its curve's.

use super::BudgetState;
use super::admit::{Room, make_room};
use super::set_limit::EnforceLimitsOnDrop;
use super::slow_path::SlowPath;
use crate::quota::{SpaceRequest, Standing};
use crate::raw::LocalHandle;
use crate::registry::LayerState;
use crate::shard::Cleanup;

/// False if there is no room. `on_charge` runs under a shard's lock, so `validate` sees both or neither.
pub(super) fn charge(
    budget: &BudgetState,
    thread: &LocalHandle,
    layer: &LayerState,
    bytes: u64,
    standing: Standing,
    on_charge: impl FnOnce(),
) -> bool {
    if bytes > budget.cleaner(layer.cleaner).quota.cap() {
        return false;
    }
    let request = SpaceRequest { cleaner: layer.cleaner, bytes, standing };
    let _enforce;
    let mut shard = budget.lock(thread, layer);
    if let Room::NotInThisShard = make_room(budget, &mut shard, request) {
        _enforce = EnforceLimitsOnDrop::new(budget, thread, layer.cleaner);
        let reserved = SlowPath::reserve(budget, thread, shard, request, layer);
        let Some(reserved) = reserved else { return false };
        shard = reserved;
    }
    shard.charge_account(layer.index, bytes);
    on_charge();
    budget.unlock(shard, Cleanup::Usual);
    true
}
