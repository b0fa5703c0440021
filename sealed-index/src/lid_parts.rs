//! Loading and caching a part of a lid block, which may be thousands of times the size of a list.
//!
//! A block that runs across a few fields is taken one field at a time. While there is room, all of
//! that field's lists are kept. Once there is none, a term keeps its own list, and the others only
//! if other terms keep asking for them too.

use crate::View;
use crate::postings::PostingBlock;
use crate::tokens::tids_of;
use cache_core::{Reader, Ref};
use index_format::{Error, Field, Section, Tid, TokenTable};
use std::ops::Range;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

/// Whole blocks, fields and single lists each have this many keys, in that order.
const KEYS_PER_KIND: u32 = 1 << 30;
/// Each part decompresses its block again, so a block of more fields than this is taken whole.
const MOST_FIELDS_TAKEN_APART: usize = 4;
/// A layer is short of room when less than this part of its size is free.
const LAYER_PER_ROOM: u64 = 8;
/// A part is loaded in place of every so many of its lists.
const LISTS_PER_PART: u8 = 5;

/// The lists that are cached together: those of a block, of one field in it, or of one token.
#[derive(Clone)]
pub(crate) struct LidPart {
    /// The block's index in its section.
    pub(crate) index: u32,
    tids: Range<u32>,
    key: u32,
}

/// How many lists have been cut out of each block. Blocks far apart share a count.
#[derive(Debug, Default)]
pub(crate) struct ListLoads([AtomicU8; 32]);

impl LidPart {
    /// The part for some of its tokens, unless the fraction has more tokens than there are keys.
    fn narrowed(&self, tids: Range<u32>) -> Option<Self> {
        // A list that goes on in the next block has the same token there.
        let place = tids.start.checked_add(self.index).filter(|&place| place < KEYS_PER_KIND)?;
        let first_key = if tids.len() == 1 { 2 * KEYS_PER_KIND } else { KEYS_PER_KIND };
        Some(Self { index: self.index, tids, key: first_key + place })
    }
}

impl ListLoads {
    /// False if it is the turn of the list's neighbours too.
    fn count(&self, block: u32) -> bool {
        let loads = &self.0[block as usize % self.0.len()];
        let next = (loads.load(Relaxed) + 1) % LISTS_PER_PART;
        loads.store(next, Relaxed);
        next > 0
    }
}

impl<'a> View<'a> {
    pub(crate) fn whole_lid_block(&self, index: u32) -> LidPart {
        let span = self.registry.lid_spans()[index as usize];
        LidPart { index, tids: span.first.0..span.last.0 + 1, key: index }
    }

    /// The part of a block to load for a field that has lists in it.
    pub(crate) fn part_for_field(&self, index: u32, table: &TokenTable, field: &Field) -> LidPart {
        let (whole, own) = (self.whole_lid_block(index), tids_of(field));
        let tids = own.start.max(whole.tids.start)..own.end.min(whole.tids.end);
        if tids == whole.tids {
            return whole;
        }
        let fields = table.fields();
        let first = fields.partition_point(|field| tids_of(field).end <= whole.tids.start);
        let one_too_many = fields.get(first + MOST_FIELDS_TAKEN_APART);
        if one_too_many.is_some_and(|field| tids_of(field).start < whole.tids.end) {
            return whole;
        }
        whole.narrowed(tids).unwrap_or(whole)
    }

    /// The part to load when one list is all that is wanted of `part`.
    pub(crate) fn part_for_list(&self, part: &LidPart, tid: u32) -> LidPart {
        let cache = &self.cache.lids;
        if part.tids.len() == 1 || cache.contains_key(part.key) {
            return part.clone();
        }
        let layer = cache.layer();
        let is_short_of_room = layer.free_bytes() < layer.max_bytes() / LAYER_PER_ROOM;
        let is_apart = |list: &LidPart| {
            cache.contains_key(list.key)
                || is_short_of_room && self.cache.list_loads.count(part.index)
        };
        part.narrowed(tid..tid + 1).filter(is_apart).unwrap_or_else(|| part.clone())
    }

    pub(crate) fn posting_block(
        &self,
        reader: &'a Reader,
        part: &LidPart,
    ) -> Result<Ref<'a, PostingBlock>, Error> {
        self.block(reader, &self.cache.lids, Section::Lids, part.key, |file| {
            let (first, last) = (Tid(part.tids.start), Tid(part.tids.end - 1));
            let block = PostingBlock::new(first, file.lids_of(part.index, first..=last)?);
            let size = block.heap_bytes();
            Ok((block, size))
        })
    }
}
