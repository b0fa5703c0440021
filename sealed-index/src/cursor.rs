//! Reading all of a search's documents in order, in bounded memory.

use crate::blocks::doc_blocks::DocBlocks;
use crate::read::fetch::Wanted;
use crate::read::ids::Positions;
use crate::search::MatchingLids;
use crate::{Error, Order, SealedIndex, Search, View};
use cache_core::{Handle, Reader, Ref};
use index_format::{Damage, DocPosition, IDS_PER_BLOCK, Id, Registry, Section};
use std::collections::VecDeque;

const DEFAULT_READ_AHEAD_BYTES: usize = 8 << 20;
/// The matching LIDs, and the hits, may each take this part of the bytes read ahead.
const READ_AHEAD_PER_INDEX: usize = 8;
const MIN_HITS_PER_PAGE: usize = 64;
/// The hits in hand are what a remote fraction can prefetch the documents of.
const MAX_REMOTE_HITS_PER_PAGE: usize = 128 << 10;
/// What a document takes beyond its bytes, with the allocator's header.
const DOCUMENT_OVERHEAD_BYTES: usize = size_of::<Box<[u8]>>() + 16;

/// A place in the results of a search of one fraction, with no limit on their number.
///
/// It borrows nothing of the fraction, and every call must be given the same one. It displaces
/// nothing from the caches, and reads ahead to the end of a block of documents, so that the block
/// is decompressed once.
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
/// let errors = Query::term("level", "error");
/// let mut cursor = Cursor::new(&Search::new(&errors).limit(usize::MAX));
/// let mut times = Vec::new();
/// while let Some((id, _document)) = cursor.next(&fraction)? {
///     times.push(id.mid.as_millis());
/// }
/// assert_eq!(times, [70_000, 10_000]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Cursor<'q> {
    lids: MatchingLids<'q>,
    order: Order,
    /// How many more hits the search's limit allows.
    hits_left: usize,
    last_id: Option<Id>,
    hits: VecDeque<(Id, DocPosition)>,
    /// How many of the first hits have had their blocks prefetched.
    prefetched_hits: usize,
    /// Those of the first hits.
    documents: VecDeque<Box<[u8]>>,
    document_bytes: usize,
    read_ahead_bytes: usize,
    /// The file is not in the order of the IDs, so a batch has to span blocks.
    is_unsorted: bool,
    /// Every batch needs these two, and a full cache would not keep them.
    registry: Option<Handle<Registry>>,
    doc_blocks: Option<Handle<DocBlocks>>,
}

impl<'q> Cursor<'q> {
    /// A cursor before the first hit. It gives no total.
    pub fn new(search: &Search<'q>) -> Self {
        Self {
            lids: MatchingLids::new(search),
            order: search.order,
            hits_left: search.limit,
            last_id: None,
            hits: VecDeque::new(),
            prefetched_hits: 0,
            documents: VecDeque::new(),
            document_bytes: 0,
            read_ahead_bytes: DEFAULT_READ_AHEAD_BYTES,
            is_unsorted: false,
            registry: None,
            doc_blocks: None,
        }
    }

    /// The ID that [`Self::next`] will give. This reads no document.
    ///
    /// # Errors
    /// [`Error::QueryTooDeep`], or [`Error::File`] if a block that it needs cannot be read or is damaged.
    pub fn peek(&mut self, fraction: &SealedIndex) -> Result<Option<Id>, Error> {
        if self.hits.is_empty() {
            let reader = Reader::scan();
            let view = self.view(fraction, &reader)?;
            while self.hits.is_empty() && self.find_more_hits(&view)? {}
        }
        Ok(self.hits.front().map(|&(id, _)| id))
    }

    /// The next hit and its document.
    ///
    /// # Errors
    /// [`Error::QueryTooDeep`], or [`Error::File`] if a block that it needs cannot be read or is damaged.
    pub fn next(&mut self, fraction: &SealedIndex) -> Result<Option<(Id, Vec<u8>)>, Error> {
        if self.documents.is_empty() && self.peek(fraction)?.is_some() {
            let reader = Reader::scan();
            let view = self.view(fraction, &reader)?;
            self.read_batch(&view)?;
        }
        let Some(document) = self.documents.pop_front() else { return Ok(None) };
        self.document_bytes -= footprint(&document);
        self.prefetched_hits = self.prefetched_hits.saturating_sub(1);
        Ok(self.hits.pop_front().map(|(id, _)| (id, document.into_vec())))
    }

    /// Bounds the documents that it holds between calls, which is 8 MiB at first. Those beyond the
    /// bound are dropped, and read again in their turn.
    pub fn set_read_ahead(&mut self, bytes: usize) {
        self.read_ahead_bytes = bytes;
        while self.document_bytes > bytes
            && let Some(document) = self.documents.pop_back()
        {
            self.document_bytes -= footprint(&document);
        }
    }

