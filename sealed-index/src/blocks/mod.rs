//! What the caches hold. Nothing here reads a file or knows a [`View`](crate::View).

pub(crate) mod column;
pub(crate) mod doc_blocks;
pub(crate) mod document;
mod heap_size;
pub(crate) mod lid_set;
pub(crate) mod list_loads;
pub(crate) mod postings;
