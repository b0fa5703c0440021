//! Sorting the headers of one file, or of five, into sections.

use crate::error::ensure;
use crate::{BlockHeader, BlockNo, Damage, ErrorKind, IDS_PER_BLOCK, Info, Source};

/// Consecutive blocks of one file.
#[derive(Debug)]
pub(super) struct Blocks {
    /// The number of the first in its file.
    pub(super) first: u32,
    pub(super) headers: Vec<BlockHeader>,
}

#[derive(Debug)]
pub(super) struct Sections {
    pub(super) info: Blocks,
    pub(super) tokens: Blocks,
    pub(super) token_table: Blocks,
    pub(super) positions: Blocks,
    /// Mids, rids and params in turn.
    pub(super) ids: Blocks,
    pub(super) lids: Blocks,
}

impl Sections {
    /// The sections of an `.index` file.
    pub(super) fn read(source: &Source, info: &Info) -> Result<Self, ErrorKind> {
        let [mut head, token_table, mut ids, lids, _] = Blocks::read(source)?;
        let (info_block, positions) = (head.take_first()?, ids.take_first()?);
        ids.check_ids(info)?;
        Ok(Self { info: info_block, tokens: head, token_table, positions, ids, lids })
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let Self { info, tokens, token_table, positions, ids, lids } = self;
        let all = [info, tokens, token_table, positions, ids, lids];
        all.iter().map(|blocks| crate::blocks::heap_of(&blocks.headers)).sum()
    }
}

impl Blocks {
    /// A file's blocks, which its separators must cut into `N` stretches.
    pub(super) fn read<const N: usize>(source: &Source) -> Result<[Self; N], ErrorKind> {
        let headers = BlockHeader::all_of(source)?;
        let separators = headers.iter().filter(|header| header.is_separator()).count();
        ensure!(separators == N - 1, "the registry has {separators} separators, not {}", N - 1);
        let (mut stretches, mut next) = (headers.split(BlockHeader::is_separator), 0);
        Ok(std::array::from_fn(|_| {
            let blocks = Self { first: next, headers: stretches.next().unwrap_or_default().into() };
            next += blocks.headers.len() as u32 + 1;
            blocks
        }))
    }

    pub(super) fn numbered(&self, at: usize) -> (BlockNo, &BlockHeader) {
        (BlockNo(self.first + at as u32), &self.headers[at])
    }

    pub(super) fn check_ids(&self, info: &Info) -> Result<(), Damage> {
        let (found, expected) = (self.headers.len() as u32, 3 * (info.lids / IDS_PER_BLOCK + 1));
        ensure!(
            found == expected,
            "{} LIDs need {expected} blocks of IDs, and the registry has {found}",
            info.lids
        );
        Ok(())
    }

    fn take_first(&mut self) -> Result<Self, Damage> {
        ensure!(!self.headers.is_empty(), "block {} cannot be a separator", self.first);
        self.first += 1;
        Ok(Self { first: self.first - 1, headers: vec![self.headers.remove(0)] })
    }
}
