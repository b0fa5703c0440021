//! Zigzag varints and the two kinds of list made of them.
//!
//! The decoders use AVX2 where the processor has it. [`portable`] gives the same results anywhere.

#[cfg(target_arch = "x86_64")]
pub(crate) mod avx2;

use crate::Damage;
use crate::error::ensure;

/// Posting lists, end to end.
#[derive(Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lists {
    /// The values of all the lists.
    pub values: Vec<u32>,
    /// Where each list that has an end marker ends in `values`.
    pub ends: Vec<u32>,
}

/// Decodes a delta list of exactly `count` values.
///
/// # Errors
/// If `raw` is not that many whole varints.
pub fn decode_deltas(raw: &[u8], count: usize) -> Result<Vec<u64>, Damage> {
    #[cfg(target_arch = "x86_64")]
    if let Some(kernel) = avx2::Kernel::detect() {
        return deltas(raw, count, |rest, sum, values| kernel.deltas(rest, sum, values));
    }
    portable::decode_deltas(raw, count)
}

/// Decodes the lists of a lid block.
///
/// # Errors
/// If the bytes break the format.
pub fn decode_lists(raw: &[u8]) -> Result<Lists, Damage> {
    #[cfg(target_arch = "x86_64")]
    if let Some(kernel) = avx2::Kernel::detect() {
        return lists(raw, |rest, sum, lists| kernel.lists(rest, sum, lists));
    }
    portable::decode_lists(raw)
}

/// The decoders without vector instructions.
pub mod portable {
    use super::{Damage, Lists};

    /// Like [`super::decode_deltas`].
    ///
    /// # Errors
    /// The same.
    pub fn decode_deltas(raw: &[u8], count: usize) -> Result<Vec<u64>, Damage> {
        super::deltas(raw, count, |_, _, _| ())
    }

    /// Like [`super::decode_lists`].
    ///
    /// # Errors
    /// The same.
    pub fn decode_lists(raw: &[u8]) -> Result<Lists, Damage> {
        super::lists(raw, |_, _, _| ())
    }
}

/// `run_ahead` decodes as much as it finds easy. What it leaves, errors included, is done here.
#[inline(always)]
fn deltas(
    raw: &[u8],
    count: usize,
    run_ahead: impl Fn(&mut &[u8], &mut u64, &mut Vec<u64>),
) -> Result<Vec<u64>, Damage> {
    ensure!(count <= raw.len(), "{} bytes cannot hold {count} values", raw.len());
    let mut values = Vec::with_capacity(count);
    let (mut rest, mut sum) = (raw, 0u64);
    loop {
        run_ahead(&mut rest, &mut sum, &mut values);
        if rest.is_empty() || values.len() == count {
            break;
        }
        sum = sum.wrapping_add_signed(read(&mut rest).ok_or_else(|| malformed(raw, rest))?);
        values.push(sum);
    }
    ensure!(rest.is_empty() && values.len() == count, "the list does not have {count} values");
    Ok(values)
}

#[inline(always)]
fn lists(
    raw: &[u8],
    run_ahead: impl Fn(&mut &[u8], &mut u32, &mut Lists),
) -> Result<Lists, Damage> {
    ensure!(u32::try_from(raw.len()).is_ok(), "{} bytes are too many for a lid block", raw.len());
    let mut lists = Lists { values: Vec::with_capacity(raw.len()), ends: Vec::new() };
    let (mut rest, mut sum) = (raw, 0u32);
    loop {
        run_ahead(&mut rest, &mut sum, &mut lists);
        if rest.is_empty() {
            return Ok(lists);
        }
        let next =
            i64::from(sum).wrapping_add(read(&mut rest).ok_or_else(|| malformed(raw, rest))?);
        if next == -1 {
            lists.ends.push(lists.values.len() as u32);
        } else {
            sum = u32::try_from(next).map_err(|_| Damage::new(format!("{next} is not a LID")))?;
            lists.values.push(sum);
        }
    }
}

#[inline(always)]
fn read(rest: &mut &[u8]) -> Option<i64> {
    let unzigzag = |zigzag: u64| (zigzag >> 1).cast_signed() ^ -(zigzag & 1).cast_signed();
    if let &[byte @ ..0x80, ref after @ ..] = *rest {
        *rest = after;
        return Some(unzigzag(byte.into()));
    }
    let mut zigzag = 0u64;
    for (index, &byte) in rest.iter().take(10).enumerate() {
        zigzag |= u64::from(byte & 0x7f) << (7 * index);
        if byte < 0x80 {
            if index == 9 && byte > 1 {
                return None;
            }
            *rest = &rest[index + 1..];
            return Some(unzigzag(zigzag));
        }
    }
    None
}

#[cold]
fn malformed(raw: &[u8], rest: &[u8]) -> Damage {
    Damage::new(format!("the varint at offset {} is cut short or too long", raw.len() - rest.len()))
}

#[inline]
pub(crate) fn write(out: &mut Vec<u8>, value: i64) {
    let mut zigzag = (value << 1 ^ value >> 63).cast_unsigned();
    while zigzag >= 0x80 {
        out.push(zigzag as u8 | 0x80);
        zigzag >>= 7;
    }
    out.push(zigzag as u8);
}

pub(crate) fn write_deltas(out: &mut Vec<u8>, values: impl IntoIterator<Item = u64>) {
    let mut sum = 0u64;
    for value in values {
        write(out, value.wrapping_sub(sum).cast_signed());
        sum = value;
    }
}
