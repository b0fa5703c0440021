//! Turning a listener off once it has panicked.

use cache_core::internal::{Panic, catch_panic};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

pub(super) struct PanicLatch {
    is_set: AtomicBool,
    #[cfg_attr(not(feature = "logging"), expect(dead_code, reason = "only the log needs it"))]
    cache_name: Option<String>,
}

impl PanicLatch {
    pub(super) fn new(cache_name: Option<String>) -> Self {
        Self { is_set: AtomicBool::new(false), cache_name }
    }

    pub(super) fn is_set(&self) -> bool {
        self.is_set.load(Relaxed)
    }

    /// Runs some of a listener. A panic in it sets the latch.
    pub(super) fn run<R>(&self, listen: impl FnOnce() -> R) -> Result<R, Panic> {
        let result = catch_panic(listen);
        if result.is_err() {
            self.is_set.store(true, Relaxed);
            #[cfg(feature = "logging")]
            log::error!(
                target: "moka",
                "the eviction listener of the cache {:?} panicked, and will not be called again",
                self.cache_name.as_deref().unwrap_or_default()
            );
        }
        result
    }
}
