//! The ways in which a load can end without a value.

use crate::inflight::SharedError;
use std::sync::Arc;

#[derive(Clone, Copy)]
pub(crate) enum Failure {
    Panic,
    Error,
    Cancellation,
    /// An update chose to leave the key absent.
    Declined,
}

/// What a loader's error means, and who else gets it.
pub(crate) trait ErrorRule<E> {
    const FAILURE: Failure = Failure::Error;

    fn share(_error: &E) -> Option<SharedError> {
        None
    }

    fn receive(_error: SharedError) -> Option<E> {
        None
    }
}

/// The error is its caller's alone.
pub(crate) struct Private;
/// It goes to each waiter whose own would have the same type.
pub(super) struct Shared;
/// It is no error.
pub(super) struct Declined;

impl<E> ErrorRule<E> for Private {}

impl<E: Send + Sync + 'static> ErrorRule<Arc<E>> for Shared {
    fn share(error: &Arc<E>) -> Option<SharedError> {
        Some(Arc::<E>::clone(error))
    }

    fn receive(error: SharedError) -> Option<Arc<E>> {
        error.downcast().ok()
    }
}

impl ErrorRule<()> for Declined {
    const FAILURE: Failure = Failure::Declined;
}
