//! Sizes past which input is refused before any memory is allocated for it.

/// The raw size of one block. seq-db's largest are about 4 MiB.
pub const MAX_BLOCK_BYTES: usize = 256 << 20;

/// One document.
pub const MAX_DOCUMENT_BYTES: usize = 16 << 20;

/// The postings of one document, over all its nested parts.
pub const MAX_DOCUMENT_POSTINGS: usize = 16 << 20;

/// The size at which the writer may be told to close a document block.
pub const MAX_DOC_BLOCK_TARGET: usize = 128 << 20;

/// The info block.
pub const MAX_INFO_BYTES: usize = 4 << 20;
