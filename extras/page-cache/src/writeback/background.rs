//! The thread that writes pages without being asked.

use super::flusher::{Outcome, Purpose};
use crate::error::warn_if_unclean;
use crate::io::open_file::OpenFile;
use crate::shared::Shared;
use cache_core::CriticalSection;
use parking_lot::Mutex;
use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

const LONGEST_WAIT_TO_STOP: Duration = Duration::from_secs(1);
/// The thread looks for old pages this often in their longest time unwritten. It takes them two
/// looks early, which leaves one for the writing.
const LOOKS_PER_AGE: u32 = 8;
const SHORTEST_TICK: Duration = Duration::from_micros(100);

pub(crate) struct Background {
    stop: Sender<()>,
    thread: JoinHandle<()>,
    /// The thread holds this through each tick.
    is_stopped: Arc<Mutex<bool>>,
    process: u32,
}

struct Worker {
    pool: Arc<Shared>,
    tick: Duration,
    last_pass: Instant,
}

impl Background {
    pub(crate) fn start(pool: &Arc<Shared>) -> io::Result<Self> {
        let (stop, stopped) = mpsc::channel();
        let is_stopped = Arc::new(Mutex::new(false));
        let (mut worker, flag) = (Worker::new(pool), Arc::clone(&is_stopped));
        let thread = thread::Builder::new().name("page-flush".into()).spawn(move || {
            while stopped.recv_timeout(worker.tick) == Err(RecvTimeoutError::Timeout) {
                let _section = CriticalSection::enter();
                let is_stopped = flag.lock();
                if !*is_stopped {
                    worker.work();
                }
            }
        })?;
        Ok(Self { stop, thread, is_stopped, process: std::process::id() })
    }

    pub(crate) fn stop(self) {
        // A forked child has no such thread, and its locks may stay held for ever.
        if self.process != std::process::id() {
            return std::mem::forget(self);
        }
        let Self { stop, thread, is_stopped, .. } = self;
        drop(stop);
        if thread.thread().id() == thread::current().id() {
            return;
        }
        *is_stopped.lock() = true;
        // It is done with the pool now, but may yet be waiting for the callback that has called this.
        let start = Instant::now();
        while !thread.is_finished() && start.elapsed() < LONGEST_WAIT_TO_STOP {
            thread::sleep(SHORTEST_TICK);
        }
        if thread.is_finished() && thread.join().is_err() {
            tracing::error!("the flush thread panicked");
        }
    }
}

impl Worker {
    fn new(pool: &Arc<Shared>) -> Self {
        let mut tick = pool.settings().flush_interval;
        if let Some(age) = pool.settings().max_dirty_age {
            tick = tick.min((age / LOOKS_PER_AGE).max(SHORTEST_TICK));
        }
        Self { pool: Arc::clone(pool), tick, last_pass: Instant::now() }
    }

    fn work(&mut self) {
        self.write_overdue();
        if self.last_pass.elapsed() < self.pool.settings().flush_interval {
            return;
        }
        self.write_by_fill();
        let is_due = |file: &OpenFile| file.backoff.is_due() && !file.is_closed();
        warn_if_unclean(self.pool.files.finish_closing(self.pool.flusher(), is_due));
        self.pool.shrink_back();
        self.last_pass = Instant::now();
    }

    fn write_by_fill(&self) {
        let (flusher, fill) = (self.pool.flusher(), self.pool.write_cache.fill());
        let choices = flusher.dirty.lock().choices_per_pass(fill);
        for _ in 0..choices {
            let outcome = flusher.write_next(fill, Purpose::Background, |it| it.backoff.is_due());
            warn_of(&outcome);
            if outcome.written == 0 {
                return;
            }
            self.write_overdue();
        }
    }

    fn write_overdue(&self) {
        let Some(age) = self.pool.settings().max_dirty_age else { return };
        if let Some(cutoff) = Instant::now().checked_sub(age.saturating_sub(2 * self.tick)) {
            warn_of(&self.pool.flusher().write_overdue(cutoff, self.tick));
        }
    }
}

fn warn_of(outcome: &Outcome) {
    if let Some(error) = &outcome.error {
        tracing::warn!(%error, "pages stay dirty");
    }
}
