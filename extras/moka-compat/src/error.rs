//! The crate's error.

use std::{error::Error, fmt};

/// Why `invalidate_entries_if` did nothing.
#[derive(Debug)]
pub enum PredicateError {
    /// The cache was built without `support_invalidation_closures`.
    InvalidationClosuresDisabled,
}

impl fmt::Display for PredicateError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the cache was built without `support_invalidation_closures`")
    }
}

impl Error for PredicateError {}
