//! The varint kernels, beside the portable decoders and a plain byte-by-byte loop.

use super::Bench;
use anyhow::Result;
use index_format::varint::{self, portable};
use index_format::{Section as Blocks, Version};
use std::hint::black_box;

pub(super) fn run(bench: &mut Bench<'_>) -> Result<()> {
    let lids = bench.raw_blocks(Blocks::Lids, ..Version::V4)?;
    bench.compare(
        "lids",
        &lids,
        &[
            ("kernel", &|raw| Ok(black_box(varint::decode_lists(raw)?).values.len())),
            ("portable", &|raw| Ok(black_box(portable::decode_lists(raw)?).values.len())),
            ("plain", &|raw| Ok(plain_lists(raw).0.len())),
        ],
    )?;
    let mids = bench.raw_blocks(Blocks::Mids, ..Version::V4)?;
    let mids: Vec<(&[u8], usize)> =
        mids.iter().map(|raw| (&raw[..], plain_deltas(raw).len())).collect();
    bench.compare(
        "mids",
        &mids,
        &[
            ("kernel", &|&(raw, count)| Ok(black_box(varint::decode_deltas(raw, count)?).len())),
            (
                "portable",
                &|&(raw, count)| Ok(black_box(portable::decode_deltas(raw, count)?).len()),
            ),
            ("plain", &|&(raw, _)| Ok(plain_deltas(raw).len())),
        ],
    )
}

/// The baseline checks nothing, and has its output allocated in advance as the kernels do.
#[inline(always)]
fn for_each_delta(raw: &[u8], mut visit: impl FnMut(i64)) {
    let (mut zigzag, mut shift) = (0u64, 0u32);
    for &byte in raw {
        zigzag |= u64::from(byte & 0x7f).wrapping_shl(shift);
        shift += 7;
        if byte < 0x80 {
            visit((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64));
            (zigzag, shift) = (0, 0);
        }
    }
}

fn plain_lists(raw: &[u8]) -> (Vec<u32>, Vec<u32>) {
    let (mut values, mut ends, mut sum) = (Vec::with_capacity(raw.len()), Vec::new(), 0i64);
    for_each_delta(raw, |delta| {
        if sum + delta == -1 {
            ends.push(values.len() as u32);
        } else {
            sum += delta;
            values.push(sum as u32);
        }
    });
    black_box((values, ends))
}

fn plain_deltas(raw: &[u8]) -> Vec<u64> {
    let (mut values, mut sum) = (Vec::with_capacity(raw.len()), 0u64);
    for_each_delta(raw, |delta| {
        sum = sum.wrapping_add_signed(delta);
        values.push(sum);
    });
    black_box(values)
}
