//! The synchronisation primitives, swapped for a model checker's under `--cfg shuttle` or
//! `--cfg cache_loom`.

#[cfg(not(any(shuttle, cache_loom)))]
pub(crate) use {
    parking_lot::{Mutex, MutexGuard},
    std::{hint::spin_loop, sync::atomic, thread, thread_local},
};

#[cfg(shuttle)]
use shuttle as checker;

#[cfg(cache_loom)]
use loom as checker;

#[cfg(any(shuttle, cache_loom))]
pub(crate) use {
    checker::{
        hint::spin_loop,
        lazy_static,
        sync::{MutexGuard, atomic},
    },
    model::Mutex,
};

#[cfg(shuttle)]
pub(crate) use shuttle::{thread, thread_local};

#[cfg(cache_loom)]
pub(crate) use {model::thread_local, std::thread};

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

    /// Spins, then yields, then sleeps: the other thread may have been preempted, and may have a
    /// lower priority than ours.
    #[cfg(not(any(shuttle, cache_loom)))]
    #[cold]
    pub(crate) fn wait(&mut self) {
        self.rounds = self.rounds.saturating_add(1);
        match self.rounds {
            0..64 => spin_loop(),
            64..80 => thread::yield_now(),
            _ => thread::sleep(std::time::Duration::from_micros(50)),
        }
    }

    #[cfg(any(shuttle, cache_loom))]
    pub(crate) fn wait(&mut self) {
        self.rounds = self.rounds.saturating_add(1);
        checker::thread::yield_now();
    }
}

#[cfg(any(shuttle, cache_loom))]
mod model {
    use super::{MutexGuard, checker};
    use std::sync::PoisonError;

    /// The model checker's mutex behind parking_lot's interface.
    #[derive(Debug, Default)]
    pub(crate) struct Mutex<T>(checker::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(checker::sync::Mutex::new(value))
        }

        pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
            self.0.lock().unwrap_or_else(PoisonError::into_inner)
        }

        pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
            self.0.try_lock().ok()
        }
    }

    /// loom's macro, with the standard one's `const` form.
    #[cfg(cache_loom)]
    macro_rules! loom_thread_local {
        ($(#[$doc:meta])* static $name:ident: $type:ty = $init:expr;) => {
            loom::thread_local!(static $name: $type = $init);
        };
    }
    #[cfg(cache_loom)]
    pub(crate) use loom_thread_local as thread_local;
}
