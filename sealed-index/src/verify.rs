//! Decoding a whole fraction and checking its parts against each other.

use crate::SealedIndex;
use crate::tokens::check_run;
use index_format::{ALL_FIELD, BlockNo, Damage, DocPosition, DocsFile, Error, IDS_PER_BLOCK, Id};
use index_format::{IndexFile, Registry, Section, Source, TokenTable};

impl SealedIndex {
    /// Decodes every block, checks order, counts and cross-references, and returns each fault.
    ///
    /// It reads the files and not the caches, since a cached copy would hide later damage.
    pub fn verify(&self) -> Vec<Error> {
        let open = || {
            let index = self.files.index()?;
            Ok((Registry::read(&index)?, index))
        };
        let (registry, source) = match open() {
            Ok(opened) => opened,
            Err(fault) => return vec![fault],
        };
        let file = IndexFile::new(&source, &registry);
        let mut check = Check { source: &source, registry: &registry, file, faults: Vec::new() };
        let table = check.passes(file.token_table());
        check.tokens(table.as_ref());
        check.postings(table.as_ref());
        let positions = check.ids();
        if let (Some(offsets), Some(docs)) =
            (check.passes(file.doc_block_offsets()), check.passes(self.files.docs()))
        {
            check.documents(&docs, &offsets, positions);
        }
        check.faults
    }
}

struct Check<'a> {
    source: &'a Source,
    registry: &'a Registry,
    file: IndexFile<'a>,
    faults: Vec<Error>,
}

impl Check<'_> {
    fn passes<T>(&mut self, result: Result<T, Error>) -> Option<T> {
        result.map_err(|fault| self.faults.push(fault)).ok()
    }

    fn fault(&mut self, section: Section, index: u32, description: impl ToString) {
        let block = self.registry.block(section, index).map(|(number, _)| number);
        self.faults.push(Error::new(
            self.source.path(),
            block,
            Damage::new(description.to_string()),
        ));
    }

    fn count(&self, section: Section) -> u32 {
        self.registry.blocks(section).len() as u32
    }

    fn tokens(&mut self, table: Option<&TokenTable>) {
        let fields = table.into_iter().flat_map(TokenTable::fields);
        let mut runs =
            fields.flat_map(|field| (0..field.runs().len()).map(move |at| (field, at))).peekable();
        for index in 0..self.count(Section::Tokens) {
            let block = self.passes(self.file.tokens(index));
            let mut listed = 0;
            while let Some((field, at)) =
                runs.next_if(|(field, at)| field.runs()[*at].block_index() == index)
            {
                let (Some(block), run) = (&block, &field.runs()[at]) else { continue };
                let first = block.get(run.indexes().start).unwrap_or_default();
                let starts_right = if at == 0 {
                    first == field.smallest()
                } else {
                    first > field.runs()[at - 1].largest()
                };
                let in_order =
                    starts_right && block.range(run.indexes()).is_sorted_by(|a, b| a < b);
                if let Err(damage) = check_run(run, block) {
                    self.fault(Section::Tokens, index, damage);
                } else if !in_order || run.indexes().start != listed {
                    self.fault(
                        Section::Tokens,
                        index,
                        format!("the run from token {} is out of order", run.first()),
                    );
                }
                listed = run.indexes().end;
            }
            if let Some(found) =
                block.map(|block| block.count()).filter(|&found| table.is_some() && found != listed)
            {
                self.fault(
                    Section::Tokens,
                    index,
                    format!("{found} tokens, where the token table lists {listed}"),
                );
            }
        }
        if runs.next().is_some() {
            self.fault(Section::TokenTable, 0, "the runs are not in the order of their blocks");
        }
    }

    fn postings(&mut self, table: Option<&TokenTable>) {
        let all = table
            .and_then(|table| table.field(ALL_FIELD.as_bytes())?.runs().first())
            .map(|run| run.first().0);
        let (mut lids_of_all, mut last_lid) = (Some(0), 0);
        for (index, span) in (0..).zip(self.registry.lid_spans()) {
            let Some(block) = self.passes(self.file.lids(index)) else {
                (lids_of_all, last_lid) = (None, 0);
                continue;
            };
            for (tid, list) in (span.first.0..).zip(block.lists()) {
                let continues = span.continues && tid == span.first.0;
                if list.first().map_or(!continues, |&first| continues && first <= last_lid) {
                    self.fault(
                        Section::Lids,
                        index,
                        format!("the list of token {tid} is empty or out of order"),
                    );
                }
                last_lid = list.last().map_or(0, |&last| last);
                lids_of_all =
                    lids_of_all.map(|count| count + if Some(tid) == all { list.len() } else { 0 });
            }
        }
        let expected = self.registry.info().lids as usize;
        if let Some(found) = lids_of_all.filter(|&found| table.is_some() && found != expected) {
            self.fault(
                Section::Info,
                0,
                format!("{expected} LIDs, of which {ALL_FIELD} lists {found}"),
            );
        }
    }

    /// The position of each document, or `None` if some could not be read.
    fn ids(&mut self) -> Option<Vec<DocPosition>> {
        let mut positions = Some(Vec::new());
        let mut previous: Option<(Id, DocPosition)> = None;
        for index in 0..self.count(Section::Mids) {
            let blocks = (
                self.passes(self.file.mids(index)),
                self.passes(self.file.rids(index)),
                self.passes(self.file.params(index)),
            );
            let (Some(mids), Some(rids), Some(params)) = blocks else {
                positions = None;
                continue;
            };
            let mut first_disorder = None;
            for offset in usize::from(index == 0)..mids.len() {
                let current = (Id { mid: mids[offset], rid: rids[offset] }, params[offset]);
                if previous.is_some_and(|(id, _)| id < current.0) {
                    first_disorder.get_or_insert(index * IDS_PER_BLOCK + offset as u32);
                }
                if let Some(positions) = positions.as_mut().filter(|_| previous != Some(current)) {
                    positions.push(current.1);
                }
                previous = Some(current);
            }
            if let Some(lid) = first_disorder {
                self.fault(Section::Rids, index, format!("the ID at LID {lid} is out of order"));
            }
        }
        positions
    }

    fn documents(&mut self, source: &Source, offsets: &[u64], positions: Option<Vec<DocPosition>>) {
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
