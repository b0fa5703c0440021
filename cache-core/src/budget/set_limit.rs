//! Changing the limit, and evicting until it holds.

use super::BudgetState;
use super::slow_path::SlowPath;
use crate::quota::Limit;
use crate::raw::LocalHandle;
use crate::shard::Cleanup;
use crate::util::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use crate::util::sync::{Mutex, MutexGuard};
use crossbeam_utils::CachePadded;

/// What may excuse a limit that is exceeded.
#[derive(Default)]
pub(super) struct LimitChanges {
    state: Mutex<ChangeState>,
    /// Calls that may have left a limit exceeded, and will evict before they return.
    enforcing_calls: CachePadded<AtomicUsize>,
}

#[derive(Default)]
pub(super) struct ChangeState {
    under_way: usize,
    /// The limit has been lowered, or an account has overdrawn it.
    pub(super) may_accounts_exceed: bool,
}

impl LimitChanges {
    /// No cap changes while this is held.
    pub(super) fn lock(&self) -> MutexGuard<'_, ChangeState> {
        self.state.lock()
    }

    pub(super) fn is_enforcing(&self) -> bool {
        self.enforcing_calls.load(SeqCst) > 0
    }
}

/// Sets the limit and evicts down to it.
pub(super) fn set_limit(budget: &BudgetState, thread: &LocalHandle, limit: u64) {
    let cleaners = 0..budget.cleaners.len();
    let _enforce: Vec<_> =
        cleaners.clone().map(|it| EnforceLimitsOnDrop::new(budget, thread, it)).collect();
    let mut changes = budget.limit_changes.lock();
    changes.under_way += 1;
    changes.may_accounts_exceed |= limit < budget.limit();
    set_caps(budget, limit);
    drop(changes);

    // This takes every shard's lock, so each later write sees the new caps.
    return_credit(budget, thread, &budget.total);
    cleaners.for_each(|cleaner| SlowPath::enforce_limits(budget, thread, cleaner));

    let mut changes = budget.limit_changes.lock();
    changes.under_way -= 1;
    if changes.under_way == 0 {
        budget.limits().for_each(Limit::end_lowering);
    }
    drop(changes);
    // Writes that were let in meanwhile may have left more to evict.
    return_credit(budget, thread, &budget.total);
}

/// Derives every cap and floor. Evicts nothing.
pub(super) fn set_caps(budget: &BudgetState, limit: u64) {
    budget.total.set_cap(limit);
    for (joint_limit, joint) in budget.joint_limits.iter().zip(&budget.division.joint_caps) {
        joint_limit.set_cap(joint.cap(limit));
    }
    for (cleaner, part) in budget.cleaners.iter().zip(budget.division.parts(limit)) {
        cleaner.shared.quota.set_part(part);
    }
}

/// Has every shard that a limit binds release the room that it holds and does not use.
pub(super) fn return_credit(budget: &BudgetState, thread: &LocalHandle, limit: &Limit) {
    limit.set_has_prefetched_credit(false);
    for cleaner in limit.members.iter().map(|index| budget.cleaner(index)) {
        for index in 0..cleaner.shards.opened() {
            budget.unlock(budget.lock_remote(thread, cleaner, index), Cleanup::ReturnCredit);
        }
    }
}

/// A call that may leave a cleaner's limits exceeded. Dropping it evicts until they hold, and so
/// needs every shard's lock to be free.
pub(super) struct EnforceLimitsOnDrop<'a> {
    budget: &'a BudgetState,
    thread: &'a LocalHandle,
    cleaner: usize,
}

impl<'a> EnforceLimitsOnDrop<'a> {
    pub(super) fn new(budget: &'a BudgetState, thread: &'a LocalHandle, cleaner: usize) -> Self {
        budget.limit_changes.enforcing_calls.fetch_add(1, SeqCst);
        Self { budget, thread, cleaner }
    }
}

impl Drop for EnforceLimitsOnDrop<'_> {
    fn drop(&mut self) {
        let mut limits = self.budget.cleaner(self.cleaner).quota.limits.iter();
        // A limit that is being lowered is enforced by the thread that lowers it.
        if limits.any(|limit| limit.overage() > 0 && !limit.is_being_lowered()) {
            SlowPath::enforce_limits(self.budget, self.thread, self.cleaner);
        }
        self.budget.limit_changes.enforcing_calls.fetch_sub(1, SeqCst);
    }
}
