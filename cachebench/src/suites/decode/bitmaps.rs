//! From a stored bitmap to the words that a search uses: directly, and through the `roaring` crate.

use super::Bench;
use anyhow::{Context, Result, ensure};
use index_format::packed::{self, Roaring, Words};
use index_format::{Section as Blocks, Version};
use roaring::RoaringBitmap;
use std::hint::black_box;

pub(super) fn run(bench: &mut Bench<'_>) -> Result<()> {
    let blocks = bench.raw_blocks(Blocks::Lids, Version::V6..)?;
    let mut dense = Vec::new();
    for raw in &blocks {
        for bitmap in split_mixed(raw)?.0 {
            if let (Some(words), _) = directly(bitmap)? {
                ensure!(words == through_the_crate(bitmap)?.0, "the decoders disagree");
                dense.push(bitmap);
            }
        }
    }
    bench.compare(
        "bitmaps",
        &dense,
        &[
            ("direct", &|raw| Ok(black_box(directly(raw)?).1)),
            ("roaring", &|raw| Ok(black_box(through_the_crate(raw)?).1)),
        ],
    )
}

/// A lid block of version 6 as its bitmaps, and the bounds and LIDs of its other lists.
pub(super) fn split_mixed(raw: &[u8]) -> Result<(Vec<&[u8]>, &[u8])> {
    let (&[_, _, _, _, count @ ..], mut rest) =
        raw.split_first_chunk::<8>().context("no counts")?;
    let mut bitmaps = Vec::new();
    for _ in 0..u32::from_le_bytes(count) {
        let start = rest;
        Roaring::parse(&mut rest, usize::MAX)?;
        bitmaps.push(&start[..start.len() - rest.len()]);
    }
    packed::decode_u32(&mut rest, bitmaps.len())?;
    Ok((bitmaps, rest))
}

/// The words, and the number of values.
fn directly(mut raw: &[u8]) -> Result<(Option<Words>, usize)> {
    let bitmap = Roaring::parse(&mut raw, usize::MAX)?;
    Ok((bitmap.words(), bitmap.count()))
}

/// Takes the values in batches, and keeps the current word in a register as the cache's own
/// conversion of an array does.
fn through_the_crate(raw: &[u8]) -> Result<(Words, usize)> {
    let bitmap = RoaringBitmap::deserialize_from(raw)?;
    let (first, last) = bitmap.min().zip(bitmap.max()).context("an empty bitmap")?;
    let mut words =
        Words { first: first / 64, bits: vec![0; (last / 64 - first / 64) as usize + 1] };
    let (mut values, mut batch) = (bitmap.iter(), [0; 1024]);
    let (mut current, mut bits) = (words.first, 0u64);
    while let taken @ [_, ..] = values.next_many(&mut batch) {
        for &value in &*taken {
            bits = if value / 64 == current { bits } else { 0 } | 1 << (value % 64);
            current = value / 64;
            words.bits[(current - words.first) as usize] = bits;
        }
    }
    Ok((words, bitmap.len() as usize))
}
