//! The sequences of versions 4 to 6: bit-packed differences, and Roaring bitmaps.
//!
//! The decoders use AVX2 where the processor has it. [`portable`] gives the same results anywhere.
//! The module is public for the project's own tests and benchmarks, and may change in any release.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod container;
mod frame;
pub mod portable;
mod roaring;
mod sequence;

pub use roaring::{Roaring, Words};
pub(crate) use sequence::Sequence;

use crate::Damage;
use std::ops::Range;

/// Every place of a sequence.
const ALL: Range<usize> = 0..usize::MAX;

/// Takes a sequence of at most `most` 32-bit values off the front of `raw`.
pub fn decode_u32(raw: &mut &[u8], most: usize) -> Result<Vec<u32>, Damage> {
    Sequence::parse(raw, most)?.values(ALL)
}

/// Takes a sequence of at most `most` 64-bit values off the front of `raw`.
pub fn decode_u64(raw: &mut &[u8], most: usize) -> Result<Vec<u64>, Damage> {
    let sequence = Sequence::parse(raw, most)?;
    #[cfg(target_arch = "x86_64")]
    if let Some(kernel) = avx2::Kernel::detect() {
        return sequence.decode(ALL, |frame, values| kernel.unpack_u64(frame, values));
    }
    sequence.decode(ALL, portable::unpack)
}

impl Sequence<'_, u32> {
    /// The values at those of these places that it has.
    pub(crate) fn values(self, places: Range<usize>) -> Result<Vec<u32>, Damage> {
        #[cfg(target_arch = "x86_64")]
        if let Some(kernel) = avx2::Kernel::detect() {
            return self.decode(places, |frame, values| kernel.unpack_u32(frame, values));
        }
        self.decode(places, portable::unpack)
    }
}
