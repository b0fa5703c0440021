//! Documents by ID.

use crate::View;
use crate::ids::{Ids, LastBlock, block_and_offset};
use index_format::{BlockNo, Error, Id};

impl View<'_> {
    /// A copy of a document, if the fraction has it.
    pub fn fetch(&self, id: Id) -> Result<Option<Vec<u8>>, Error> {
        let mut found = None;
        self.fetch_each(&[id], |_, document| found = Some(document.to_vec()))?;
        Ok(found)
    }

    /// Calls `found` with the index in `ids`, and the bytes, of each document that the fraction
    /// has. They come in file order, so each block is decompressed once even with no cache.
    pub fn fetch_each(&self, ids: &[Id], mut found: impl FnMut(usize, &[u8])) -> Result<(), Error> {
        let mut positions = Vec::with_capacity(ids.len());
        let (mut lids, mut params) = (Ids::new(self), LastBlock::new());
        for (at, &id) in ids.iter().enumerate() {
            // This is the first LID with the ID. Those after it may point at another document.
            if let Some((block, offset)) = lids.lid_of(id)?.map(block_and_offset) {
                let position = params.get(block, |block| self.params(block))?.get(offset);
                positions.extend(position.map(|&position| (position, at)));
            }
        }
        drop((lids, params));
        positions.sort_unstable();
        let mut blocks = LastBlock::new();
        for (position, at) in positions {
            let block = blocks.get(position.block().0, |block| self.doc_block(BlockNo(block)))?;
            let document = block.document(position.offset());
            found(at, document.map_err(|damage| self.damage_in_docs(position.block(), damage))?);
        }
        Ok(())
    }
}
