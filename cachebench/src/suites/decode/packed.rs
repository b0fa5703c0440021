//! The unpacking kernels, beside the portable decoders and a plain field-by-field loop.

use super::Bench;
use super::bitmaps::split_mixed;
use anyhow::{Result, ensure};
use index_format::packed::{self, portable};
use index_format::{Section as Blocks, Version};
use std::hint::black_box;

/// More than any block has.
const MAX_VALUES: usize = 1 << 17;
/// Lets the plain loop load a whole word at the last field.
const PADDING: [u8; 16] = [0; 16];

pub(super) fn run(bench: &mut Bench<'_>) -> Result<()> {
    // Each input starts at the bounds of a block's packed lists, and then at their LIDs.
    let mut lids = bench.raw_blocks(Blocks::Lids, Version::V4..=Version::V5)?;
    for raw in bench.raw_blocks(Blocks::Lids, Version::V6..)? {
        lids.push(split_mixed(&raw)?.1.to_vec());
    }
    for raw in &mut lids {
        let mut rest = raw.as_slice();
        packed::decode_u32(&mut rest, MAX_VALUES)?;
        *raw = [rest, &PADDING].concat();
        ensure!(
            plain_u32(raw) == packed::decode_u32(&mut &raw[..], MAX_VALUES)?,
            "the decoders disagree"
        );
    }
    bench.compare(
        "packed lids",
        &lids,
        &[
            ("kernel", &|raw| Ok(black_box(packed::decode_u32(&mut &raw[..], MAX_VALUES)?).len())),
            ("portable", &|raw| {
                Ok(black_box(portable::decode_u32(&mut &raw[..], MAX_VALUES)?).len())
            }),
            ("plain", &|raw| Ok(black_box(plain_u32(raw)).len())),
        ],
    )?;

    let mut mids = bench.raw_blocks(Blocks::Mids, Version::V4..)?;
    for raw in &mut mids {
        raw.extend(PADDING);
        let expected = packed::decode_u64(&mut &raw[..], MAX_VALUES)?;
        ensure!(plain_u64(raw) == expected, "the decoders disagree");
    }
    bench.compare(
        "packed mids",
        &mids,
        &[
            ("kernel", &|raw| Ok(black_box(packed::decode_u64(&mut &raw[..], MAX_VALUES)?).len())),
            ("portable", &|raw| {
                Ok(black_box(portable::decode_u64(&mut &raw[..], MAX_VALUES)?).len())
            }),
            ("plain", &|raw| Ok(black_box(plain_u64(raw)).len())),
        ],
    )
}

/// The baseline checks nothing, and has its output allocated in advance as the kernels do. Each
/// field costs one load of `$double`, a shift and a mask.
macro_rules! plain_loop {
    ($name:ident, $word:ty, $double:ty) => {
        fn $name(raw: &[u8]) -> Vec<$word> {
            const BITS: usize = <$word>::BITS as usize;
            const BYTES: usize = BITS / 8;
            let load =
                |at: usize| <$double>::from_le_bytes(*raw[at..].first_chunk().expect("padding"));
            let count = load(4) as $word as usize;
            let (mut values, mut at) = (Vec::with_capacity(count), 4 + BYTES);
            if count >= 4 * BITS {
                let mut sum = load(at + 8) as $word;
                at += 8 + BYTES;
                for _ in 0..count / (4 * BITS) {
                    let descriptors = (load(at) as u32).to_be_bytes();
                    at += BYTES;
                    for descriptor in descriptors {
                        let (width, is_zigzag) =
                            (usize::from(descriptor & 0x7f), descriptor >= 0x80);
                        let mask = ((<$double>::from(1u8) << width) - 1) as $word;
                        for index in 0..BITS {
                            let bit = index * width;
                            let field = (load(at + bit / 8) >> (bit % 8)) as $word & mask;
                            sum = if width == BITS {
                                field
                            } else if is_zigzag {
                                sum.wrapping_add(field >> 1 ^ (field & 1).wrapping_neg())
                            } else {
                                sum.wrapping_add(field)
                            };
                            values.push(sum);
                        }
                        at += width * BYTES;
                    }
                }
            }
            values.extend((0..count % (4 * BITS)).map(|index| load(at + index * BYTES) as $word));
            values
        }
    };
}

plain_loop!(plain_u32, u32, u64);
plain_loop!(plain_u64, u64, u128);
