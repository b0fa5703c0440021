//! What the headers of lid blocks say about their lists.

use super::sections::Blocks;
use crate::error::ensure;
use crate::{Damage, Info, Lid, Tid};
use std::ops::RangeInclusive;

/// The posting lists that a lid block holds, whole or in part.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LidSpan {
    /// The token of its first list.
    pub first: Tid,
    /// The token of its last list.
    pub last: Tid,
    /// Whether the first list began in an earlier block.
    pub continues: bool,
    /// Where its first list starts, if the format records that. Other lists may start lower.
    pub first_lid: Option<Lid>,
    /// Where its last list ends, if the format records that. Other lists may end higher.
    pub last_lid: Option<Lid>,
}

impl LidSpan {
    pub(crate) fn list_count(self) -> usize {
        (self.last.0 - self.first.0) as usize + 1
    }

    /// What it says of the lists of these tokens alone, if it has any of them.
    pub(crate) fn narrowed(self, tids: RangeInclusive<Tid>) -> Option<Self> {
        let (first, last) = (self.first.max(*tids.start()), self.last.min(*tids.end()));
        (first <= last).then_some(Self {
            first,
            last,
            continues: self.continues && first == self.first,
            first_lid: if first == self.first { self.first_lid } else { None },
            last_lid: if last == self.last { self.last_lid } else { None },
        })
    }
}

pub(super) fn decode(blocks: &Blocks, info: &Info) -> Result<Vec<LidSpan>, Damage> {
    let halves = |field: u64| (field as u32, (field >> 32) as u32);
    let mut spans = Vec::with_capacity(blocks.headers.len());
    let mut due = 1;
    for (block, header) in (blocks.first..).zip(&blocks.headers) {
        let (min, last) = halves(header.ext2);
        let (first, first_lid, last_lid, follows);
        if info.version.has_lids_in_headers() {
            let (start, end) = halves(header.ext1);
            let are_lids = [start, end].iter().all(|lid| (1..=info.lids).contains(lid));
            ensure!(
                are_lids && (start <= end || min != last),
                "block {block} cannot run from LID {start} to {end}, of {}",
                info.lids
            );
            (first, first_lid, last_lid) = (min, Some(Lid(start)), Some(Lid(end)));
            follows = min == due || min == due - 1;
        } else {
            // The header names the first new token, and says whether an old one comes before it.
            (first, first_lid, last_lid) = (min.wrapping_sub(header.ext1 as u32), None, None);
            follows = min == due && header.ext1 <= 1;
        }
        ensure!(
            follows && (1..=last).contains(&first) && last < u32::MAX,
            "block {block} holds tokens {min} to {last}, where token {due} is due"
        );
        let continues = first < due;
        spans.push(LidSpan { first: Tid(first), last: Tid(last), continues, first_lid, last_lid });
        due = last + 1;
    }
    Ok(spans)
}
