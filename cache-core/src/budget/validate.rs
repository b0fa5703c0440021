//! The recount that tests use: each type's own check, and the invariants that span cleaners.

use super::{BudgetState, curves, snapshot};
use crate::raw::LocalHandle;

pub(super) fn validate(budget: &BudgetState, thread: &LocalHandle) {
    // Declared first, so that no cache's listener is dropped under a lock.
    let caches;
    let changes = budget.limit_changes.lock();
    let locked = snapshot::lock_all(budget);
    caches = budget.caches.all(thread);

    for layer in budget.layers.iter() {
        let of_layer = caches.iter().filter(|cache| cache.meta.layer.index == layer.index);
        let len: usize = of_layer.map(|cache| cache.meta.len()).sum();
        let resident = locked[layer.cleaner].totals(layer.index).resident();
        assert_eq!(len as u64, resident.entries, "the entries of layer {}", layer.name);
    }
    let other_bytes = |cleaner: usize| {
        budget.cleaners[cleaner].accounts.bytes() + curves::charged_bytes(budget, cleaner)
    };
    for (cleaner, locked) in locked.iter().enumerate() {
        locked.check(thread, budget.layers.iter().count(), other_bytes(cleaner));
    }

    let is_enforcing = budget.limit_changes.is_enforcing();
    for limit in budget.limits() {
        let (mut unspent, mut resident, mut immovable) = (0u64, 0u64, 0u64);
        for index in limit.members.iter() {
            let position = budget.cleaner(index).quota.limits.position(limit);
            let position = position.expect("a limit binds its members");
            unspent = unspent.wrapping_add(locked[index].unspent_bytes(position));
            resident = resident.saturating_add(locked[index].resident_bytes());
            immovable = immovable.saturating_add(locked[index].parked_bytes());
            if changes.may_accounts_exceed {
                immovable = immovable.saturating_add(other_bytes(index));
            }
        }
        assert_eq!(unspent.wrapping_add(resident), limit.used(), "what is used of a limit");
        let (cap, is_one_cleaner) = (limit.cap(), limit.members.iter().count() == 1);
        let max = if is_one_cleaner { cap.max(immovable) } else { cap.saturating_add(immovable) };
        assert!(is_enforcing || resident <= max, "{resident} is over a limit of {cap}");
    }
}
