//! Reading posting lists, from a lid block that may be thousands of times the size of one.
//!
//! A block that runs across a few fields is taken one field at a time. While there is room, all of
//! that field's lists are kept. Once there is none, a term keeps its own list, and the others only
//! if other terms keep asking for them too.

use super::tokens::tids_of;
use crate::blocks::postings::PostingBlock;
use crate::{Order, View};
use cache_core::{Reader, Ref};
use index_format::{Error, Field, Lid, Section, Tid, TokenTable};
use std::ops::{Range, RangeInclusive};

/// Whole blocks, fields and single lists each have this many keys, in that order.
const KEYS_PER_KIND: u32 = 1 << 30;
/// Each part decompresses its block again, so a block of more fields than this is taken whole.
const MAX_FIELDS_TAKEN_APART: usize = 4;
/// A layer is short of room when less than this part of its size is free.
const LAYER_PER_ROOM: u64 = 8;

/// The lists that are cached together: those of a block, of one field in it, or of one token.
#[derive(Clone)]
pub(crate) struct LidPart {
    /// The block's index in its section.
    pub(crate) index: u32,
    tids: Range<u32>,
    key: u32,
}

impl LidPart {
    /// The part for some of its tokens, unless the fraction has more tokens than there are keys.
    pub(crate) fn narrowed(&self, tids: Range<u32>) -> Option<Self> {
        // A list that goes on in the next block has the same token there.
        let place = tids.start.checked_add(self.index).filter(|&place| place < KEYS_PER_KIND)?;
        let first_key = if tids.len() == 1 { 2 * KEYS_PER_KIND } else { KEYS_PER_KIND };
        Some(Self { index: self.index, tids, key: first_key + place })
    }
}

impl<'a> View<'a> {
    /// The postings of a range of tokens: in token order and newest first, or the exact reverse.
    /// Each block is loaded once, when the iterator reaches it.
    ///
    /// ```
    /// # use sealed_index::{cache_core::*, index_format::*, *};
    /// # let (mut logs, mut docs, mut index) = (FractionBuilder::new(), Vec::new(), Vec::new());
    /// # let level = logs.field(b"level");
    /// # for (second, text) in [(10, "error"), (20, "info"), (70, "error")] {
    /// #     logs.push(Id { mid: Mid::from_millis(second * 1000), rid: Rid(0) }, text.as_bytes())?;
    /// #     logs.token(level, text.as_bytes())?;
    /// # }
    /// # logs.write("logs", &mut docs, std::io::Cursor::new(&mut index))?;
    /// # let cache = SealedIndexCache::new(&Layers::in_cleaner(&Cleaner::new(1 << 20)));
    /// # let fraction = SealedIndex::new(Source::from_bytes("i", index), Source::from_bytes("d", docs), cache);
    /// # let reader = Reader::new();
    /// # let view = fraction.view(&reader)?;
    /// let error = view.find_token(b"level", b"error")?.unwrap();
    /// let postings: Result<Vec<_>, _> = view.postings(error..=error, Order::Descending).collect();
    /// assert_eq!(postings?, [(error, Lid(1)), (error, Lid(3))]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn postings(
        &self,
        tids: RangeInclusive<Tid>,
        order: Order,
    ) -> impl Iterator<Item = Result<(Tid, Lid), Error>> {
        let (first, last) = (tids.start().0, tids.end().0);
        order.walk(self.lid_blocks(first..last.saturating_add(1))).flat_map(move |index| {
            let span = self.registry.lid_spans()[index as usize];
            let mut postings = Vec::new();
            match self.posting_block(self.reader, &self.whole_lid_block(index)) {
                Ok(block) => {
                    for tid in first.max(span.first.0)..=last.min(span.last.0) {
                        postings.extend(
                            block
                                .list(tid - span.first.0)
                                .into_iter()
                                .map(|lid| Ok((Tid(tid), Lid(lid)))),
                        );
                    }
                }
                Err(error) => postings.push(Err(error)),
            }
            order.walk(postings.into_iter())
        })
    }

    /// The lid blocks that hold any of these tokens.
    pub(crate) fn lid_blocks(&self, tids: Range<u32>) -> Range<u32> {
        let spans = self.registry.lid_spans();
        let start = spans.partition_point(|span| span.last.0 < tids.start);
        start as u32..spans.partition_point(|span| span.first.0 < tids.end) as u32
    }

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
        let one_too_many = fields.get(first + MAX_FIELDS_TAKEN_APART);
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
        let Some(list) = part.narrowed(tid..tid + 1) else { return part.clone() };
        if cache.contains_key(list.key) {
            return list;
        }
        if !is_short_of_room {
            return part.clone();
        }
        let is_apart = self.cache.list_loads.count(part.index);
        if is_apart { list } else { part.clone() }
    }

    pub(crate) fn has_cached(&self, part: &LidPart) -> bool {
        self.cache.lids.contains_key(part.key)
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
