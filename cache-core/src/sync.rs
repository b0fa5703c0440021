//! The synchronisation primitives, swapped for the model checker's under `--cfg shuttle`.

#[cfg(not(shuttle))]
pub(crate) use {
    parking_lot::{Mutex, MutexGuard},
    std::{sync::atomic, thread, thread_local},
};

#[cfg(shuttle)]
pub(crate) use {
    model::Mutex,
    shuttle::{
        sync::{MutexGuard, atomic},
        thread, thread_local,
    },
};

#[cfg(shuttle)]
mod model {
    use super::MutexGuard;
    use std::sync::PoisonError;

    /// The model checker's mutex behind parking_lot's interface.
    #[derive(Debug, Default)]
    pub(crate) struct Mutex<T>(shuttle::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(shuttle::sync::Mutex::new(value))
        }

        pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
            self.0.lock().unwrap_or_else(PoisonError::into_inner)
        }

        pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
            self.0.try_lock().ok()
        }
    }
}
