#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod cache;
mod column;
mod cursor;
mod doc_blocks;
mod fetch;
mod files;
mod ids;
mod lid_parts;
mod lid_set;
mod postings;
mod query;
mod search;
mod tokens;
mod verify;
mod view;

pub use cache::{LAYER_NAMES, Layers, SealedIndexCache};
pub use cursor::Cursor;
pub use files::Files;
pub use query::{MAX_QUERY_DEPTH, Query};
pub use search::{Hit, Matches, Order, Search, TokenCounts};
pub use view::{SealedIndex, View};
pub use {cache_core, index_format};

/// Why a search failed.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file could not be read.
    #[error(transparent)]
    File(#[from] index_format::Error),
    /// See [`MAX_QUERY_DEPTH`].
    #[error("the query is nested more than {MAX_QUERY_DEPTH} deep")]
    QueryTooDeep,
}
