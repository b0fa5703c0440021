//! Bit-packed sequences, and bitmaps by the `roaring` crate.

use roaring::RoaringBitmap;

/// A sequence of 32-bit values.
pub fn encode_u32(values: &[u32]) -> Vec<u8> {
    encode(&values.iter().map(|&value| value.into()).collect::<Vec<u64>>(), 32)
}

/// A sequence of 64-bit values.
pub fn encode_u64(values: &[u64]) -> Vec<u8> {
    encode(values, 64)
}

/// A bitmap of ascending values, with runs where those are smaller.
pub fn encode_bitmap(values: &[u32]) -> Vec<u8> {
    let mut bitmap = RoaringBitmap::from_sorted_iter(values.iter().copied()).expect("ascending");
    bitmap.optimize();
    let mut out = Vec::new();
    bitmap.serialize_into(&mut out).expect("memory takes every write");
    out
}

fn encode(values: &[u64], bits: usize) -> Vec<u8> {
    let word = |value: u64| value.to_le_bytes().into_iter().take(bits / 8);
    let (framed, rest) = values.split_at(values.len() - values.len() % (4 * bits));
    let mut body: Vec<u8> = word(values.len() as u64).collect();
    if let Some(&start) = framed.first() {
        let (mut frame, mut previous): (Vec<u8>, _) = (word(start).collect(), start);
        for run in framed.chunks(4 * bits) {
            let (mut descriptor, mut groups) = (0, Vec::new());
            for group in run.chunks(bits) {
                descriptor = descriptor << 8 | u64::from(pack_group(group, previous, &mut groups));
                previous = group[bits - 1];
            }
            frame.extend(word(descriptor).chain(groups));
        }
        let words = (8 + frame.len()) / (bits / 8);
        body.extend([framed.len() as u32, words as u32].map(u32::to_le_bytes).concat());
        body.extend(frame);
    }
    body.extend(rest.iter().flat_map(|&value| word(value)));
    [((body.len() / (bits / 8)) as u32).to_le_bytes().to_vec(), body].concat()
}

/// Appends a group at the least width that holds it, and returns its byte of the descriptor.
fn pack_group(group: &[u64], previous: u64, out: &mut Vec<u8>) -> u8 {
    let bits = group.len();
    let earlier = [previous].into_iter().chain(group.iter().copied());
    // Each difference wraps at the word's size, and is then widened with its sign.
    let difference = |(value, earlier): (&u64, u64)| {
        (value.wrapping_sub(earlier) << (64 - bits)).cast_signed() >> (64 - bits)
    };
    let differences: Vec<i64> = group.iter().zip(earlier).map(difference).collect();
    let is_zigzag = differences.iter().any(|&difference| difference < 0);
    let field = |&step: &i64| if is_zigzag { step << 1 ^ step >> 63 } else { step }.cast_unsigned();
    let fields: Vec<u64> = differences.iter().map(field).collect();
    let width = 64 - fields.iter().fold(0, |all, field| all | field).leading_zeros() as usize;

    let (mut pending, mut pending_bits) = (0u128, 0);
    for &field in if width == bits { group } else { &fields } {
        pending |= u128::from(field) << pending_bits;
        pending_bits += width;
        while pending_bits >= 8 {
            out.push(pending as u8);
            (pending, pending_bits) = (pending >> 8, pending_bits - 8);
        }
    }
    u8::from(is_zigzag) << 7 | width as u8
}
