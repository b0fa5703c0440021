//! One document, cached apart from its block.

use index_format::DocPosition;

#[derive(Clone, Debug)]
pub(crate) struct CachedDocument {
    pub(crate) position: DocPosition,
    pub(crate) bytes: Box<[u8]>,
}
