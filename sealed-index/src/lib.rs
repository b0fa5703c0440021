#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod blocks;
mod cache;
mod cursor;
mod files;
mod hidden;
mod order;
mod query;
mod read;
mod search;
mod unwind_safety;
mod verify;
mod view;

pub use cache::{LAYER_NAMES, Layers, SealedIndexCache};
pub use cursor::Cursor;
pub use files::Files;
pub use order::Order;
pub use query::{MAX_QUERY_DEPTH, Query};
pub use search::{Hit, Matches, Search, TokenCounts};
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
