//! Checking the IDs, and that each leads to a document.

use super::Check;
use index_format::{
    BlockNo, Damage, DocPosition, DocsFile, Error, IDS_PER_BLOCK, Id, Section, Source,
};

impl Check<'_> {
    /// The position of each document, or `None` if some could not be read.
    pub(super) fn ids(&mut self) -> Option<Vec<DocPosition>> {
        let mut positions = Some(Vec::new());
        let mut previous: Option<Id> = None;
        for index in 0..self.count(Section::Mids) {
            let blocks = (
                self.decode(Section::Mids, |file| file.mids(index)),
                self.decode(Section::Rids, |file| file.rids(index)),
                self.decode(Section::Params, |file| file.params(index)),
            );
            let (Some(mids), Some(rids), Some(params)) = blocks else {
                positions = None;
                continue;
            };
            let mut first_disorder = None;
            for offset in usize::from(index == 0)..mids.len() {
                let id = Id { mid: mids[offset], rid: rids[offset] };
                if previous.is_some_and(|previous| previous < id) {
                    first_disorder.get_or_insert(index * IDS_PER_BLOCK + offset as u32);
                }
                // Only an ID's first LID is sure to have a usable position.
                if let Some(positions) = &mut positions
                    && previous != Some(id)
                {
                    positions.push(params[offset]);
                }
                previous = Some(id);
            }
            if let Some(lid) = first_disorder {
                self.fault(Section::Rids, index, format!("the ID at LID {lid} is out of order"));
            }
        }
        positions
    }

    pub(super) fn documents(
        &mut self,
        source: &Source,
        offsets: &[u64],
        positions: Option<Vec<DocPosition>>,
    ) {
        let mut positions = positions.unwrap_or_default();
        positions.sort_unstable();
        if positions.last().is_some_and(|last| last.block().0 as usize >= offsets.len()) {
            self.fault(
                Section::Positions,
                0,
                format!("a document lies past the {} blocks listed", offsets.len()),
            );
        }
        if !positions.is_sorted_by(|a, b| a < b) {
            self.fault(Section::Positions, 0, "two IDs have the same document");
        }
        let mut rest = positions.as_slice();
        for number in (0..offsets.len() as u32).map(BlockNo) {
            let here;
            (here, rest) =
                rest.split_at(rest.partition_point(|position| position.block() == number));
            let check = DocsFile::new(source, offsets).block(number).and_then(|block| {
                let in_block = |damage| Error::new(source.path(), Some(number), damage);
                let starts = block.offsets().map_err(in_block)?;
                match here.iter().find(|position| starts.binary_search(&position.offset()).is_err())
                {
                    Some(stray) => Err(in_block(Damage::new(format!(
                        "no document starts at offset {}",
                        stray.offset()
                    )))),
                    None => Ok(()),
                }
            });
            self.passes(check);
        }
    }
}
