//! The posting lists of one leaf of a query, whose blocks are loaded as windows need them.

use super::window::Window;
use crate::blocks::postings::PostingBlock;
use crate::read::lists::LidPart;
use crate::read::tokens::Matching;
use crate::{Order, View};
use cache_core::{Reader, Ref};
use index_format::{Error, Field, Lid, Section, TokenTable};
use std::ops::Range;

/// A union of posting lists.
pub(super) struct Lists<'a> {
    /// About how many LIDs they have, if that is known.
    pub(super) postings: Option<u64>,
    /// About the most memory that it keeps from one window to the next.
    pub(super) held_bytes: u64,
    reader: &'a Reader,
    blocks: Vec<BlockLists<'a>>,
}

struct BlockLists<'a> {
    part: LidPart,
    tids: Vec<Range<u32>>,
    /// All that is wanted here is the rest of a list from the block before.
    only_tail: bool,
    /// All that is wanted here is the start of a list that goes on in the next.
    only_head: bool,
    /// The ends of what is wanted here, as far as the block's header gives them.
    lowest: Option<Lid>,
    highest: Option<Lid>,
    /// Kept for as long as a later window may need it.
    loaded: Option<Ref<'a, PostingBlock>>,
    /// It has a piece of one long list, and the windows have gone past that.
    is_spent: bool,
}

impl BlockLists<'_> {
    fn is_outside(&self, window: Window) -> bool {
        self.lowest.is_some_and(|lid| window.is_below(lid.0))
            || self.highest.is_some_and(|lid| window.is_above(lid.0))
    }
}

impl<'a> Lists<'a> {
    pub(super) fn new(
        view: &View<'a>,
        table: &TokenTable,
        field: &Field,
        matching: Matching,
        scanner: &'a Reader,
    ) -> Self {
        let spans = view.registry.lid_spans();
        let mut blocks: Vec<BlockLists<'a>> = Vec::new();
        for tids in matching.tids {
            for index in view.lid_blocks(tids.clone()) {
                let span = spans[index as usize];
                let (first, last) = (tids.start.max(span.first.0), (tids.end - 1).min(span.last.0));
                let in_block = first..last + 1;
                if let Some(block) = blocks.last_mut().filter(|block| block.part.index == index) {
                    block.tids.push(in_block);
                    (block.only_tail, block.only_head) = (false, false);
                    (block.lowest, block.highest) = (None, None);
                    continue;
                }
                let (only_first, only_last) = (last == span.first.0, first == span.last.0);
                let goes_on = spans.get(index as usize + 1).is_some_and(|next| next.continues);
                blocks.push(BlockLists {
                    part: view.part_for_field(index, table, field),
                    tids: vec![in_block],
                    only_tail: only_first && span.continues,
                    only_head: only_last && goes_on,
                    lowest: if only_first { span.first_lid } else { None },
                    highest: if only_last { span.last_lid } else { None },
                    loaded: None,
                    is_spent: false,
                });
            }
        }
        // One long list is loaded piece by piece and becomes a small bitmap, so it is not wide.
        let distinct = blocks.iter().filter(|block| !block.only_tail);
        let raw_bytes: u64 =
            distinct.map(|block| view.raw_bytes(Section::Lids, block.part.index)).sum();
        let reader = view.reader_for(&view.cache.lids, raw_bytes, scanner);
        let list_bytes: usize = blocks.iter().map(|block| size_of_val(&*block.tids)).sum();
        let held_bytes = raw_bytes + (list_bytes + size_of_val(&*blocks)) as u64;
        Self { postings: matching.postings, held_bytes, reader, blocks }
    }

    /// Adds the parts that the window may have to load.
    pub(super) fn list_parts(&self, view: &View<'_>, window: Window, parts: &mut Vec<LidPart>) {
        for block in window.order.walk(self.blocks.iter()) {
            let is_cached_alone = match &block.tids[..] {
                [only] if only.len() == 1 => {
                    block.part.narrowed(only.clone()).is_some_and(|list| view.has_cached(&list))
                }
                _ => false,
            };
            if !is_cached_alone && !block.is_outside(window) {
                parts.push(block.part.clone());
            }
        }
    }

    /// Sets the window's postings in `bits`.
    pub(super) fn add_to(
        &mut self,
        view: &View<'a>,
        window: Window,
        bits: &mut [u64],
    ) -> Result<(), Error> {
        let forward = window.order == Order::Descending;
        // Whether the list that crosses into the next block has already passed the window.
        let mut is_past = false;
        for block in window.order.walk(self.blocks.iter_mut()) {
            if is_past && if forward { block.only_tail } else { block.only_head } {
                continue;
            }
            if block.is_spent || block.is_outside(window) {
                is_past = false;
                continue;
            }
            let loaded = match &mut block.loaded {
                Some(loaded) => loaded,
                empty => empty.insert(match &block.tids[..] {
                    [only] if only.len() == 1 => view
                        .posting_block(self.reader, &view.part_for_list(&block.part, only.start))?,
                    _ => view.posting_block(self.reader, &block.part)?,
                }),
            };
            for tids in &block.tids {
                loaded.add_to(tids.clone(), window.first_word, bits);
            }
            is_past = if forward {
                window.is_below(loaded.last_lid)
            } else {
                window.is_above(loaded.first_lid)
            };
            block.is_spent = !is_past && if forward { block.only_head } else { block.only_tail };
            if block.is_spent || window.is_last {
                block.loaded = None;
            }
        }
        Ok(())
    }
}
