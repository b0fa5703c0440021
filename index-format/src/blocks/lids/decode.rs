//! The three ways in which a block stores its posting lists.

use super::{Bitmap, LidBlock, MAX_LIDS_PER_BLOCK};
use crate::Damage;
use crate::blocks::all_pairs;
use crate::bytes::Input;
use crate::error::ensure;
use crate::packed::{self, Roaring, Sequence};
use crate::varint::{self, Lists};
use crate::version::ListCoding;
use std::ops::Range;
use std::sync::OnceLock;

/// What the registry says of a block, and which of its lists to decode.
pub(crate) struct Selection {
    /// How many lists it has.
    pub(crate) count: usize,
    /// Whether the last continues in the next block.
    pub(crate) goes_on: bool,
    /// Within `count`.
    pub(crate) lists: Range<usize>,
}

impl LidBlock {
    pub(crate) fn decode(
        raw: &[u8],
        coding: ListCoding,
        selection: Selection,
    ) -> Result<Self, Damage> {
        let arrays = match coding {
            ListCoding::Varints => {
                let all = varint_lists(raw, selection.goes_on)?;
                selection.check_count(all.ends.len())?;
                keep_only(all, selection.lists)
            }
            ListCoding::Packed => {
                let packed = PackedLists::parse(Input::new(raw), MAX_LIDS_PER_BLOCK)?;
                selection.check_count(packed.count())?;
                packed.decode(selection.lists)?
            }
            ListCoding::Mixed => return mixed_lists(Input::new(raw), selection),
        };
        Ok(Self { arrays, bitmaps: Vec::new() })
    }
}

impl Selection {
    fn check_count(&self, found: usize) -> Result<(), Damage> {
        ensure!(found == self.count, "{found} lists for {} tokens", self.count);
        Ok(())
    }
}

fn varint_lists(raw: &[u8], goes_on: bool) -> Result<Lists, Damage> {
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
    Ok(lists)
}

fn keep_only(mut all: Lists, lists: Range<usize>) -> Lists {
    let start_of = |list: usize| list.checked_sub(1).map_or(0, |before| all.ends[before]);
    let (start, end) = (start_of(lists.start), start_of(lists.end));
    all.values.truncate(end as usize);
    all.ends.truncate(lists.end);
    if lists.start > 0 {
        all.values.drain(..start as usize);
        all.ends.drain(..lists.start);
        all.ends.iter_mut().for_each(|end| *end -= start);
    }
    all
}

/// The bounds of the lists and then their LIDs, which end a block.
struct PackedLists<'a> {
    bounds: Sequence<'a, u32>,
    lids: Sequence<'a, u32>,
}

impl<'a> PackedLists<'a> {
    fn parse(mut input: Input<'a>, most_lids: usize) -> Result<Self, Damage> {
        let bounds = Sequence::parse(input.rest_mut(), most_lids + 1)
            .map_err(Damage::within("the bounds"))?;
        let lids =
            Sequence::parse(input.rest_mut(), most_lids).map_err(Damage::within("the LIDs"))?;
        input.finish()?;
        Ok(Self { bounds, lids })
    }

    /// With no lists, not even the first bound is stored.
    fn count(&self) -> usize {
        self.bounds.count().saturating_sub(1)
    }

    fn decode(self, lists: Range<usize>) -> Result<Lists, Damage> {
        if lists.is_empty() && self.count() > 0 {
            return Ok(Lists::default());
        }
        let (has_first, has_last) = (lists.start == 0, lists.end == self.count());
        let mut bounds =
            self.bounds.values(lists.start..lists.end + 1).map_err(Damage::within("the bounds"))?;
        let (start, end) = (*bounds.first().unwrap_or(&0), *bounds.last().unwrap_or(&0));
        let len = self.lids.count() as u32;
        let fit = has_first == (start == 0) && if has_last { end == len } else { end < len };
        ensure!(fit && all_pairs(&bounds, |a, b| a < b), "the bounds do not rise from 0 to {len}");
        let values =
            self.lids.values(start as usize..end as usize).map_err(Damage::within("the LIDs"))?;
        bounds.drain(..bounds.len().min(1));
        bounds.iter_mut().for_each(|end| *end -= start);
        Ok(Lists { values, ends: bounds })
    }
}

fn mixed_lists(mut input: Input<'_>, selection: Selection) -> Result<LidBlock, Damage> {
    let (lists, bitmap_count) = (input.u32()? as usize, input.u32()? as usize);
    let (mut stored, mut room) = (Vec::new(), MAX_LIDS_PER_BLOCK);
    for _ in 0..bitmap_count {
        let bitmap = Roaring::parse(input.rest_mut(), room).map_err(Damage::within("a bitmap"))?;
        room -= bitmap.count();
        stored.push(bitmap);
    }
    let places = packed::decode_u32(input.rest_mut(), bitmap_count)
        .map_err(Damage::within("the bitmaps' indexes"))?;
    let are_lists = places.last().is_none_or(|&last| (last as usize) < lists);
    ensure!(
        places.len() == bitmap_count && are_lists && all_pairs(&places, |a, b| a < b),
        "the indexes of {bitmap_count} bitmaps do not rise within {lists} lists"
    );
    let packed = PackedLists::parse(input, room)?;
    let found = packed.count() + bitmap_count;
    ensure!(found == lists, "{found} lists, where the block counts {lists}");
    selection.check_count(found)?;

    let Range { start, end } = selection.lists;
    let bitmaps_before = |list: usize| places.partition_point(|&place| (place as usize) < list);
    let bitmaps = bitmaps_before(start)..bitmaps_before(end);
    let arrays = packed.decode(start - bitmaps.start..end - bitmaps.end)?;
    if bitmaps.is_empty() {
        return Ok(LidBlock { arrays, bitmaps: Vec::new() });
    }
    let places: Vec<u32> = places[bitmaps.clone()].iter().map(|at| at - start as u32).collect();
    Ok(merge(arrays, &places, &stored[bitmaps]))
}

/// Puts each bitmap in its place among the packed lists. A sparse one becomes an array.
fn merge(packed: Lists, places: &[u32], stored: &[Roaring<'_>]) -> LidBlock {
    let mut bitmaps = Vec::new();
    let mut ends = Vec::with_capacity(packed.ends.len() + places.len());
    // Holds the packed LIDs up to `copied`, with the sparse bitmaps among them. It stays empty, and
    // nothing is copied, if there are none.
    let (mut values, mut copied) = (Vec::new(), 0);
    let (mut packed_ends, mut packed_end) = (packed.ends.as_slice(), 0);
    for (&place, bitmap) in places.iter().zip(stored) {
        let before;
        let shift = (values.len() - copied) as u32;
        (before, packed_ends) = packed_ends.split_at(place as usize - ends.len());
        ends.extend(before.iter().map(|end| end + shift));
        packed_end = before.last().map_or(packed_end, |&end| end as usize);
        if let Some(words) = bitmap.words() {
            bitmaps.push(Bitmap { list: place as usize, words, lids: OnceLock::new() });
        } else {
            values.extend_from_slice(&packed.values[copied..packed_end]);
            copied = packed_end;
            bitmap.append_to(&mut values);
        }
        ends.push((packed_end + values.len() - copied) as u32);
    }
    let shift = (values.len() - copied) as u32;
    ends.extend(packed_ends.iter().map(|end| end + shift));
    if values.is_empty() {
        values = packed.values;
    } else {
        values.extend_from_slice(&packed.values[copied..]);
    }
    LidBlock { arrays: Lists { values, ends }, bitmaps }
}
