//! Keeping older points from reaching the sink after a caller has taken and stored newer ones.

use super::{Delivery, Evictee, Outbox, State};
use crate::Series;
use crate::selection::merge;
use bytemuck::Pod;
use cache_core::CriticalSection;
use parking_lot::MutexGuard;
use std::sync::atomic::Ordering::Acquire;
use std::time::{Duration, Instant};

/// How long a delivery can hold up threads in critical sections, for which it may be waiting.
const PATIENCE: Duration = Duration::from_secs(1);

/// A hold on deliveries.
pub(crate) struct Recall<'a, P> {
    outbox: &'a Outbox<P>,
    /// `None` if the outbox is idle.
    state: Option<MutexGuard<'a, State<P>>>,
}

impl<P> Outbox<P> {
    /// Stops deliveries, for a caller who holds a shard's lock and is about to remove series from it.
    pub(crate) fn recall(&self) -> Recall<'_, P> {
        // None of that shard's series can be queued meanwhile.
        let state = if self.is_idle.load(Acquire) { None } else { Some(self.state.lock()) };
        Recall { outbox: self, state }
    }
}

impl<P: Pod + Send> Recall<'_, P> {
    /// Whether the sink is storing a wanted series, and this thread can afford to wait for that.
    pub(crate) fn should_wait(&self, is_wanted: impl Fn(&Evictee<P>) -> bool) -> bool {
        let Some(delivery) = self.state.as_ref().and_then(|state| state.in_sink.as_ref()) else {
            return false;
        };
        let may_be_waiting_for_us = self.outbox.sink.is_owned_by_current_thread()
            || (CriticalSection::is_active() && delivery.start.elapsed() >= PATIENCE);
        is_wanted(&delivery.evictee) && !may_be_waiting_for_us
    }

    /// Waits for the current delivery to end, or for patience to run out.
    pub(crate) fn wait(self) {
        let Some(mut state) = self.state else { return };
        let Some(start) = state.in_sink.as_ref().map(|delivery| delivery.start) else { return };
        let deadline = if CriticalSection::is_active() { start } else { Instant::now() } + PATIENCE;
        self.outbox.delivery_ended.wait_until(&mut state, deadline);
    }

    /// Adds to `removed` the older points that were still queued.
    pub(crate) fn complete(
        self,
        removed: Vec<Series<P>>,
        is_wanted: impl Fn(&Evictee<P>, &[Series<P>]) -> bool,
    ) -> Vec<Series<P>> {
        let Some(mut state) = self.state else { return removed };
        let older = state.queue.take(|evictee| is_wanted(evictee, &removed));
        let merged = merge(&older, removed);
        // A series in the sink cannot be recalled, so the sink is told next what has replaced it.
        if let Some(Delivery { evictee: stale, .. }) = &state.in_sink
            && let Some(newer) = merged.iter().find(|series| series.has_name_of(&stale.series))
            && let Some(series) = newer.overlap_with(&stale.series)
        {
            let correction = Evictee { series, hash: stale.hash, bytes: stale.bytes };
            state.queue.push(correction);
        }
        self.outbox.note_departures(&mut state);
        merged
    }
}
