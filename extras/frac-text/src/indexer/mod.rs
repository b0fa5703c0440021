//! From a JSON document to tokens in a fraction.

mod tally;
mod walk;

use crate::{Document, Mapping};
use index_format::{BuildError, FractionBuilder, Id};
use tally::Tally;
use walk::Walk;

impl Document<'_> {
    /// Adds it, byte for byte, with its tokens. On an error the builder is as it was.
    ///
    /// An [`Indexer`] does the same, and also tells what could not be indexed.
    ///
    /// ```
    /// use frac_text::index_format::{FractionBuilder, Id, Mid, Rid};
    /// use frac_text::{Document, Mapping};
    ///
    /// let document = Document::parse(r#"{"ts":1790000000,"level":"warn"}"#)?;
    /// let id = Id { mid: document.time().unwrap_or_else(Mid::now), rid: Rid(1) };
    /// let mut builder = FractionBuilder::new();
    /// document.index(id, &Mapping::default(), &mut builder)?;
    /// assert!(!builder.is_empty());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If the document, one of its tokens or the number of its tokens is over a limit, or the fraction is full.
    pub fn index(
        &self,
        id: Id,
        mapping: &Mapping,
        builder: &mut FractionBuilder,
    ) -> Result<(), BuildError> {
        Walk::document(self, id, mapping, builder, None)
    }
}

/// Indexes documents, and keeps count of what searches will not find in them.
///
/// ```
/// use frac_text::index_format::{FractionBuilder, Id};
/// use frac_text::{Document, Indexer, Mapping, Omission};
///
/// let yaml = "mapping-list: [{name: user, type: keyword}, {name: host, type: keyword}]";
/// let mapping = Mapping::read(yaml.as_bytes())?;
/// let (mut indexer, mut builder) = (Indexer::new(&mapping), FractionBuilder::new());
///
/// let json = format!(r#"{{"user":"{}"}}"#, "x".repeat(100));
/// indexer.add(&Document::parse(&json)?, Id::default(), &mut builder)?;
/// assert_eq!(indexer.omitted(Omission::LongValue), [("user".to_owned(), 1)]);
/// assert_eq!(indexer.absent_fields(), ["host"]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Indexer<'m> {
    mapping: &'m Mapping,
    tally: Tally,
}

/// Why a search may not find a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Omission {
    /// It is longer than its field allows, and gave no token.
    LongValue,
    /// It is text, and a word of it is too long to be a token.
    LongWord,
    /// It is text with a terminal's colour code before a word, so the end of the code is part of
    /// that word's token, as in `31mtimeout`.
    ColourCode,
    /// It is an array in a keyword field, so it is one token and its elements are none.
    WholeArray,
    /// The mapping expects an object or an array here, and it is something else.
    WrongShape,
}

impl<'m> Indexer<'m> {
    /// An indexer that has seen no document.
    pub fn new(mapping: &'m Mapping) -> Self {
        Self { mapping, tally: Tally::new(mapping) }
    }

    /// Adds a document to a builder, as [`Document::index`] does.
    ///
    /// # Errors
    /// If the document, one of its tokens or the number of its tokens is over a limit, or the fraction is full.
    pub fn add(
        &mut self,
        document: &Document<'_>,
        id: Id,
        builder: &mut FractionBuilder,
    ) -> Result<(), BuildError> {
        Walk::document(document, id, self.mapping, builder, Some(&mut self.tally))
    }

    /// The fields that had such values, each with their number, most first.
    pub fn omitted(&self, omission: Omission) -> Vec<(String, u64)> {
        self.tally.omitted(omission)
    }

    /// The mapped fields that no document had.
    pub fn absent_fields(&self) -> Vec<&'m str> {
        self.tally.absent_fields(self.mapping)
    }

    /// The objects that documents had, and whose mapped members were not reached because the
    /// mapping does not give the object the type `object`.
    pub fn unmapped_parents(&self) -> Vec<String> {
        self.tally.unmapped_parents()
    }
}
