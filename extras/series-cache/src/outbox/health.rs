//! Telling a sink that is down from one that refuses some keys, and what follows for each key.
//!
//! A key is *stuck* while the sink has failed on its oldest series. Only the first failure of a
//! series says anything about the sink, since one that is always refused fails at every retry.
//!
//! Once too much is stuck the queue is *backed up*. From then on, a series that is likely to get
//! stuck too stays charged to the budget until the sink has taken it. So the sink can be tried with
//! any buffered series, and the memory stays bounded.
//!
//! A sink that has been offered only one key cannot be told from one that is down. So each stuck key
//! has a quota, which leaves most of the budget to others in either case.

use super::queue::Queue;

/// What may wait for a failing sink, outside the budget, before the queue is backed up.
pub(super) const MAX_STUCK_BYTES: usize = 1 << 20;
/// Once so much more has got stuck outside the budget, every evicted series keeps its charge.
const LATE_BYTES_TO_KEEP_CHARGES: usize = MAX_STUCK_BYTES / 2;
/// From then on only writes that had no room add to it, and this is where those are stopped.
const MAX_LATE_BYTES: usize = 3 * LATE_BYTES_TO_KEEP_CHARGES;
/// A sink that has failed on so many keys in a row is taken to be down.
const KEYS_TO_BE_DOWN: usize = 32;
/// It takes so many stuck keys to fill the budget.
const KEYS_TO_FILL_BUDGET: u64 = 3;

/// What one key may hold, buffered and queued, while the queue is backed up.
pub(super) fn key_quota_bytes(limit_bytes: u64) -> u64 {
    MAX_STUCK_BYTES as u64 + limit_bytes / KEYS_TO_FILL_BUDGET
}

#[derive(Default)]
pub(super) struct Health {
    /// First failures since the sink last took anything.
    failed_keys: usize,
    is_backed_up: bool,
    /// What has got stuck outside the budget since the queue backed up.
    late_bytes: usize,
    /// The hash and the size of the latest write that neither the budget nor the queue can hold.
    oversized_write: Option<(u64, usize)>,
    is_oversized_write_stuck: bool,
}

/// On what terms a write to a key is accepted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Admission {
    Free,
    /// Only if the budget pays for it first.
    WithRoom,
    /// The sink fails on this key, and either takes others or has let it reach its quota.
    Refused,
}

impl Health {
    pub(super) fn note_success(&mut self) {
        self.failed_keys = 0;
    }

    pub(super) fn note_first_failure(&mut self, uncharged_bytes: usize) {
        self.failed_keys += 1;
        self.late_bytes += if self.is_backed_up { uncharged_bytes } else { 0 };
    }

    pub(super) fn note_oversized_write(&mut self, hash: u64, bytes: usize) {
        self.oversized_write = Some((hash, bytes));
    }

    /// Follows each change to the queue.
    pub(super) fn update<P: Copy>(&mut self, queue: &Queue<P>) {
        if queue.len() == 0 {
            self.failed_keys = 0;
        }
        let waiting_bytes = if self.is_down() { queue.bytes() } else { queue.stuck_bytes() };
        self.is_backed_up = waiting_bytes > MAX_STUCK_BYTES;
        if !self.is_backed_up {
            self.late_bytes = 0;
        }
        self.is_oversized_write_stuck =
            self.oversized_write.is_some_and(|(hash, bytes)| queue.stuck_bytes_of(hash) >= bytes);
    }

    pub(super) fn failed_keys(&self) -> usize {
        self.failed_keys
    }

    pub(super) fn is_down(&self) -> bool {
        self.failed_keys >= KEYS_TO_BE_DOWN
    }

    pub(super) fn is_backed_up(&self) -> bool {
        self.is_backed_up
    }

    pub(super) fn is_oversized_write_stuck(&self) -> bool {
        self.is_oversized_write_stuck
    }

    /// Whether nothing more may wait outside the budget.
    pub(super) fn is_over_queue_limit(&self) -> bool {
        let is_spent = self.late_bytes > MAX_LATE_BYTES || self.is_oversized_write_stuck;
        self.is_backed_up && (self.is_down() || is_spent)
    }

    /// Whether a key's series stay charged when they leave the buffer.
    pub(super) fn keeps_charge(&self, is_stuck: bool) -> bool {
        let is_in_doubt = self.failed_keys > 0 || self.late_bytes > LATE_BYTES_TO_KEEP_CHARGES;
        self.is_backed_up && (is_stuck || is_in_doubt || self.is_oversized_write_stuck)
    }

    pub(super) fn admission(&self, is_stuck: bool, is_over_quota: bool) -> Admission {
        match (self.is_backed_up, is_stuck) {
            (true, true) if self.failed_keys == 0 || is_over_quota => Admission::Refused,
            (true, true) => Admission::WithRoom,
            (true, false) if self.is_over_queue_limit() => Admission::WithRoom,
            _ => Admission::Free,
        }
    }
}
