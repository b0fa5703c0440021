//! Caching one posting list apart from its block, which may be thousands of times its size.
//!
//! While there is room, whole blocks are kept. Once there is none, a term keeps its own list, and
//! its block only if other terms keep asking for that too.

use crate::View;
use crate::postings::PostingBlock;
use cache_core::{Reader, Ref};
use index_format::{Error, Section};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

/// Above the key of any block.
const FIRST_LIST_KEY: u32 = 1 << 31;
/// A layer is short of room when less than this part of its size is free.
const LAYER_PER_ROOM: u64 = 8;
/// A block is loaded whole in place of every so many of its lists.
const LISTS_PER_BLOCK: u8 = 5;

/// How many lists have been cut out of each block. Blocks far apart share a count.
#[derive(Debug, Default)]
pub(crate) struct ListLoads([AtomicU8; 32]);

/// A list, and the block that it is cached in.
pub(crate) struct CachedList<'a> {
    pub(crate) block: Ref<'a, PostingBlock>,
    pub(crate) list: u32,
}

impl ListLoads {
    /// False if it is the whole block's turn.
    fn count(&self, block: u32) -> bool {
        let loads = &self.0[block as usize % self.0.len()];
        let next = (loads.load(Relaxed) + 1) % LISTS_PER_BLOCK;
        loads.store(next, Relaxed);
        next > 0
    }
}

impl<'a> View<'a> {
    pub(crate) fn posting_list(
        &self,
        reader: &'a Reader,
        index: u32,
        list: u32,
    ) -> Result<CachedList<'a>, Error> {
        let Some(key) = self.key_if_apart(index, list) else {
            return Ok(CachedList { block: self.posting_block(reader, index)?, list });
        };
        let block = self.block(reader, &self.cache.lids, Section::Lids, key, |file| {
            let block = PostingBlock::of_one_list(&file.lids(index)?, list);
            let size = block.heap_bytes();
            Ok((block, size))
        })?;
        Ok(CachedList { block, list: 0 })
    }

    fn key_if_apart(&self, index: u32, list: u32) -> Option<u32> {
        let (cache, span) = (&self.cache.lids, self.registry.lid_spans()[index as usize]);
        if span.first == span.last || cache.peek(index).is_some() {
            return None;
        }
        // A list that goes on in the next block has the same token there.
        let key = FIRST_LIST_KEY.checked_add(span.first.0 + list)?.checked_add(index)?;
        let layer = cache.layer();
        let is_short_of_room = layer.free_bytes() < layer.max_bytes() / LAYER_PER_ROOM;
        let is_apart =
            cache.peek(key).is_some() || is_short_of_room && self.cache.list_loads.count(index);
        is_apart.then_some(key)
    }
}
