//! Decoding a whole fraction and checking its parts against each other.

mod documents;
mod terms;

use crate::{Files, SealedIndex};
use index_format::{Damage, Error, IndexFile, Registry, Section};

impl SealedIndex {
    /// Decodes every block, checks order, counts and cross-references, and returns each fault.
    ///
    /// It reads the files and not the caches, since a cached copy would hide later damage.
    pub fn verify(&self) -> Vec<Error> {
        let registry = match self.files.registry() {
            Ok(registry) => registry,
            Err(fault) => return vec![fault],
        };
        let mut check = Check { files: &*self.files, registry: &registry, faults: Vec::new() };
        let table = check.decode(Section::TokenTable, |file| file.token_table());
        let frequencies = check.tokens(table.as_ref());
        check.postings(table.as_ref(), &frequencies);
        let positions = check.ids();
        let offsets = check.decode(Section::Positions, |file| file.doc_block_offsets());
        if let (Some(offsets), Some(docs)) = (offsets, check.passes(self.files.docs())) {
            check.documents(&docs, &offsets, positions);
        }
        if let Some(mask) = &self.mask {
            check.passes((mask.list)(registry.last_lid()));
        }
        // A file that goes away fails each of its blocks in the same words.
        check.faults.dedup_by_key(|fault| fault.to_string());
        check.faults
    }
}

struct Check<'a> {
    files: &'a dyn Files,
    registry: &'a Registry,
    faults: Vec<Error>,
}

impl Check<'_> {
    fn decode<T>(
        &mut self,
        section: Section,
        decode: impl FnOnce(IndexFile<'_>) -> Result<T, Error>,
    ) -> Option<T> {
        let source = self.passes(self.files.holding(self.registry, section))?;
        self.passes(decode(IndexFile::new(&source, self.registry)))
    }

    fn passes<T>(&mut self, result: Result<T, Error>) -> Option<T> {
        result.map_err(|fault| self.faults.push(fault)).ok()
    }

    fn fault(&mut self, section: Section, index: u32, description: impl ToString) {
        let damage = Damage::new(description.to_string());
        self.faults.push(self.files.damage_in(self.registry, section, index, damage));
    }

    fn count(&self, section: Section) -> u32 {
        self.registry.blocks(section).len() as u32
    }
}
