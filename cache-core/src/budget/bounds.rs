//! What a shard knows of its cleaner's size, looked up now and then rather than at each write.

use super::Sharing;
use super::writer::ShardGuard;
use crate::policy::GhostView;
use crate::raw::LocalHandle;

/// The sizes have hardly changed after so many writes, if they are few beside the entries.
const MAX_WRITES_PER_REVIEW: usize = 64;
const ENTRIES_PER_WRITE: usize = 32;
/// All the shards of a cleaner together keep at most this part of its cap as credit.
const CREDIT_DIVISOR: u64 = 256;
/// Looking at every thread's hazards is worth doing for a batch of garbage at a time. The batches
/// of all a cleaner's shards together come to 64 KiB, to 8 KiB a thread, or to 1/1024 of the limit,
/// whichever is most, and never to more than 1/64 of the limit.
const GARBAGE_BYTES: u64 = 64 << 10;
const GARBAGE_BYTES_PER_THREAD: u64 = 8 << 10;

#[derive(Default)]
pub(super) struct Bounds {
    pub(super) max_credit: u64,
    pub(super) max_garbage: u64,
    pub(super) demand_ghosts: GhostView,
    writes_left: usize,
}

impl ShardGuard<'_> {
    #[inline]
    pub(super) fn review_if_due(&mut self) {
        let bounds = &mut self.state().bounds;
        match bounds.writes_left.checked_sub(1) {
            Some(left) => bounds.writes_left = left,
            None => self.review(),
        }
    }

    #[cold]
    pub(super) fn review(&mut self) {
        let Self { budget, cleaner, thread, .. } = *self;
        let context = self.context();
        let state = self.state();
        let within_reach = cleaner.used().saturating_add(budget.total.free());
        let capacity = within_reach.max(cleaner.floor()).min(cleaner.cap());
        let shards = cleaner.active_shards();
        let shard_capacity = match shards {
            1 => capacity,
            _ => {
                let unused = capacity.saturating_sub(cleaner.used()) / shards as u64;
                state.queued_bytes.saturating_add(state.credit).saturating_add(unused)
            }
        };
        let entries = cleaner.rough_entries().saturating_add_signed(state.uncounted_entries);
        let scale = state.order.scale();
        scale.set_capacity(cleaner.common.policy, capacity, shard_capacity, shards);
        scale.set_entries(entries, cleaner.cap(), context);
        state.order.rescaled();

        let bounds = &mut state.bounds;
        if budget.sharing() == Sharing::Auto {
            let max_keys = budget.max_demand_ghosts(cleaner.index);
            cleaner.demand.ghosts.review(thread, &mut bounds.demand_ghosts, max_keys);
        }
        let mut garbage = budget.limit() / 64;
        if budget.charges_bytes {
            let for_threads = LocalHandle::max_at_once() as u64 * GARBAGE_BYTES_PER_THREAD;
            garbage = garbage.min(GARBAGE_BYTES.max(for_threads).max(budget.limit() / 1024));
        }
        let opened = cleaner.opened_shards() as u64;
        bounds.max_garbage = garbage / opened;
        // A lone shard keeps no credit, since no one competes with it for the level.
        bounds.max_credit = if opened == 1 { 0 } else { cleaner.cap() / CREDIT_DIVISOR / opened };
        bounds.writes_left = (entries / shards / ENTRIES_PER_WRITE).min(MAX_WRITES_PER_REVIEW);
    }
}