    /// About how much memory it holds.
    pub fn heap_bytes(&self) -> usize {
        let hit_bytes = self.hits.capacity() * size_of::<(Id, DocPosition)>();
        let registry_bytes = self.registry.as_deref().map_or(0, Registry::heap_bytes);
        let offset_bytes = self.doc_blocks.as_deref().map_or(0, DocBlocks::heap_bytes);
        self.lids.heap_bytes() + hit_bytes + self.document_bytes + registry_bytes + offset_bytes
    }

    fn view<'a>(
        &mut self,
        fraction: &'a SealedIndex,
        reader: &'a Reader,
    ) -> Result<View<'a>, Error> {
        let registry = match &mut self.registry {
            Some(registry) => registry,
            empty => empty.insert(Ref::to_handle(&fraction.view(reader)?.registry)),
        };
        Ok(fraction.view_with(reader, registry.clone().into()))
    }

    /// False if there are no more.
    fn find_more_hits(&mut self, view: &View<'_>) -> Result<bool, Error> {
        let index_bytes = self.read_ahead_bytes / READ_AHEAD_PER_INDEX;
        let page = index_bytes / size_of::<(Id, DocPosition)>();
        let most = if view.is_remote() { MAX_REMOTE_HITS_PER_PAGE } else { IDS_PER_BLOCK as usize };
        let page = page.clamp(MIN_HITS_PER_PAGE, most).min(self.hits_left);
        let lids = self.lids.take(view, page, index_bytes)?;
        view.prefetch_ids(lids.iter().map(|lid| lid.0))?;
        let mut positions = Positions::new(view);
        for &lid in &lids {
            let Some(id) = positions.ids.id_of(lid)?.filter(|&id| Some(id) != self.last_id) else {
                continue;
            };
            let Some(position) = positions.of(id)? else {
                let damage = Damage::new(format!("the ID at LID {lid} is out of order"));
                return Err(view
                    .damage_in_index(Section::Rids, lid.0 / IDS_PER_BLOCK, damage)
                    .into());
            };
            if let Some(&(_, previous)) = self.hits.back() {
                self.is_unsorted |= (previous < position) != (self.order == Order::Descending);
            }
            self.hits.push_back((id, position));
            self.last_id = Some(id);
            self.hits_left -= 1;
        }
        Ok(!lids.is_empty())
    }

    /// How many of the next hits to read together.
    fn batch_len(&mut self, view: &View<'_>) -> Result<usize, Error> {
        let info = view.info();
        let mean_bytes = (info.docs_raw_bytes / u64::from(info.lids.max(1))) as usize;
        let most = self.read_ahead_bytes / mean_bytes.saturating_add(DOCUMENT_OVERHEAD_BYTES);
        let mut len = 1;
        while len < most {
            while self.hits.len() == len && self.find_more_hits(view)? {}
            let Some(&(_, next)) = self.hits.get(len) else { break };
            if next.block() != self.hits[0].1.block() && !self.is_unsorted {
                break;
            }
            len += 1;
        }
        Ok(len)
    }

    fn read_batch(&mut self, view: &View<'_>) -> Result<(), Error> {
        let len = self.batch_len(view)?;
        let blocks = match &mut self.doc_blocks {
            Some(blocks) => blocks,
            empty => empty.insert(Ref::to_handle(&view.doc_blocks()?)),
        };
        if self.prefetched_hits < len {
            let coming = self.hits.iter().map(|(_, position)| position.block());
            self.prefetched_hits = view.prefetch_documents(blocks, coming)?;
        }
        let hits = self.hits.iter().take(len).enumerate();
        let wanted =
            hits.map(|(index, &(id, position))| Wanted { index, id, position, cached: None });
        let mut batch: Vec<Box<[u8]>> = vec![Box::default(); len];
        let mut bytes = len * DOCUMENT_OVERHEAD_BYTES;
        // They come in file order, and may be larger than the mean. The last give way to the first.
        view.read_once(blocks, wanted.collect(), |index, document| {
            let Some(slot) = batch.get_mut(index) else { return };
            *slot = document.into();
            bytes += document.len();
            while bytes > self.read_ahead_bytes && batch.len() > 1 {
                bytes -= batch.pop().map_or(0, |dropped| footprint(&dropped));
            }
        })?;
        (self.documents, self.document_bytes) = (batch.into(), bytes);
        Ok(())
    }
}

fn footprint(document: &[u8]) -> usize {
    document.len() + DOCUMENT_OVERHEAD_BYTES
}
