//! Documents by ID.
//!
//! A block may be thousands of times the size of a document, so the cache keeps the documents that
//! were asked for. It keeps a block only if much of it is wanted, at once or time after time.

use super::ids::Positions;
use crate::View;
use crate::blocks::doc_blocks::{DocBlocks, ReuseState};
use crate::blocks::document::CachedDocument;
use cache_core::Handle;
use index_format::{DocBlock, DocPosition, DocsFile, Error, Id};

/// A fetch of this part of a block's documents keeps the block in their place.
const BLOCK_PER_DENSE_FETCH: usize = 4;

/// A document of a fetch.
pub(crate) struct Wanted {
    /// What the caller knows it by.
    pub(crate) index: usize,
    pub(crate) id: Id,
    pub(crate) position: DocPosition,
    pub(crate) cached: Option<Handle<CachedDocument>>,
}

impl View<'_> {
    /// A copy of a document, if the fraction has it.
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
    /// let id = Id { mid: Mid::from_millis(20_000), rid: Rid(0) };
    /// assert_eq!(view.fetch(id)?.unwrap(), b"info");
    /// assert_eq!(view.fetch(Id { rid: Rid(1), ..id })?, None);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If a block that it needs cannot be read, or is damaged.
    pub fn fetch(&self, id: Id) -> Result<Option<Vec<u8>>, Error> {
        let mut found = None;
        self.fetch_each(&[id], |_, document| found = Some(document.to_vec()))?;
        Ok(found)
    }

    /// Calls `found` with the index in `ids`, and the bytes, of each document that the fraction
    /// has. They come in file order, so each block is decompressed once even with no cache.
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
    /// let ids = view.ids_of([Lid(2), Lid(3)])?;
    /// let mut sizes = [0; 2];
    /// view.fetch_each(&ids, |at, document| sizes[at] = document.len())?;
    /// assert_eq!(sizes, ["info".len(), "error".len()]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If a block that it needs cannot be read, or is damaged.
    pub fn fetch_each(&self, ids: &[Id], mut found: impl FnMut(usize, &[u8])) -> Result<(), Error> {
        let mut wanted = Vec::with_capacity(ids.len());
        let mut positions = Positions::new(self);
        let hidden = self.hidden()?;
        let uncached = ids.iter().filter(|id| !self.cache.documents.contains_key(*id));
        self.prefetch_ids(uncached.map(|&id| self.lid_near(id)))?;
        for (index, &id) in ids.iter().enumerate() {
            if let Some(hidden) = &hidden
                && positions.ids.lid_of(id)?.is_some_and(|lid| hidden.lids.contains(lid.0))
            {
                continue;
            }
            let cached = self.cache.documents.peek(&id);
            let position = match &cached {
                Some(document) => Some(document.position),
                None => positions.of(id)?,
            };
            wanted.extend(position.map(|position| Wanted { index, id, position, cached }));
        }
        drop(positions);
        if self.is_remote() {
            let uncached = wanted.iter().filter(|document| document.cached.is_none());
            let mut blocks: Vec<_> = uncached.map(|document| document.position.block()).collect();
            blocks.sort_unstable();
            if !blocks.is_empty() {
                self.prefetch_documents(&*self.doc_blocks()?, blocks.into_iter())?;
            }
        }
        for in_block in by_block(&mut wanted) {
            if in_block.iter().all(|document| document.cached.is_some()) {
                self.read_through_cache(in_block, |_| unreachable!("all are cached"), &mut found)?;
            } else {
                self.read_from_block(&*self.doc_blocks()?, in_block, &mut found)?;
            }
        }
        Ok(())
    }

    /// For a pass that does not come back to a block. It leaves none in the cache that was not
    /// there, so each is decompressed into the memory of the one before.
    pub(crate) fn read_once(
        &self,
        blocks: &DocBlocks,
        mut wanted: Vec<Wanted>,
        mut found: impl FnMut(usize, &[u8]),
    ) -> Result<(), Error> {
        for in_block in by_block(&mut wanted) {
            let number = in_block[0].position.block().0;
            let was_cached = self.cache.doc_blocks.peek(number).is_some();
            self.read_from_block(blocks, in_block, &mut found)?;
            if !was_cached {
                self.cache.doc_blocks.remove(number);
            }
        }
        Ok(())
    }

    /// `wanted` are in one block, in its order, and some of them are not in the cache.
    fn read_from_block(
        &self,
        blocks: &DocBlocks,
        wanted: &[Wanted],
        found: &mut impl FnMut(usize, &[u8]),
    ) -> Result<(), Error> {
        let last_missing = wanted.iter().rfind(|document| document.cached.is_none());
        let last = last_missing.unwrap_or(&wanted[0]).position;
        let number = last.block();
        let mean_len = self.info().lids as usize / blocks.offsets.len().max(1);
        if wanted.len() * BLOCK_PER_DENSE_FETCH >= mean_len {
            let block = self.doc_block(blocks, number)?;
            for document in wanted {
                found(document.index, self.document_in(&block, document.position)?);
            }
            return Ok(());
        }

        let (cache, clock) = (&self.cache.doc_blocks, &self.cache.block_clock);
        let reuse_state = blocks.reuse_state(number.0, clock, cache.layer().max_bytes());
        if reuse_state == ReuseState::Recurring || cache.peek(number.0).is_some() {
            let block = self.doc_block(blocks, number)?;
            let copy = |position| self.document_in(&block, position).map(Box::from);
            return self.read_through_cache(wanted, copy, found);
        }

        let source = self.files.docs()?;
        let file = DocsFile::new(&source, &blocks.offsets);
        let decompress = || {
            // A checksum comes last, so it takes one reading to the end to find damage.
            let must_verify = reuse_state == ReuseState::Unread && file.has_checksum(number)?;
            let block = if must_verify { file.block(number)? } else { file.block_through(last)? };
            blocks.note_opened(number.0, block.heap_bytes(), clock);
            Ok(block)
        };
        let mut decompressed = None;
        // In the first document's loader, so that the layer's metrics have the time.
        let copy = |position| {
            let block = match &mut decompressed {
                Some(block) => block,
                empty => empty.insert(decompress()?),
            };
            self.document_in(block, position).map(Box::from)
        };
        self.read_through_cache(wanted, copy, found)
    }

    /// `copy` gives the documents that were not in the cache.
    fn read_through_cache(
        &self,
        wanted: &[Wanted],
        mut copy: impl FnMut(DocPosition) -> Result<Box<[u8]>, Error>,
        found: &mut impl FnMut(usize, &[u8]),
    ) -> Result<(), Error> {
        for &Wanted { index, id, position, ref cached } in wanted {
            let document = self.reader.try_get(&self.cache.documents, &id, || {
                let bytes = match cached {
                    Some(evicted) => evicted.bytes.clone(),
                    None => copy(position)?,
                };
                let size = bytes.len();
                Ok((CachedDocument { position, bytes }, size))
            })?;
            found(index, &document.bytes);
        }
        Ok(())
    }

    fn document_in<'b>(
        &self,
        block: &'b DocBlock<'_>,
        position: DocPosition,
    ) -> Result<&'b [u8], Error> {
        let document = block.document(position.offset());
        document.map_err(|damage| self.damage_in_docs(position.block(), damage))
    }
}

/// The documents of each block, in file order.
fn by_block(wanted: &mut [Wanted]) -> impl Iterator<Item = &[Wanted]> {
    wanted.sort_unstable_by_key(|document| (document.position, document.index));
    wanted.chunk_by(|a, b| a.position.block() == b.position.block())
}
