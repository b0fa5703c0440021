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

/// Who else gets a loader's error.
pub(crate) trait ErrorRule<E> {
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

impl<E> ErrorRule<E> for Private {}

impl<E: Send + Sync + 'static> ErrorRule<Arc<E>> for Shared {
    fn share(error: &Arc<E>) -> Option<SharedError> {
        Some(Arc::<E>::clone(error))
    }

    fn receive(error: SharedError) -> Option<Arc<E>> {
        error.downcast().ok()
    }
}
