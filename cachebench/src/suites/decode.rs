//! The varint kernels, beside the portable decoders and a plain byte-by-byte loop.

use super::Args;
use crate::measure::{interleave, seconds};
use crate::report::Section;
use anyhow::{Result, ensure};
use frac_manager::FracManager;
use index_format::varint::{self, portable};
use index_format::{Access, IndexFile, Registry, Section as Blocks, Source};
use std::hint::black_box;
use std::path::Path;

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    args.for_each_store(|store, dir, _| {
        for (kind, name) in [(Blocks::Lids, "lids"), (Blocks::Mids, "mids")] {
            let blocks = raw_blocks(dir, kind)?;
            let plain = |raw: &[u8]| {
                if kind == Blocks::Lids {
                    plain_lists(raw).0.len()
                } else {
                    plain_deltas(raw).len()
                }
            };
            let counts: Vec<usize> = blocks.iter().map(|raw| plain(raw)).collect();
            let decode = |subject: usize, raw: &[u8], count: usize| {
                anyhow::Ok(match (subject, kind) {
                    (0, Blocks::Lids) => black_box(varint::decode_lists(raw)?).values.len(),
                    (1, Blocks::Lids) => black_box(portable::decode_lists(raw)?).values.len(),
                    (0, _) => black_box(varint::decode_deltas(raw, count)?).len(),
                    (1, _) => black_box(portable::decode_deltas(raw, count)?).len(),
                    _ => plain(raw),
                })
            };
            let values: usize = counts.iter().sum();
            let samples = interleave(args.pick(5, 31), 3, |subject| {
                let all = || {
                    blocks.iter().zip(&counts).try_for_each(|(raw, &count)| {
                        ensure!(decode(subject, raw, count)? == count, "the decoders disagree");
                        Ok(())
                    })
                };
                Ok(values as f64 / seconds(all)? / 1e6)
            })?;
            section.record_each(
                &format!("{store}-{name}"),
                &["kernel", "portable", "plain"],
                &samples,
                "Mvalues/s",
            );
            section.figure(
                &format!("{store}: {name}, kernel / plain"),
                samples[0].ratio_to(&samples[2]),
            );
        }
        Ok(())
    })
}

fn raw_blocks(dir: &Path, kind: Blocks) -> Result<Vec<Vec<u8>>> {
    let mut blocks = Vec::new();
    for fraction in FracManager::open(dir)?.snapshot().fractions() {
        let source = Source::open(&dir.join(format!("{}.index", fraction.name())), Access::Map)?;
        let registry = Registry::read(&source)?;
        for index in 0..registry.blocks(kind).len() as u32 {
            blocks.push(
                IndexFile::new(&source, &registry).decode(kind, index, |raw| Ok(raw.to_vec()))?,
            );
        }
    }
    Ok(blocks)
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
