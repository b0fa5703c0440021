//! A sequence: its length in words, its count of values, a frame with the whole runs among them,
//! and the rest as they are.

use super::frame::{Frame, GROUPS_PER_RUN, Word};
use crate::Damage;
use crate::bytes::Input;
use crate::error::ensure;
use std::ops::Range;

/// A sequence whose values are still packed.
pub(crate) struct Sequence<'a, W> {
    count: usize,
    frame: Option<Frame<'a, W>>,
    tail: &'a [u8],
}

impl<'a, W: Word> Sequence<'a, W> {
    const RUN_LEN: usize = GROUPS_PER_RUN * W::BITS;

    /// Takes a sequence of at most `most` values off the front of `raw`.
    pub(crate) fn parse(raw: &mut &'a [u8], most: usize) -> Result<Self, Damage> {
        let mut outer = Input::new(raw);
        let words = outer.u32()? as usize;
        let mut input = Input::new(outer.take(words.saturating_mul(W::BYTES))?);
        let count: u64 = W::from_bytes(input.take(W::BYTES)?).into();
        ensure!(count <= most as u64, "{count} values, where at most {most} can be");
        let count = count as usize;
        let runs = count / Self::RUN_LEN;

        let frame = if runs > 0 { Some(Frame::parse(&mut input, runs)?) } else { None };
        let tail = input.take(count % Self::RUN_LEN * W::BYTES)?;
        input.finish()?;
        *raw = outer.rest();
        Ok(Self { count, frame, tail })
    }

    pub(crate) fn count(&self) -> usize {
        self.count
    }

    /// The values at those of these places that it has. `unpack` appends a frame's values.
    pub(super) fn decode(
        self,
        places: Range<usize>,
        unpack: impl FnOnce(Frame<'_, W>, &mut Vec<W>) -> Result<(), Damage>,
    ) -> Result<Vec<W>, Damage> {
        // Each value builds on the one before, so only the end can be left packed.
        let runs = places.end.min(self.count).div_ceil(Self::RUN_LEN);
        let mut values = Vec::with_capacity(self.count.min(runs * Self::RUN_LEN));
        if let Some(frame) = self.frame {
            unpack(frame.through_run(runs), &mut values)?;
        }
        if values.len() < places.end {
            values.extend(self.tail.chunks_exact(W::BYTES).map(W::from_bytes));
        }
        values.truncate(places.end);
        values.drain(..places.start.min(values.len()));
        Ok(values)
    }
}
