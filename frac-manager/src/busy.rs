//! How many threads of the process are reading stores.
//!
//! A search starts threads only for cores that are idle. More would make nothing faster, and the
//! allocator gives each of them an arena, which keeps memory that the others cannot use.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

static BUSY_THREADS: AtomicUsize = AtomicUsize::new(0);
static CORES: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));

/// Counts a thread as busy for as long as it lives.
pub(crate) struct Busy(());

impl Busy {
    pub(crate) fn begin() -> Self {
        BUSY_THREADS.fetch_add(1, Relaxed);
        Self(())
    }

    /// For a thread that is about to start, if a core is idle. The user may ask for more threads
    /// than there are cores, as for a slow disk.
    pub(crate) fn if_idle(threads_asked_for: usize) -> Option<Self> {
        let most = threads_asked_for.max(*CORES);
        let one_more = |busy: usize| (busy < most).then_some(busy + 1);
        BUSY_THREADS.fetch_update(Relaxed, Relaxed, one_more).ok().map(|_| Self(()))
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        BUSY_THREADS.fetch_sub(1, Relaxed);
    }
}
