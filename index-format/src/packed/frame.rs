//! A frame: runs of four groups, each group as many values as a word has bits, at one width.

use crate::Damage;
use crate::bytes::Input;
use crate::error::ensure;

pub(super) const GROUPS_PER_RUN: usize = 4;
/// The bytes of the widest group, of 64 values of 64 bits.
const WINDOW_BYTES: usize = 512;
const ZIGZAG: u8 = 0x80;

/// `u32` or `u64`.
pub(crate) trait Word: Copy + Into<u64> {
    const BYTES: usize = size_of::<Self>();
    const BITS: usize = 8 * Self::BYTES;

    /// The low bits.
    fn truncate(value: u64) -> Self;

    #[inline]
    fn from_bytes(bytes: &[u8]) -> Self {
        let mut padded = [0; 8];
        padded[..Self::BYTES].copy_from_slice(&bytes[..Self::BYTES]);
        Self::truncate(u64::from_le_bytes(padded))
    }
}

impl Word for u32 {
    #[inline]
    fn truncate(value: u64) -> Self {
        value as Self
    }
}

impl Word for u64 {
    #[inline]
    fn truncate(value: u64) -> Self {
        value
    }
}

pub(super) struct Frame<'a, W> {
    /// What the first difference is added to.
    pub(super) start: W,
    runs: usize,
    /// The groups of later runs are checked, and not visited.
    visited_runs: usize,
    bytes: &'a [u8],
}

#[derive(Clone, Copy)]
pub(super) struct Group<'a> {
    /// The bits of a field. If they are a whole word's, the fields are values and not differences.
    pub(super) width: usize,
    pub(super) is_zigzag: bool,
    /// The fields, and then anything, so that loads may run past them.
    pub(super) window: &'a [u8; WINDOW_BYTES],
}

impl<'a, W: Word> Frame<'a, W> {
    pub(super) fn parse(input: &mut Input<'a>, runs: usize) -> Result<Self, Damage> {
        let (count, words) = (input.u32()? as usize, input.u32()? as usize);
        let expected = runs * GROUPS_PER_RUN * W::BITS;
        ensure!(count == expected, "a frame of {count} values, where {expected} are due");
        let header_words = 2 * size_of::<u32>() / W::BYTES + 1;
        ensure!(words >= header_words + runs, "{words} words cannot hold {count} values");
        let start = W::from_bytes(input.take(W::BYTES)?);
        let bytes = input.take((words - header_words).saturating_mul(W::BYTES))?;
        Ok(Self { start, runs, visited_runs: runs, bytes })
    }

    /// The same frame, to be unpacked no further than its first so many runs.
    pub(super) fn through_run(self, visited_runs: usize) -> Self {
        Self { visited_runs, ..self }
    }

    #[inline(always)]
    pub(super) fn for_each_group(&self, mut visit: impl FnMut(Group<'_>)) -> Result<(), Damage> {
        // Groups near the end are read from this copy of it.
        let tail_start = self.bytes.len().saturating_sub(WINDOW_BYTES);
        let mut tail = [0; 2 * WINDOW_BYTES];
        tail[..self.bytes.len() - tail_start].copy_from_slice(&self.bytes[tail_start..]);
        let window_at = |at: usize| {
            let bytes =
                if at < tail_start { &self.bytes[at..] } else { tail.get(at - tail_start..)? };
            bytes.first_chunk::<WINDOW_BYTES>()
        };

        let mut at = 0;
        for run in 0..self.runs {
            let &[fourth, third, second, first, ..] = window_at(at).ok_or_else(wrong_length)?;
            at += W::BYTES;
            for descriptor in [first, second, third, fourth] {
                let width = usize::from(descriptor & !ZIGZAG);
                if width > W::BITS {
                    return Err(too_wide(width));
                }
                if run < self.visited_runs {
                    let window = window_at(at).ok_or_else(wrong_length)?;
                    visit(Group { width, is_zigzag: descriptor & ZIGZAG != 0, window });
                }
                at += width * W::BYTES;
            }
        }
        if at == self.bytes.len() { Ok(()) } else { Err(wrong_length()) }
    }
}

#[cold]
fn wrong_length() -> Damage {
    Damage::new("the widths of a frame's groups do not add up to its length")
}

#[cold]
fn too_wide(width: usize) -> Damage {
    Damage::new(format!("a group cannot be {width} bits wide"))
}
