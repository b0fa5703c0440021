//! A block of posting lists.

use crate::error::ensure;
use crate::varint::{self, Lists};
use crate::{Damage, Lid, LidSpan};

pub(crate) const MAX_LIDS_PER_BLOCK: usize = 65_536;

/// The posting lists of consecutive tokens. The first and last may be parts of longer lists.
#[derive(Debug)]
pub struct LidBlock(Lists);

impl LidBlock {
    pub(crate) fn decode(
        raw: &[u8],
        span: LidSpan,
        goes_on: bool,
        last_lid: Lid,
    ) -> Result<Self, Damage> {
        // Each LID and each list's end takes at most five bytes.
        ensure!(
            raw.len() <= 10 * (MAX_LIDS_PER_BLOCK + 1),
            "{} bytes are too many for a lid block",
            raw.len()
        );
        let mut lists = varint::decode_lists(raw)?;
        let is_open = lists.ends.last().map_or(0, |&end| end as usize) < lists.values.len();
        ensure!(is_open == goes_on, "the last list does not end where the registry says");
        if is_open {
            lists.ends.push(lists.values.len() as u32);
        }
        let (found, expected) = (lists.ends.len(), (span.last.0 - span.first.0) as usize + 1);
        ensure!(found == expected, "{found} lists for {expected} tokens");
        let block = Self(lists);
        for (tid, list) in (span.first.0..).zip(block.lists()) {
            // Without an early exit, this compiles to vector comparisons.
            let ascends =
                list.iter().zip(list.iter().skip(1)).fold(true, |all, (a, b)| all & (a < b));
            ensure!(ascends, "the list of token {tid} is out of order");
            let within =
                list.first() != Some(&0) && list.last().is_none_or(|&last| last <= last_lid.0);
            ensure!(within, "the list of token {tid} has a LID outside 1 to {last_lid}");
        }
        Ok(block)
    }

    /// Each list, as ascending LIDs.
    pub fn lists(&self) -> impl ExactSizeIterator<Item = &[u32]> {
        let mut start = 0;
        self.0.ends.iter().map(move |&end| {
            &self.0.values[std::mem::replace(&mut start, end as usize)..end as usize]
        })
    }
}
