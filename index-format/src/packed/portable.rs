//! The decoders without vector instructions.

use super::frame::{Frame, Group, Word};
use super::{ALL, Sequence};
use crate::Damage;

/// Like [`super::decode_u32`].
pub fn decode_u32(raw: &mut &[u8], most: usize) -> Result<Vec<u32>, Damage> {
    Sequence::parse(raw, most)?.decode(ALL, unpack)
}

/// Like [`super::decode_u64`].
pub fn decode_u64(raw: &mut &[u8], most: usize) -> Result<Vec<u64>, Damage> {
    Sequence::parse(raw, most)?.decode(ALL, unpack)
}

pub(super) fn unpack<W: Word>(frame: Frame<'_, W>, values: &mut Vec<W>) -> Result<(), Damage> {
    // Summed in 64 bits whatever the word, which leaves the low bits right.
    let mut sum: u64 = frame.start.into();
    frame.for_each_group(|group| {
        values.extend((0..W::BITS).map(|index| {
            if group.width == W::BITS {
                sum = W::from_bytes(&group.window[index * W::BYTES..]).into();
            } else {
                sum = sum.wrapping_add(difference(group, index));
            }
            W::truncate(sum)
        }));
    })
}

#[inline(always)]
fn difference(group: Group<'_>, index: usize) -> u64 {
    /// A field starts up to seven bits into its first byte.
    const WIDEST_IN_EIGHT_BYTES: usize = 57;
    let bit = index * group.width;
    let (bytes, shift) = (&group.window[bit / 8..], bit % 8);
    let mut field = u64::from_bytes(bytes) >> shift;
    if group.width > WIDEST_IN_EIGHT_BYTES {
        field |= u64::from(bytes[8]) << 1 << (63 - shift);
    }
    field &= (1 << group.width) - 1;
    if group.is_zigzag { field >> 1 ^ (field & 1).wrapping_neg() } else { field }
}
