//! The kinds of value, and their loaders.

use std::ops::Deref;
use std::sync::{Arc, LazyLock};

pub(super) trait Value: Clone + Send + Sync + 'static {
    /// The same bytes in an `Arc`, for the peers that clone a value on a hit.
    type Shared: Value;
    const HEAP_BYTES: usize;

    /// Makes a value whose first byte is the low byte of `index`.
    fn load(index: u32) -> Self;
    fn first_byte(&self) -> u8;
}

pub(super) type Small = [u8; 64];

impl Value for Small {
    type Shared = Arc<Small>;
    const HEAP_BYTES: usize = 0;

    #[inline]
    fn load(index: u32) -> Self {
        [index as u8; 64]
    }

    #[inline]
    fn first_byte(&self) -> u8 {
        self[0]
    }
}

impl Value for Arc<Small> {
    type Shared = Self;
    const HEAP_BYTES: usize = size_of::<Small>();

    #[inline]
    fn load(index: u32) -> Self {
        Arc::new(Small::load(index))
    }

    #[inline]
    fn first_byte(&self) -> u8 {
        self[0]
    }
}

/// `LEN` bytes that the loader copies. The shared form is an `Arc<[u8]>`, so that a peer pays for
/// one allocation and one copy.
#[derive(Clone)]
pub(super) struct Block<const LEN: usize, Bytes = Box<[u8]>>(Bytes);

const CACHE_LINE: usize = 64;
const LONGEST_BLOCK: usize = 64 << 10;

/// What blocks are copied from. Each byte is the number of its cache line.
static SOURCE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    (0..256 * CACHE_LINE + LONGEST_BLOCK).map(|at| (at / CACHE_LINE) as u8).collect()
});

impl<const LEN: usize, Bytes> Value for Block<LEN, Bytes>
where
    Bytes: From<&'static [u8]> + Deref<Target = [u8]> + Clone + Send + Sync + 'static,
{
    type Shared = Block<LEN, Arc<[u8]>>;
    const HEAP_BYTES: usize = LEN;

    fn load(index: u32) -> Self {
        let start = usize::from(index as u8) * CACHE_LINE;
        Self(Bytes::from(&SOURCE[start..start + LEN]))
    }

    #[inline]
    fn first_byte(&self) -> u8 {
        self.0[0]
    }
}
