//! Checking a block's lists, and that they are those that its header promises.

use super::LidBlock;
use crate::blocks::all_pairs;
use crate::error::ensure;
use crate::varint::Lists;
use crate::{Damage, Lid, LidSpan};

impl LidBlock {
    pub(crate) fn check(&self, span: LidSpan, last_lid: Lid) -> Result<(), Damage> {
        let bitmaps_fit = self.bitmaps.iter().all(|bitmap| {
            bitmap.words.lowest() != Some(0) && bitmap.words.highest() <= Some(last_lid.0)
        });
        if !bitmaps_fit || !are_sound(&self.arrays, last_lid) {
            self.check_each_list(span, last_lid)?;
        }
        let agrees = |promised: Option<Lid>, found| promised.is_none() || promised == found;
        ensure!(
            agrees(span.first_lid, self.first_lid()) && agrees(span.last_lid, self.last_lid()),
            "the first or the last LID is not the registry's"
        );
        Ok(())
    }

    /// The slow way, which can name the token.
    #[cold]
    fn check_each_list(&self, span: LidSpan, last_lid: Lid) -> Result<(), Damage> {
        for (tid, list) in (span.first.0..).zip(self.lists()) {
            ensure!(all_pairs(list, |a, b| a < b), "the list of token {tid} is out of order");
            let within = list.first() != Some(&0) && list.last() <= Some(&last_lid.0);
            ensure!(within, "the list of token {tid} has a LID outside 1 to {last_lid}");
        }
        Ok(())
    }

    /// Where its first list starts.
    #[doc(hidden)]
    pub fn first_lid(&self) -> Option<Lid> {
        let Lists { values, ends } = &self.arrays;
        let lid = match self.bitmaps.first() {
            Some(bitmap) if bitmap.list == 0 => bitmap.words.lowest(),
            _ => values[..*ends.first()? as usize].first().copied(),
        };
        lid.map(Lid)
    }

    /// Where its last list ends.
    #[doc(hidden)]
    pub fn last_lid(&self) -> Option<Lid> {
        let Lists { values, ends } = &self.arrays;
        let start = ends.len().checked_sub(2).map_or(0, |before| ends[before] as usize);
        let lid = match self.bitmaps.last() {
            Some(bitmap) if bitmap.list + 1 == ends.len() => bitmap.words.highest(),
            _ => values[start..].last().copied(),
        };
        lid.map(Lid)
    }
}

/// Whether every list rises within 1 to `last_lid`. A block may have tens of thousands of one-LID
/// lists, so all are checked as one: the values may fail to rise only where a list ends.
fn are_sound(Lists { values, ends }: &Lists, last_lid: Lid) -> bool {
    let (mut falls, mut are_lids) =
        (0u32, values.last().is_none_or(|&last| is_lid(last, last_lid)));
    for (&lid, &next) in values.iter().zip(values.iter().skip(1)) {
        falls += u32::from(lid >= next);
        are_lids &= is_lid(lid, last_lid);
    }
    let (mut falls_at_ends, mut start) = (0u32, 0);
    for &end in ends {
        if end > start
            && let Some(&[last, next]) = values.get(end as usize - 1..=end as usize)
        {
            falls_at_ends += u32::from(last >= next);
        }
        start = end;
    }
    are_lids && falls == falls_at_ends
}

#[inline]
fn is_lid(value: u32, last_lid: Lid) -> bool {
    value.wrapping_sub(1) < last_lid.0
}

#[test]
fn lists_checked_as_one_are_judged_as_when_checked_each_alone() {
    // Every way to cut every four values from 0 to 4 into three lists.
    for number in 0..5u32.pow(4) {
        let values: Vec<u32> = (0..4).map(|place| number / 5u32.pow(place) % 5).collect();
        for (first, second) in (0..=4).flat_map(|first| (first..=4).map(move |end| (first, end))) {
            let arrays = Lists { values: values.clone(), ends: vec![first, second, 4] };
            let block = LidBlock { arrays, bitmaps: Vec::new() };
            let is_sound = |list: &[u32]| {
                list.is_sorted_by(|a, b| a < b) && list.iter().all(|lid| (1..=3).contains(lid))
            };
            assert_eq!(are_sound(&block.arrays, Lid(3)), block.lists().all(is_sound), "{block:?}");
        }
    }
}
