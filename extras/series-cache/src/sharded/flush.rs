//! Sending buffered series through the sink, when asked or by age.

use super::shards::{SHARDS, Shards};
use crate::SinkError;
use crate::outbox::Retry;
use crate::table::Scan;
use bytemuck::Pod;
use std::collections::VecDeque;
use std::convert::Infallible;
use std::io;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

/// Queued series are outside the budget, so a flush queues about this much at a time.
const BATCH_BYTES: usize = 256 << 10;
const TICKS_PER_AGE: u32 = 4;
const SHORTEST_TICK: Duration = Duration::from_millis(1);

/// The series that were buffered at one moment.
pub(super) struct FlushSnapshot([Scan; SHARDS]);

/// A thread that flushes by age. It ends when this is dropped.
pub(super) struct Timer {
    _stop: Sender<Infallible>,
}

impl<P: Pod + Send> Shards<P> {
    pub(super) fn snapshot(&self) -> FlushSnapshot {
        FlushSnapshot(std::array::from_fn(|number| self.lock(number).table.scan()))
    }

    /// Offers the sink what is queued, and what is left of a snapshot. It goes on past a series that
    /// fails, until it finds that the sink is down. Not for a critical section.
    pub(super) fn flush(&self, snapshot: FlushSnapshot, retry: Retry) -> Result<(), SinkError> {
        let mut failed_before = self.outbox.failed_keys();
        // A series that fails stays queued, so the last step reports it.
        let _ = self.outbox.flush(retry);
        for (number, mut scan) in snapshot.0.into_iter().enumerate() {
            while self.send_batch(number, &mut scan) {
                let _ = self.outbox.flush(Retry::Never);
                failed_before = failed_before.min(self.outbox.failed_keys());
                self.outbox.check_not_down_since(failed_before)?;
            }
        }
        self.outbox.flush(Retry::Never)
    }

    /// False at the end of the scan.
    fn send_batch(&self, number: usize, scan: &mut Scan) -> bool {
        loop {
            let mut shard = self.lock(number);
            let Some(batch) = shard.table.take_next(scan, BATCH_BYTES) else { return false };
            if !batch.is_empty() {
                self.send(&mut shard, batch);
                return true;
            }
        }
    }
}

impl Timer {
    pub(super) fn start<P: Pod + Send>(shards: &Arc<Shards<P>>, age: Duration) -> io::Result<Self> {
        let ((stop, stopped), shards) = (mpsc::channel(), Arc::downgrade(shards));
        let run = move || flush_by_age(&shards, age, &stopped);
        std::thread::Builder::new().name("series-flusher".to_owned()).spawn(run)?;
        Ok(Self { _stop: stop })
    }
}

/// Notes the snapshot at each tick, which saves writers from reading the clock.
fn flush_by_age<P: Pod + Send>(
    shards: &Weak<Shards<P>>,
    age: Duration,
    stopped: &Receiver<Infallible>,
) {
    let tick = (age / TICKS_PER_AGE).max(SHORTEST_TICK);
    let mut snapshots: VecDeque<(FlushSnapshot, Instant)> = VecDeque::new();
    let mut was_failing = false;
    while stopped.recv_timeout(tick) == Err(RecvTimeoutError::Timeout) {
        let Some(shards) = shards.upgrade() else { return };
        snapshots.push_back((shards.snapshot(), Instant::now()));
        // A snapshot includes what is left of the earlier ones.
        let due_count = snapshots.partition_point(|(_, noted)| noted.elapsed() >= age);
        let Some((snapshot, _)) = snapshots.drain(..due_count).next_back() else { continue };
        let result = shards.flush(snapshot, Retry::Now);
        if let Err(error) = &result
            && !was_failing
        {
            tracing::warn!(%error, "cannot flush series by age; they are kept and tried again");
        }
        was_failing = result.is_err();
    }
}
