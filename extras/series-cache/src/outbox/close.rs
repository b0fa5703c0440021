//! The last deliveries, when the cache is dropped and no later call will try again.

use super::queue::Queue;
use super::{MaybePanic, Outbox, RescueFn, Retry, Round, sink};
use bytemuck::Pod;
use cache_core::CriticalSection;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// A drop gives up once the sink has taken nothing in so many rounds, and in so many calls.
const MIN_ROUNDS: usize = 3;
const MIN_CALLS: usize = 50;
/// Those calls are spread over this long, the first ones closest together.
const GRACE: Duration = Duration::from_secs(1);

/// The rounds since the sink last took anything.
struct Outage {
    start: Instant,
    rounds: usize,
    calls: usize,
}

impl<P: Pod + Send> Outbox<P> {
    pub(crate) fn set_rescue(&self, rescue: RescueFn<P>) {
        let former = self.rescue.lock().replace(rescue);
        drop(former);
    }

    /// Delivers what is queued and drops the sink, now or when this thread leaves its critical
    /// section. Nothing may be queued afterwards.
    pub(crate) fn close(self: &Arc<Self>) {
        if CriticalSection::is_active() {
            let (outbox, bytes) = (Arc::clone(self), self.new_bytes.swap(0, Relaxed));
            CriticalSection::defer(bytes, move || drop(outbox.close_now()));
        } else {
            self.close_now().resume();
        }
    }

    fn close_now(&self) -> MaybePanic {
        let sink_panic = self.deliver_last();
        let mut state = self.state.lock();
        while state.in_sink.is_some() {
            self.delivery_ended.wait(&mut state);
        }
        let left = std::mem::replace(&mut state.queue, Queue::new());
        let error = state.last_error.take();
        self.publish(&mut state);
        drop(state);

        let (series, rescue) = (left.len(), self.rescue.lock().take());
        let panic = match rescue {
            unused if series == 0 => sink::discard(unused),
            Some(rescue) => sink::contain(|| rescue(left.into_series())),
            None => {
                let error = error.as_ref().map(tracing::field::display);
                tracing::error!(series, error, "dropped a series cache whose sink keeps failing");
                sink_panic
            }
        };
        sink::discard(error);
        panic.or(self.sink.close())
    }

    /// Returns a panic only if it gives up.
    fn deliver_last(&self) -> MaybePanic {
        let mut outage = Outage::new();
        loop {
            let queued = self.state.lock().queue.len();
            let panic = self.run(Round::exhaustive(Retry::Now));
            let (left, keys) = {
                let state = self.state.lock();
                (state.queue.len(), state.queue.key_count())
            };
            if left == 0 {
                return MaybePanic::default();
            }
            if left < queued {
                outage = Outage::new();
                continue;
            }
            outage.rounds += 1;
            outage.calls += keys;
            if outage.rounds >= MIN_ROUNDS && outage.calls >= MIN_CALLS {
                return panic;
            }
            std::thread::sleep(outage.pause());
        }
    }
}

impl Outage {
    fn new() -> Self {
        Self { start: Instant::now(), rounds: 0, calls: 0 }
    }

    fn pause(&self) -> Duration {
        let spent = self.calls.min(MIN_CALLS) as f64 / MIN_CALLS as f64;
        GRACE.mul_f64(spent * spent).saturating_sub(self.start.elapsed())
    }
}
