//! The settings of a pool.

use crate::Error;
use crate::io::layout::{CHECKSUM_BYTES, Layout};
use crate::writeback::hook::Hook;
use std::time::Duration;

const LARGEST_PAGE: usize = 1 << 30;
/// A page's frame, and its place in the write cache.
const FRAME_OVERHEAD: usize = 128;
/// A timeout that suits page locks may be far too short for a disk.
const SHORTEST_IO_TIMEOUT: Duration = Duration::from_secs(1);

/// What a pool does when it needs room and every page is pinned.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum WhenAllPinned {
    /// Return [`Error::AllPinned`], or [`Error::Stalled`] if write guards fill the write cache.
    #[default]
    Fail,
    /// Warn, and raise the pool's memory by this many bytes at a time. It shrinks back once the
    /// guards fit again, unless you have set another limit since. Not for a shared budget, whose
    /// limit is hard.
    GrowBy(u64),
}

pub(crate) struct Settings {
    pub(crate) layout: Layout,
    pub(crate) write_fraction: f64,
    pub(crate) when_all_pinned: WhenAllPinned,
    pub(crate) flush_interval: Duration,
    pub(crate) stall_timeout: Duration,
    pub(crate) max_dirty_age: Option<Duration>,
    pub(crate) hook: Option<Hook>,
}

impl Settings {
    pub(crate) fn new(page_size: usize) -> Self {
        Self {
            layout: Layout { page_size, has_checksums: false },
            write_fraction: 0.3,
            when_all_pinned: WhenAllPinned::default(),
            flush_interval: Duration::from_millis(25),
            stall_timeout: Duration::from_secs(10),
            max_dirty_age: None,
            hook: None,
        }
    }

    /// What each cache is charged for a page.
    pub(crate) fn frame_bytes(&self) -> u64 {
        (self.layout.page_size + FRAME_OVERHEAD) as u64
    }

    /// How long to wait, with no progress, for a hook or a write on another thread.
    pub(crate) fn io_timeout(&self) -> Duration {
        self.stall_timeout.max(SHORTEST_IO_TIMEOUT)
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        let Layout { page_size, has_checksums } = self.layout;
        let problem = if !(1..=LARGEST_PAGE).contains(&page_size) {
            format!("page_size: {page_size} is not from 1 byte to 1 GiB")
        } else if has_checksums && page_size <= CHECKSUM_BYTES {
            format!("page_size: {page_size} bytes leave no room beside the checksum")
        } else if !(self.write_fraction > 0.0 && self.write_fraction < 1.0) {
            format!("write_fraction: {} is not between 0 and 1", self.write_fraction)
        } else if self.when_all_pinned == WhenAllPinned::GrowBy(0) {
            "when_all_pinned: the step is zero".into()
        } else if self.flush_interval.is_zero() {
            "flush_interval: it is zero".into()
        } else if self.max_dirty_age == Some(Duration::ZERO) {
            "max_dirty_age: it is zero".into()
        } else {
            return Ok(());
        };
        Err(Error::Config(problem))
    }
}
