//! What writers and evictions may do, given the sink's [health](super::health).

use super::health::{Admission, MAX_STUCK_BYTES, key_quota_bytes};
use super::{Delivery, MAX_FAILURES_IN_FLUSH, Outbox, Retry, Round};
use crate::SinkError;
use bytemuck::Pod;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

impl<P: Pod + Send> Outbox<P> {
    /// While this is false, every write is accepted and every eviction frees its room at once.
    #[inline]
    pub(crate) fn is_backed_up(&self) -> bool {
        self.is_backed_up.load(Relaxed)
    }

    /// Whether nothing more may wait outside the budget.
    pub(crate) fn is_over_queue_limit(&self) -> bool {
        self.is_backed_up() && self.state.lock().health.is_over_queue_limit()
    }

    /// Whether every evicted series stays charged until the sink has taken it.
    pub(crate) fn keeps_every_charge(&self) -> bool {
        self.is_backed_up() && self.state.lock().health.keeps_charge(false)
    }

    pub(crate) fn is_stuck(&self, hash: u64) -> bool {
        self.state.lock().queue.is_stuck(hash)
    }

    /// The keys that the sink has failed on since it last took anything.
    pub(crate) fn failed_keys(&self) -> usize {
        self.state.lock().health.failed_keys()
    }

    pub(crate) fn key_quota_bytes(&self) -> u64 {
        key_quota_bytes(self.account.layer().max_bytes())
    }

    /// For a key that has `buffered_bytes` in its shard.
    pub(crate) fn admission(&self, hash: u64, buffered_bytes: u64) -> Admission {
        let quota_bytes = self.key_quota_bytes();
        let state = self.state.lock();
        // A sink that writes to its own cache could never shorten the queue if it were refused.
        if state.in_sink.is_some_and(Delivery::is_on_this_thread) {
            return Admission::Free;
        }
        let held_bytes = state.queue.stuck_bytes_of(hash) as u64 + buffered_bytes;
        state.health.admission(state.queue.is_stuck(hash), held_bytes > quota_bytes)
    }

    /// Offers a refused key again if it has failed only once, or if the pause is over.
    pub(crate) fn retry_key(self: &Arc<Self>, hash: u64) {
        self.state.lock().queue.give_second_chance(hash);
        self.deliver(Round::WRITER);
    }

    /// When a call that lacks room retries. A sink that takes other keys has no outage to end.
    pub(crate) fn retry_for_room(&self) -> Retry {
        if self.failed_keys() > 0 { Retry::Now } else { Retry::AfterPause }
    }

    /// Notes a write if it is larger than both the limit and what may wait outside the budget.
    pub(crate) fn note_if_oversized(&self, hash: u64, bytes: usize) {
        if bytes > MAX_STUCK_BYTES && bytes as u64 > self.account.layer().max_bytes() {
            self.state.lock().health.note_oversized_write(hash, bytes);
        }
    }

    /// Such a write breaks every bound on memory, so nothing is evicted until it has gone.
    pub(crate) fn is_oversized_write_stuck(&self) -> bool {
        self.state.lock().health.is_oversized_write_stuck()
    }

    /// Fails if the queue is over its limit, and too many keys in a row for one flush have
    /// failed since [`Self::failed_keys`] was `failed_before`.
    pub(crate) fn check_not_down_since(&self, failed_before: usize) -> Result<(), SinkError> {
        let state = self.state.lock();
        let is_down = state.health.failed_keys() >= failed_before + MAX_FAILURES_IN_FLUSH;
        if is_down && state.health.is_over_queue_limit() { state.error() } else { Ok(()) }
    }

    /// The sink's latest error.
    pub(crate) fn error(&self) -> Result<(), SinkError> {
        self.state.lock().error()
    }
}
