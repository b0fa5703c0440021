//! Reading series that wait for the sink, and taking them back.

use super::queue::Ticket;
use super::{Outbox, QueuedSeries, State};
use crate::entry::{Entry, Name};
use bytemuck::Pod;
use cache_core::CriticalSection;
use parking_lot::MutexGuard;
use std::sync::atomic::Ordering::Acquire;
use std::time::{Duration, Instant};

/// How long a delivery can hold up threads in critical sections, for which it may be waiting.
const PATIENCE: Duration = Duration::from_secs(1);

/// A hold on the queue: no delivery begins or ends meanwhile.
pub(crate) struct QueueGuard<'a, P> {
    outbox: &'a Outbox<P>,
    state: MutexGuard<'a, State<P>>,
}

impl<P: Pod + Send> Outbox<P> {
    /// `None` if nothing is queued. For a caller who holds a shard's lock, so that none of that
    /// shard's series can be queued meanwhile.
    pub(crate) fn lock_queue(&self) -> Option<QueueGuard<'_, P>> {
        if self.is_idle.load(Acquire) {
            return None;
        }
        Some(QueueGuard { outbox: self, state: self.state.lock() })
    }
}

impl<P: Pod + Send> QueueGuard<'_, P> {
    /// A key's series, oldest first, with the one that is in the sink.
    pub(crate) fn entries_of(&self, name: Name<'_>) -> impl Iterator<Item = &Entry<P>> {
        self.state.queue.tickets_of(name).map(|ticket| &*self.state.queue.get(ticket).entry)
    }

    /// The series that the sink is storing, which cannot be taken back.
    pub(crate) fn in_sink(&self) -> Option<&QueuedSeries<P>> {
        Some(self.state.queue.get(self.state.in_sink?.ticket))
    }

    /// The oldest series whose key is not in the sink.
    pub(crate) fn oldest(&self) -> Option<&QueuedSeries<P>> {
        let busy = self.in_sink().map(|queued| queued.hash);
        self.state.queue.iter().map(|(_, queued)| queued).find(|it| Some(it.hash) != busy)
    }

    /// False if the sink may be waiting for this thread.
    pub(crate) fn can_wait(&self) -> bool {
        self.state.in_sink.is_some_and(|delivery| {
            let is_overdue = CriticalSection::is_active() && delivery.start.elapsed() >= PATIENCE;
            !delivery.is_on_this_thread() && !is_overdue
        })
    }

    /// Waits for the current delivery to end, or for patience to run out.
    pub(crate) fn wait(mut self) {
        let Some(delivery) = self.state.in_sink else { return };
        let start = if CriticalSection::is_active() { delivery.start } else { Instant::now() };
        self.outbox.delivery_ended.wait_until(&mut self.state, start + PATIENCE);
    }

    /// Takes back a key's series, oldest first.
    pub(crate) fn take_key(&mut self, name: Name<'_>) -> Vec<QueuedSeries<P>> {
        self.take(self.state.queue.tickets_of(name).collect())
    }

    /// Takes back the wanted series, oldest first.
    pub(crate) fn take_if(
        &mut self,
        is_wanted: impl Fn(&QueuedSeries<P>) -> bool,
    ) -> Vec<QueuedSeries<P>> {
        let wanted = self.state.queue.iter().filter(|(_, queued)| is_wanted(queued));
        self.take(wanted.map(|(ticket, _)| ticket).collect())
    }

    pub(crate) fn push(&mut self, queued: QueuedSeries<P>) {
        self.state.queue.push(queued);
        self.outbox.publish(&mut self.state);
    }

    fn take(&mut self, mut tickets: Vec<Ticket>) -> Vec<QueuedSeries<P>> {
        tickets.retain(|&ticket| !self.is_in_sink(ticket));
        let taken = tickets.into_iter().map(|ticket| self.state.queue.remove(ticket)).collect();
        self.outbox.publish(&mut self.state);
        taken
    }

    fn is_in_sink(&self, ticket: Ticket) -> bool {
        self.state.in_sink.is_some_and(|delivery| delivery.ticket == ticket)
    }
}
