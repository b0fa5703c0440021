//! The synchronisation primitives, swapped for a model checker's in this workspace's own tests.
//!
//! A user may pass `--cfg shuttle` for tests of their own, so the swap also takes a feature.

#[cfg(all(feature = "_model-checkers", any(shuttle, cache_loom)))]
mod checked;
#[cfg(all(feature = "_model-checkers", any(shuttle, cache_loom)))]
pub(crate) use checked::*;

#[cfg(not(all(feature = "_model-checkers", any(shuttle, cache_loom))))]
mod real;
#[cfg(not(all(feature = "_model-checkers", any(shuttle, cache_loom))))]
pub(crate) use real::*;

pub(crate) const UNDER_SHUTTLE: bool = cfg!(all(feature = "_model-checkers", shuttle));
pub(crate) const UNDER_LOOM: bool = cfg!(all(feature = "_model-checkers", cache_loom));

/// Waits for another thread to finish something short.
#[derive(Default)]
pub(crate) struct Backoff {
    rounds: u32,
}

impl Backoff {
    /// Whether it has waited for some tens of milliseconds, which is long enough for a wait that
    /// must end whatever the other thread does.
    pub(crate) fn is_spent(&self) -> bool {
        self.rounds >= 500
    }

    #[cold]
    pub(crate) fn wait(&mut self) {
        self.rounds = self.rounds.saturating_add(1);
        pause(self.rounds);
    }
}
