//! What a shard knows of its cleaner's size, looked up now and then rather than at each write.

use super::Sharing;
use super::writer::Writer;
use crate::policy::HistoryView;
use crate::raw::Thread;

/// The sizes have hardly changed after so many writes, if they are few beside the entries.
const MOST_WRITES_PER_REVIEW: usize = 64;
const ENTRIES_PER_WRITE: usize = 32;
/// All the shards of a cleaner together keep at most this part of its cap as credit.
const CAP_PER_CREDIT: u64 = 256;
/// Looking at every thread's hazards is worth doing for a batch of garbage at a time. The batches
/// of all a cleaner's shards together come to 64 KiB, to 8 KiB a thread, or to 1/1024 of the limit,
/// whichever is most, and never to more than 1/64 of the limit.
const GARBAGE_BYTES: u64 = 64 << 10;
const GARBAGE_BYTES_PER_THREAD: u64 = 8 << 10;

#[derive(Default)]
pub(super) struct Bounds {
    pub(super) most_credit: u64,
    pub(super) most_garbage: u64,
    pub(super) demand_ghosts: HistoryView,
    writes_left: usize,
}

impl Writer<'_> {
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
            let most_keys = budget.most_demand_ghosts(cleaner.index);
            cleaner.demand.ghosts.review(thread, &mut bounds.demand_ghosts, most_keys);
        }
        let mut garbage = budget.limit() / 64;
        if budget.charges_bytes {
            let for_threads = Thread::most_at_once() as u64 * GARBAGE_BYTES_PER_THREAD;
            garbage = garbage.min(GARBAGE_BYTES.max(for_threads).max(budget.limit() / 1024));
        }
        let opened = cleaner.opened_shards() as u64;
        bounds.most_garbage = garbage / opened;
        // A lone shard keeps no credit, since no one competes with it for the level.
        bounds.most_credit = if opened == 1 { 0 } else { cleaner.cap() / CAP_PER_CREDIT / opened };
        bounds.writes_left = (entries / shards / ENTRIES_PER_WRITE).min(MOST_WRITES_PER_REVIEW);
    }
}
