//! The token table: for each field, the blocks that hold its tokens.

use super::heap_of;
use super::letters::Letters;
use crate::bytes::Input;
use crate::error::ensure;
use crate::{Damage, Tid, Version};
use std::ops::Range;

/// Every field of a fraction, in byte order.
///
/// ```
/// # use index_format::*;
/// # let (mut logs, mut docs, mut index) = (FractionBuilder::new(), Vec::new(), Vec::new());
/// # let level = logs.field(b"level");
/// # for (millis, text) in [(1, "warn"), (2, "info")] {
/// #     logs.push(Id { mid: Mid::from_millis(millis), rid: Rid(0) }, text.as_bytes())?;
/// #     logs.token(level, text.as_bytes())?;
/// # }
/// # logs.write("logs", &mut docs, std::io::Cursor::new(&mut index))?;
/// # let index = Source::from_bytes("logs.index", index);
/// # let registry = Registry::read(&index)?;
/// # let file = IndexFile::new(&index, &registry);
/// let table = file.token_table()?;
/// let run = &table.field(b"level").unwrap().runs()[0];
/// let block = file.tokens(run.block_index())?;
/// assert!(block.range(run.indexes()).eq([b"info", b"warn"]));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Default)]
pub struct TokenTable {
    fields: Vec<Field>,
    token_count: u32,
}

/// A field and where its tokens are.
#[derive(Debug)]
pub struct Field {
    name: Box<[u8]>,
    smallest: Box<[u8]>,
    runs: Vec<TokenRun>,
}

/// Consecutive tokens of one field, in one block.
#[derive(Debug)]
pub struct TokenRun {
    first: Tid,
    indexes: Range<u32>,
    block_index: u32,
    letters: Letters,
    largest: Box<[u8]>,
}

impl TokenTable {
    pub(crate) fn extend(
        &mut self,
        raw: &[u8],
        token_blocks: Range<u32>,
        version: Version,
    ) -> Result<(), Damage> {
        let mut input = Input::new(raw);
        while !input.is_empty() {
            let name = input.string()?;
            let shown = name.escape_ascii();
            ensure!(
                self.fields.last().is_none_or(|last| *last.name < *name),
                "the field {shown} is out of order"
            );
            let mut field = Field { name: name.into(), smallest: Box::default(), runs: Vec::new() };
            for _ in 0..input.u32()? {
                let (first, count, start, block) =
                    (input.u32()?, input.u32()?, input.u32()?, input.u32()?);
                let (smallest, largest) = (input.string()?, input.string()?);
                let letters =
                    if version.has_letters() { Letters(input.u32()?) } else { Letters::ALL };
                let due = u64::from(self.token_count) + 1;
                ensure!(
                    u64::from(first) == due,
                    "the field {shown} has a run from token {first}, where {due} is due"
                );
                ensure!(
                    token_blocks.contains(&block),
                    "the field {shown} names {block} as a token block"
                );
                let fits = count > 0 && first.max(start).checked_add(count).is_some();
                ensure!(fits, "the field {shown} has a run of {count} tokens");
                match field.runs.last() {
                    None => field.smallest = smallest.into(),
                    Some(last) => {
                        ensure!(
                            *last.largest < *largest,
                            "the runs of the field {shown} are out of order"
                        );
                    }
                }
                self.token_count += count;
                let (first, indexes) = (Tid(first), start..start + count);
                field.runs.push(TokenRun {
                    first,
                    indexes,
                    block_index: block - token_blocks.start,
                    letters,
                    largest: largest.into(),
                });
            }
            field.runs.shrink_to_fit();
            self.fields.push(field);
        }
        Ok(())
    }

    /// The fields, in byte order.
    pub fn fields(&self) -> &[Field] {
        &self.fields
    }

    /// The field of that name.
    pub fn field(&self, name: &[u8]) -> Option<&Field> {
        self.fields
            .binary_search_by(|field| (*field.name).cmp(name))
            .ok()
            .map(|at| &self.fields[at])
    }

    /// The number of tokens of all fields.
    pub fn token_count(&self) -> u32 {
        self.token_count
    }

    /// The heap that it owns.
    pub fn heap_bytes(&self) -> usize {
        // Small allocations take more than they ask for.
        let string = |bytes: &[u8]| bytes.len().next_multiple_of(16);
        let field = |field: &Field| {
            let largest: usize = field.runs.iter().map(|run| string(&run.largest)).sum();
            string(&field.name) + string(&field.smallest) + heap_of(&field.runs) + largest
        };
        heap_of(&self.fields) + self.fields.iter().map(field).sum::<usize>()
    }
}

impl Field {
    /// Its name, which need not be UTF-8.
    pub fn name(&self) -> &[u8] {
        &self.name
    }

    /// Its first token, or nothing if the writer left that out, as seq-db has since late in
    /// version 1. Either way, no token is smaller.
    pub fn smallest(&self) -> &[u8] {
        &self.smallest
    }

    /// Its runs, in token order.
    pub fn runs(&self) -> &[TokenRun] {
        &self.runs
    }

    /// The number of its tokens.
    pub fn token_count(&self) -> u32 {
        self.runs.iter().map(|run| run.indexes.len() as u32).sum()
    }
}

impl TokenRun {
    /// The number of its first token.
    pub fn first(&self) -> Tid {
        self.first
    }

    /// Its block, as [`IndexFile::tokens`](crate::IndexFile::tokens) takes it.
    pub fn block_index(&self) -> u32 {
        self.block_index
    }

    /// Its tokens' indexes in that block.
    pub fn indexes(&self) -> Range<u32> {
        self.indexes.clone()
    }

    /// The kinds of byte that its tokens may have: every kind, if the format does not say.
    pub fn letters(&self) -> Letters {
        self.letters
    }

    /// Its last token.
    pub fn largest(&self) -> &[u8] {
        &self.largest
    }
}
