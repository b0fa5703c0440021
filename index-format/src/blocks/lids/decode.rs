//! The three ways in which a block stores its posting lists.

use super::{Bitmap, LidBlock, MAX_LIDS_PER_BLOCK};
use crate::Damage;
use crate::blocks::all_pairs;
use crate::bytes::Input;
use crate::error::ensure;
use crate::packed::{self, Roaring};
use crate::varint::{self, Lists};
use crate::version::ListCoding;
use std::sync::OnceLock;

impl LidBlock {
    /// `goes_on` says whether the last list continues in the next block.
    pub(crate) fn decode(raw: &[u8], coding: ListCoding, goes_on: bool) -> Result<Self, Damage> {
        let arrays = match coding {
            ListCoding::Varints => varint_lists(raw, goes_on)?,
            ListCoding::Packed => packed_lists(Input::new(raw), MAX_LIDS_PER_BLOCK)?,
            ListCoding::Mixed => return mixed_lists(Input::new(raw)),
        };
        Ok(Self { arrays, bitmaps: Vec::new() })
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

/// The bounds of the lists and then their LIDs, which end a block.
fn packed_lists(mut input: Input<'_>, most_lids: usize) -> Result<Lists, Damage> {
    let mut bounds = packed::decode_u32(input.rest_mut(), most_lids + 1)
        .map_err(Damage::within("the bounds"))?;
    let values =
        packed::decode_u32(input.rest_mut(), most_lids).map_err(Damage::within("the LIDs"))?;
    input.finish()?;
    // With no lists, not even the first bound is stored.
    let (start, end) = (bounds.first().unwrap_or(&0), bounds.last().unwrap_or(&0));
    let len = values.len() as u32;
    ensure!(
        (*start, *end) == (0, len) && all_pairs(&bounds, |a, b| a < b),
        "the bounds do not rise from 0 to {len}"
    );
    bounds.drain(..bounds.len().min(1));
    Ok(Lists { values, ends: bounds })
}

fn mixed_lists(mut input: Input<'_>) -> Result<LidBlock, Damage> {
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
    let packed = packed_lists(input, room)?;
    let found = packed.ends.len() + bitmap_count;
    ensure!(found == lists, "{found} lists, where the block counts {lists}");
    if stored.is_empty() {
        return Ok(LidBlock { arrays: packed, bitmaps: Vec::new() });
    }
    Ok(merge(packed, &places, &stored))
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
