//! Lowering a limit while other threads go on writing.
//!
//! The thread that lowers a cap evicts down to it, which takes time. Writers meanwhile may reserve
//! under one of two higher caps, so that they neither fail nor wait for it.

use crate::util::sync::atomic::{AtomicU64, Ordering::SeqCst};

/// Both caps equal the limit's own, except while that is being lowered.
#[derive(Default)]
pub(super) struct LimitReduction {
    former_cap: AtomicU64,
    /// Falls from the former cap to the new one as the eviction goes on.
    interim_cap: AtomicU64,
}

impl LimitReduction {
    /// Called before the limit takes a new cap.
    pub(super) fn prepare(&self, cap: u64) {
        self.former_cap.fetch_max(cap, SeqCst);
        self.interim_cap.fetch_max(cap, SeqCst);
    }

    pub(super) fn end(&self, cap: u64) {
        self.former_cap.store(cap, SeqCst);
        self.interim_cap.store(cap, SeqCst);
    }

    #[inline]
    pub(super) fn former_cap(&self) -> u64 {
        self.former_cap.load(SeqCst)
    }

    pub(super) fn interim_cap(&self, cap: u64) -> u64 {
        self.interim_cap.load(SeqCst).max(cap)
    }

    /// Takes back half the room under the interim cap, so that writers cannot refill all that is freed.
    pub(super) fn tighten(&self, cap: u64, used: u64) {
        self.interim_cap.fetch_min(self.interim_cap(cap).midpoint(used), SeqCst);
    }
}
