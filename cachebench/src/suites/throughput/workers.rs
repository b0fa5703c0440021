//! The threads that a trial runs on.

use crate::measure::on_threads;
use anyhow::Result;
use rayon_core::{ThreadPool, ThreadPoolBuilder};

/// The most threads that count as few: those that the machine is taken to have cores for.
pub(super) const FEW_THREADS: usize = 2;

/// A few threads are kept from round to round. New ones would each time allocate from other arenas
/// of `malloc`, and a round would measure the page faults of moving a cache's values there. Many
/// threads use all arenas anyway, so they are not left idle in the other rounds.
pub(super) struct Workers {
    pub(super) count: usize,
    kept: Option<ThreadPool>,
}

impl Workers {
    pub(super) fn new(count: usize) -> Result<Self> {
        if count > FEW_THREADS {
            return Ok(Self { count, kept: None });
        }
        Ok(Self { count, kept: Some(ThreadPoolBuilder::new().num_threads(count).build()?) })
    }

    pub(super) fn on_each<T: Send>(&self, work: impl Fn() -> T + Sync) -> Vec<T> {
        match &self.kept {
            Some(pool) => pool.broadcast(|_| work()),
            None => on_threads(self.count, |_| work()),
        }
    }

    pub(super) fn on_one<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match &self.kept {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }
}
