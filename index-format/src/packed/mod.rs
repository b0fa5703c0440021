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

pub use roaring::{Roaring, Words};

use crate::Damage;
use crate::bytes::Input;
use crate::error::ensure;
use frame::{Frame, GROUPS_PER_RUN, Word};

/// Takes a sequence of at most `most` 32-bit values off the front of `raw`.
pub fn decode_u32(raw: &mut &[u8], most: usize) -> Result<Vec<u32>, Damage> {
    #[cfg(target_arch = "x86_64")]
    if let Some(kernel) = avx2::Kernel::detect() {
        return decode(raw, most, |frame, values| kernel.unpack_u32(frame, values));
    }
    portable::decode_u32(raw, most)
}

/// Takes a sequence of at most `most` 64-bit values off the front of `raw`.
pub fn decode_u64(raw: &mut &[u8], most: usize) -> Result<Vec<u64>, Damage> {
    #[cfg(target_arch = "x86_64")]
    if let Some(kernel) = avx2::Kernel::detect() {
        return decode(raw, most, |frame, values| kernel.unpack_u64(frame, values));
    }
    portable::decode_u64(raw, most)
}

/// A sequence is its length in words, its count of values, a frame with the whole runs among them,
/// and the rest as they are. `unpack` appends the frame's values.
fn decode<W: Word>(
    raw: &mut &[u8],
    most: usize,
    unpack: impl FnOnce(Frame<'_, W>, &mut Vec<W>) -> Result<(), Damage>,
) -> Result<Vec<W>, Damage> {
    let mut outer = Input::new(raw);
    let words = outer.u32()? as usize;
    let mut input = Input::new(outer.take(words.saturating_mul(W::BYTES))?);
    let count: u64 = W::from_bytes(input.take(W::BYTES)?).into();
    ensure!(count <= most as u64, "{count} values, where at most {most} can be");
    let (count, run_len) = (count as usize, GROUPS_PER_RUN * W::BITS);
    let (runs, unpacked) = (count / run_len, count % run_len);

    let frame = if runs > 0 { Some(Frame::parse(&mut input, runs)?) } else { None };
    let tail = input.take(unpacked * W::BYTES)?;
    input.finish()?;
    let mut values = Vec::with_capacity(count);
    if let Some(frame) = frame {
        unpack(frame, &mut values)?;
    }
    values.extend(tail.chunks_exact(W::BYTES).map(W::from_bytes));
    *raw = outer.rest();
    Ok(values)
}
