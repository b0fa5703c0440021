//! A block as its readers hold it.

use crate::memory::Buffer;
use bytes::Bytes;
use cache_core::Handle;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

/// The bytes of one block. A clone shares them, and they stay valid after eviction and after the cache
/// is gone.
///
/// ```
/// # use block_cache::{BlockCache, cache_core::Cleaner};
/// # let file = BlockCache::new(&Cleaner::new(1 << 20).layer("blocks")).file("a.sst");
/// file.insert(0, b"header");
/// let block = file.get_if_present(0).unwrap();
/// let bytes = bytes::Bytes::from(block.clone());
/// assert_eq!(bytes.as_ptr(), block.as_ptr());
/// ```
#[derive(Clone)]
pub struct Block(Holder);

#[derive(Clone)]
enum Holder {
    Entry(Handle<Buffer>),
    /// It was loaded for one caller, and was never in the cache.
    Uncached(Arc<Buffer>),
}

impl Block {
    #[inline]
    pub(crate) fn new(buffer: Handle<Buffer>) -> Self {
        Self(Holder::Entry(buffer))
    }

    pub(crate) fn uncached(buffer: Buffer) -> Self {
        Self(Holder::Uncached(Arc::new(buffer)))
    }
}

impl Deref for Block {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Holder::Entry(buffer) => buffer.bytes(),
            Holder::Uncached(buffer) => buffer.bytes(),
        }
    }
}

impl AsRef<[u8]> for Block {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}

/// Shares the block's memory, with no copy.
impl From<Block> for Bytes {
    fn from(block: Block) -> Self {
        Self::from_owner(block)
    }
}

impl fmt::Debug for Block {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Block").field("len", &self.len()).finish_non_exhaustive()
    }
}
