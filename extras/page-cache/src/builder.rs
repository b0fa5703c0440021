//! The settings of a pool.

use crate::{Error, PageNo, Pool};
use cache_core::{Budget, Layer, Policy, Share, Sharing};
use std::path::Path;
use std::time::Duration;
use std::{fmt, io};

const LARGEST_PAGE: usize = 1 << 30;
/// A page's frame, and its place in the write cache.
const FRAME_OVERHEAD: usize = 128;
/// What the read cache may add to each page.
const ENTRY_OVERHEAD: u64 = 192;

pub(crate) type Hook = Box<dyn Fn(&Path, PageNo, &[u8]) -> io::Result<()> + Send + Sync>;

/// What a pool does when it needs room and every page is pinned.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum WhenAllPinned {
    /// Return [`Error::AllPinned`].
    #[default]
    Fail,
    /// Warn, and raise the pool's memory by this many bytes at a time. It shrinks back once the
    /// pinned pages fit again. Not for a shared budget, whose limit is hard.
    GrowBy(u64),
}

/// Describes a [`Pool`].
#[must_use]
pub struct PoolBuilder {
    pub(crate) page_size: usize,
    pub(crate) write_fraction: f64,
    pub(crate) when_all_pinned: WhenAllPinned,
    pub(crate) flush_interval: Duration,
    pub(crate) stall_timeout: Duration,
    pub(crate) before_write: Option<Hook>,
}

impl PoolBuilder {
    pub(crate) fn new(page_size: usize) -> Self {
        Self {
            page_size,
            write_fraction: 0.3,
            when_all_pinned: WhenAllPinned::default(),
            flush_interval: Duration::from_millis(25),
            stall_timeout: Duration::from_secs(10),
            before_write: None,
        }
    }

    /// The write cache's part of the memory; 0.3 by default.
    pub fn write_fraction(self, write_fraction: f64) -> Self {
        Self { write_fraction, ..self }
    }

    /// Whether to fail or grow when every page is pinned.
    pub fn when_all_pinned(self, when_all_pinned: WhenAllPinned) -> Self {
        Self { when_all_pinned, ..self }
    }

    /// The background thread's pause between passes; 25 ms by default.
    pub fn flush_interval(self, flush_interval: Duration) -> Self {
        Self { flush_interval, ..self }
    }

    /// How long a write or a flush waits for pages that are locked, with no progress, before it
    /// returns [`Error::Stalled`]; ten seconds by default.
    pub fn stall_timeout(self, stall_timeout: Duration) -> Self {
        Self { stall_timeout, ..self }
    }

    /// Calls `hook` with each page just before it is written, so that a write-ahead log can go
    /// first. If it fails, the page stays dirty. It runs on any thread, and must not use the pool.
    pub fn before_write(
        self,
        hook: impl Fn(&Path, PageNo, &[u8]) -> io::Result<()> + Send + Sync + 'static,
    ) -> Self {
        Self { before_write: Some(Box::new(hook)), ..self }
    }

    /// A pool with its own memory, bookkeeping included, in the layers `pages` and `dirty-pages`.
    pub fn build(self, memory_bytes: u64) -> Result<Pool, Error> {
        self.check()?;
        let smaller_part = memory_bytes as f64 * self.write_fraction.min(1.0 - self.write_fraction);
        if (smaller_part as u64) < self.frame_bytes() + ENTRY_OVERHEAD {
            return Err(Error::Config(format!(
                "memory: {memory_bytes} bytes do not give both caches a page of {}",
                self.page_size
            )));
        }
        let budget = Budget::builder(memory_bytes)
            .sharing(Sharing::Fixed)
            .share(Share::new(["pages"]).policy(Policy::TwoQueue))
            .share(Share::new(["dirty-pages"]).fraction(self.write_fraction))
            .build()
            .map_err(|error| Error::Config(error.to_string()))?;
        let cleaners = budget.cleaners();
        Pool::start(self, cleaners[0].layer("pages"), &cleaners[1].layer("dirty-pages"))
    }

    /// A pool on a shared budget. Give the share of `pages` the policy [`Policy::TwoQueue`], and
    /// `dirty_pages` a share of its own; each needs a floor of as many pages as are held at once.
    pub fn build_in(self, pages: &Layer, dirty_pages: &Layer) -> Result<Pool, Error> {
        self.check()?;
        if self.when_all_pinned != WhenAllPinned::Fail {
            return Err(Error::Config(
                "when_all_pinned: a pool cannot grow a shared budget".into(),
            ));
        }
        Pool::start(self, pages.clone(), dirty_pages)
    }

    pub(crate) fn frame_bytes(&self) -> u64 {
        (self.page_size + FRAME_OVERHEAD) as u64
    }

    fn check(&self) -> Result<(), Error> {
        let problem = if !(1..=LARGEST_PAGE).contains(&self.page_size) {
            format!("page_size: {} is not from 1 byte to 1 GiB", self.page_size)
        } else if !(self.write_fraction > 0.0 && self.write_fraction < 1.0) {
            format!("write_fraction: {} is not between 0 and 1", self.write_fraction)
        } else if self.when_all_pinned == WhenAllPinned::GrowBy(0) {
            "when_all_pinned: the step is zero".into()
        } else if self.flush_interval.is_zero() {
            "flush_interval: it is zero".into()
        } else {
            return Ok(());
        };
        Err(Error::Config(problem))
    }
}

impl fmt::Debug for PoolBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PoolBuilder").field("page_size", &self.page_size).finish_non_exhaustive()
    }
}
