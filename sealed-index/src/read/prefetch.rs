//! Asking a remote fraction for several blocks in one round trip, before reading them one by one.
//!
//! For a local fraction each of these returns at once, and does not look at its list.

use super::lists::LidPart;
use super::tokens::candidate_runs;
use crate::blocks::doc_blocks::DocBlocks;
use crate::{Query, View};
use index_format::{BlockNo, DocsFile, Error, IDS_PER_BLOCK, IndexFile, Section};

/// Of stored documents, at one time.
const MAX_DOC_BYTES: u64 = 8 << 20;

impl View<'_> {
    pub(crate) fn is_remote(&self) -> bool {
        self.files.is_remote()
    }

    /// Whether a search should take as many LIDs at once as it can. Each further window might cost a
    /// round trip, but one that is too large would read documents past the limit.
    pub(crate) fn wants_large_windows(&self, query: &Query) -> bool {
        self.is_remote() && !query.reads_documents()
    }

    /// The token blocks that it takes to resolve a query.
    pub(crate) fn prefetch_tokens_of(&self, query: &Query) -> Result<(), Error> {
        if !self.is_remote() {
            return Ok(());
        }
        let (table, mut indexes) = (self.token_table()?, Vec::new());
        query.for_each_leaf(&mut |field, matcher| {
            let runs = table.field(field).into_iter().flat_map(|it| candidate_runs(it, matcher));
            indexes.extend(runs.filter(|it| !it.is_taken_whole).map(|it| it.run.block_index()));
        });
        self.prefetch_tokens(indexes)
    }

    pub(crate) fn prefetch_tokens(
        &self,
        indexes: impl IntoIterator<Item = u32>,
    ) -> Result<(), Error> {
        let absent = indexes.into_iter().filter(|&index| !self.cache.tokens.contains_key(index));
        self.prefetch(absent.map(|index| (Section::Tokens, index)))
    }

    pub(crate) fn prefetch_lists(
        &self,
        parts: impl IntoIterator<Item = LidPart>,
    ) -> Result<(), Error> {
        let absent = parts.into_iter().filter(|part| !self.has_cached(part));
        self.prefetch(absent.map(|part| (Section::Lids, part.index)))
    }

    /// The IDs at these LIDs, and their documents' positions, which lie beside them.
    pub(crate) fn prefetch_ids(&self, lids: impl IntoIterator<Item = u32>) -> Result<(), Error> {
        let (cache, mut last) = (self.cache, None);
        let indexes = lids.into_iter().map(|lid| lid / IDS_PER_BLOCK);
        let distinct = indexes.filter(|&index| last.replace(index) != Some(index));
        self.prefetch(distinct.flat_map(|index| {
            let columns = [
                (Section::Mids, cache.mids.contains_key(index)),
                (Section::Rids, cache.rids.contains_key(index)),
                (Section::Params, cache.params.contains_key(index)),
            ];
            let absent = columns.into_iter().filter(|&(_, is_cached)| !is_cached);
            absent.map(move |(section, _)| (section, index))
        }))
    }

    /// The blocks of the first few of these documents. Returns how many of them that covers.
    pub(crate) fn prefetch_documents(
        &self,
        blocks: &DocBlocks,
        wanted: impl ExactSizeIterator<Item = BlockNo>,
    ) -> Result<usize, Error> {
        /// Stands in for a block that is cached, and keeps its place in the list.
        const NO_BLOCK: BlockNo = BlockNo(u32::MAX);
        if !self.is_remote() {
            return Ok(wanted.len());
        }
        let is_cached = |block: BlockNo| self.cache.doc_blocks.contains_key(block.0);
        let absent = wanted.map(|block| if is_cached(block) { NO_BLOCK } else { block });
        DocsFile::new(&*self.files.docs()?, &blocks.offsets).prefetch(absent, MAX_DOC_BYTES)
    }

    /// The blocks are all in one file.
    fn prefetch(&self, blocks: impl Iterator<Item = (Section, u32)>) -> Result<(), Error> {
        if !self.is_remote() {
            return Ok(());
        }
        let mut blocks = blocks.peekable();
        let Some(&(section, _)) = blocks.peek() else { return Ok(()) };
        let source = self.files.holding(&self.registry, section)?;
        IndexFile::new(&source, &self.registry).prefetch(blocks)
    }
}
