//! Building a fraction in memory, and writing it in format version 1.

mod blocks;
mod dictionary;
mod sections;

pub use dictionary::FieldId;
pub(crate) use sections::Layout;

use crate::limits::{MAX_DOC_BLOCK_TARGET, MAX_DOCUMENT_BYTES, MAX_DOCUMENT_POSTINGS};
use crate::{Id, Lid, Mid};
use dictionary::Dictionary;
use std::fmt;
use std::io::{self, Seek, Write};
use std::ops::Range;

/// The field in which every LID has the empty token.
pub const ALL_FIELD: &str = "_all_";

/// The size at which a block of documents is closed, unless the builder is given another.
///
/// Small blocks are quick to fetch from. This is about the smallest size at which a fraction of logs
/// takes no more than 1.05 times the disk of seq-db's own, whose blocks have 4 MiB.
pub const DEFAULT_DOC_BLOCK_BYTES: usize = 72 << 10;

/// Leaves the 32-bit counts room for one more document of any size.
const MAX_POSTINGS: usize = u32::MAX as usize - MAX_DOCUMENT_POSTINGS;
const MAX_TOKEN_BYTES: usize = 1 << 20;

/// A document that a fraction cannot take. The builder is as it was before that document.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// See [`MAX_DOCUMENT_BYTES`].
    #[error("the document has {0} bytes, over the limit of {MAX_DOCUMENT_BYTES}")]
    DocumentTooLarge(usize),
    /// See [`MAX_DOCUMENT_POSTINGS`].
    #[error("the document has more than {MAX_DOCUMENT_POSTINGS} postings")]
    TooManyPostings,
    /// A token is over 1 MiB.
    #[error("a token has {0} bytes, over the limit of {MAX_TOKEN_BYTES}")]
    TokenTooLarge(usize),
    /// The fraction's 32-bit counts are used up.
    #[error("the fraction is full")]
    FractionFull,
    /// Tokens were given before any document, or for a field of another builder.
    #[error("a token needs a document and a field of this builder")]
    StrayToken,
}

/// Collects documents and their tokens, in any order of time.
///
/// ```
/// use index_format::{FractionBuilder, Id, Mid, Rid};
///
/// let mut builder = FractionBuilder::new();
/// let level = builder.field(b"level");
/// builder.push(Id { mid: Mid::now(), rid: Rid(1) }, br#"{"level":"warn"}"#)?;
/// builder.token(level, b"warn")?;
///
/// let (mut docs, mut index) = (Vec::new(), std::io::Cursor::new(Vec::new()));
/// builder.write("example", &mut docs, &mut index)?;
/// let index = index_format::Source::from_bytes("example.index", index.into_inner());
/// assert_eq!(index_format::Info::read(&index)?.lids, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct FractionBuilder {
    dictionary: Dictionary,
    documents: Vec<u8>,
    /// The tokens of each row, end to end.
    tokens: Vec<u32>,
    rows: Vec<Row>,
    /// The first row of the last document, unless that was withdrawn.
    parent: Option<usize>,
    doc_block_bytes: usize,
}

/// What becomes one LID.
struct Row {
    id: Id,
    document: Range<usize>,
    tokens: Range<u32>,
    is_nested: bool,
}

impl FractionBuilder {
    /// An empty builder.
    pub fn new() -> Self {
        Self {
            dictionary: Dictionary::new(),
            documents: Vec::new(),
            tokens: Vec::new(),
            rows: Vec::new(),
            parent: None,
            doc_block_bytes: DEFAULT_DOC_BLOCK_BYTES,
        }
    }

    /// Closes a block of documents once it passes this size: 72 KiB by default, and at most
    /// [`MAX_DOC_BLOCK_TARGET`]. Smaller blocks make a cold fetch faster and the file larger.
    #[must_use]
    pub fn with_doc_block_bytes(self, bytes: usize) -> Self {
        Self { doc_block_bytes: bytes.min(MAX_DOC_BLOCK_TARGET), ..self }
    }

    /// The handle by which tokens name a field.
    pub fn field(&mut self, name: &[u8]) -> FieldId {
        self.dictionary.field(name)
    }

    /// Adds a document, which the tokens that follow belong to. Version 1 keeps its time to the
    /// millisecond.
    ///
    /// # Errors
    /// [`BuildError::DocumentTooLarge`] or [`BuildError::FractionFull`].
    pub fn push(&mut self, id: Id, document: &[u8]) -> Result<(), BuildError> {
        self.push_row(Id { mid: Mid::from_millis(id.mid.as_millis()), ..id }, document)
    }

