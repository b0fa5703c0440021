//! What a search and a fetch return.

use crate::Unsealed;
use index_format::{Id, Version};
use std::fmt;
use std::sync::Arc;

/// The result of a search. It holds nothing of the store.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Found {
    /// In the order asked for, each ID once.
    pub hits: Vec<Hit>,
    /// The matching LIDs, if asked for. A nested document may count several times.
    pub total: Option<u64>,
    /// Why each skipped fraction could not be read. Unless this is empty, the result is partial.
    pub skipped: Vec<index_format::Error>,
    /// The fractions that were not read and may hold documents of any time: active and remote
    /// ones that the options do not ask for, and those with a [bad plan](crate::UnsealedState::BadPlan) or
    /// [no index](crate::UnsealedState::NoIndex).
    pub left_out: Arc<[Unsealed]>,
}

/// A matching document. It displays as seq-db prints its ID.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hit {
    /// Its ID.
    pub id: Id,
    /// The format of its fraction.
    pub version: Version,
}

/// The result of a fetch. It holds nothing of the store.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Fetched {
    /// For each ID asked for, its document if there is one.
    pub documents: Vec<Option<Vec<u8>>>,
    /// Why each skipped fraction could not be read. Unless this is empty, the result is partial.
    pub skipped: Vec<index_format::Error>,
    /// The fractions that were not read and may hold documents of any time: active and remote
    /// ones that the options do not ask for, and those with a [bad plan](crate::UnsealedState::BadPlan) or
    /// [no index](crate::UnsealedState::NoIndex).
    pub left_out: Arc<[Unsealed]>,
}

impl Found {
    /// The hits' IDs, as a fetch takes them.
    pub fn ids(&self) -> Vec<Id> {
        self.hits.iter().map(|hit| hit.id).collect()
    }
}

impl fmt::Display for Hit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.id.display(self.version).fmt(f)
    }
}