    pub(crate) fn push_row(&mut self, id: Id, document: &[u8]) -> Result<(), BuildError> {
        self.parent = None;
        if document.len() > MAX_DOCUMENT_BYTES {
            return Err(BuildError::DocumentTooLarge(document.len()));
        }
        if self.tokens.len() >= MAX_POSTINGS {
            return Err(BuildError::FractionFull);
        }
        let (start, first_token) = (self.documents.len(), self.tokens.len() as u32);
        self.documents.extend_from_slice(document);
        self.tokens.push(Dictionary::ALL);
        self.parent = Some(self.rows.len());
        let (document, tokens) = (start..self.documents.len(), first_token..first_token + 1);
        self.rows.push(Row { id, document, tokens, is_nested: false });
        Ok(())
    }

    /// Gives the last document, or its last nested part, a token. Repeats are posted once.
    ///
    /// # Errors
    /// [`BuildError::TokenTooLarge`], [`BuildError::TooManyPostings`] or [`BuildError::StrayToken`].
    /// The whole document is then withdrawn.
    #[inline]
    pub fn token(&mut self, field: FieldId, value: &[u8]) -> Result<(), BuildError> {
        self.make_room(1)?;
        if value.len() > MAX_TOKEN_BYTES {
            return Err(self.withdraw(BuildError::TokenTooLarge(value.len())));
        }
        let token = self
            .dictionary
            .token(field, value)
            .ok_or_else(|| self.withdraw(BuildError::StrayToken))?;
        self.tokens.push(token);
        if let Some(row) = self.rows.last_mut() {
            row.tokens.end += 1;
        }
        Ok(())
    }

    /// Gives the last document one more LID, which starts with the document's own tokens.
    ///
    /// ```
    /// # use index_format::{FractionBuilder, Id, Info, Source};
    /// let mut builder = FractionBuilder::new();
    /// let name = builder.field(b"spans.name");
    /// builder.push(Id::default(), br#"{"spans":[{"name":"read"},{"name":"send"}]}"#)?;
    /// for span in [b"read", b"send"] {
    ///     builder.nest()?;
    ///     builder.token(name, span)?;
    /// }
    /// # let mut index = Vec::new();
    /// # builder.write("trace", Vec::new(), std::io::Cursor::new(&mut index))?;
    /// # let written = Source::from_bytes("trace.index", index);
    /// assert_eq!(Info::read(&written)?.lids, 3); // the document, and each span
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`BuildError::StrayToken`] if there is no document, or [`BuildError::TooManyPostings`], which withdraws it.
    pub fn nest(&mut self) -> Result<(), BuildError> {
        let parent = &self.rows[self.parent.ok_or(BuildError::StrayToken)?];
        let (id, document, inherited) = (parent.id, parent.document.clone(), parent.tokens.clone());
        self.make_room(inherited.len())?;
        let start = self.tokens.len() as u32;
        self.tokens.extend_from_within(inherited.start as usize..inherited.end as usize);
        self.rows.push(Row {
            id,
            document,
            tokens: start..self.tokens.len() as u32,
            is_nested: true,
        });
        Ok(())
    }

    /// Whether it has no documents.
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// The bytes of its documents.
    pub fn document_bytes(&self) -> usize {
        self.documents.len()
    }

    /// About how much memory its contents take, documents included.
    pub fn memory_bytes(&self) -> usize {
        self.documents.len()
            + size_of_val(&*self.tokens)
            + size_of_val(&*self.rows)
            + self.dictionary.memory_bytes()
    }

    /// Writes the `.sdocs` and the `.index` file, both from their start. `name` is the fraction's
    /// path without a suffix. A fraction must have a document.
    ///
    /// # Errors
    /// Those of the two writers, or one of the kind `InvalidInput` if there is no document.
    pub fn write(&self, name: &str, docs: impl Write, index: impl Write + Seek) -> io::Result<()> {
        if self.is_empty() {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "a fraction needs a document"));
        }
        sections::write(self, name, docs, index)
    }

    /// An index of documents that are stored already, with a position for each row in the order of
    /// their adding. Also returns each row's LID.
    pub(crate) fn write_index(&self, layout: Layout) -> io::Result<(Vec<u8>, Vec<Lid>)> {
        sections::index_only(self, layout)
    }

    #[inline]
    fn make_room(&mut self, postings: usize) -> Result<(), BuildError> {
        let first = self.rows[self.parent.ok_or(BuildError::StrayToken)?].tokens.start as usize;
        if self.tokens.len() - first + postings > MAX_DOCUMENT_POSTINGS {
            return Err(self.withdraw(BuildError::TooManyPostings));
        }
        Ok(())
    }

    #[cold]
    fn withdraw(&mut self, error: BuildError) -> BuildError {
        if let Some(parent) = self.parent.take() {
            self.documents.truncate(self.rows[parent].document.start);
            self.tokens.truncate(self.rows[parent].tokens.start as usize);
            self.rows.truncate(parent);
        }
        error
    }
}

impl Default for FractionBuilder {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for FractionBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FractionBuilder").field("lids", &self.rows.len()).finish_non_exhaustive()
    }
}
