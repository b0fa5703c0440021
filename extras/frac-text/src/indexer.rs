//! From a JSON document to tokens in a fraction.

use crate::json::{Object, content};
use crate::mapping::Rule;
use crate::tokenize::{Tokenizer, has_coloured_word};
use crate::{Document, EXISTS_FIELD, Mapping};
use index_format::{BuildError, FieldId, FractionBuilder, Id};
use serde_json::value::RawValue;
use std::collections::BTreeMap;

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
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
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

#[derive(Debug)]
struct Tally {
    /// For each entry of the mapping, whether a document had it.
    seen: Vec<bool>,
    omitted: BTreeMap<Omission, BTreeMap<Vec<u8>, u64>>,
}

impl<'m> Indexer<'m> {
    /// An indexer that has seen no document.
    pub fn new(mapping: &'m Mapping) -> Self {
        let seen = vec![false; mapping.entries().len()];
        Self { mapping, tally: Tally { seen, omitted: BTreeMap::new() } }
    }

    /// Adds a document to a builder, as [`Document::index`] does.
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
        let by_name = self.tally.omitted.get(&omission).into_iter().flatten();
        let mut fields: Vec<(String, u64)> =
            by_name.map(|(name, &count)| (String::from_utf8_lossy(name).into(), count)).collect();
        fields.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        fields
    }

    /// The mapped fields that no document had.
    pub fn absent_fields(&self) -> Vec<&'m str> {
        let entries = self.mapping.entries().iter().zip(&self.tally.seen);
        let absent = entries.filter(|&(entry, &seen)| !seen && matches!(entry.rule, Rule::Leaf(_)));
        absent.map(|(entry, _)| entry.name.as_str()).collect()
    }
}

/// The indexing of one document.
struct Walk<'a, 'b> {
    mapping: &'b Mapping,
    builder: &'b mut FractionBuilder,
    tally: Option<&'b mut Tally>,
    exists: FieldId,
    /// The dotted name of the value at hand.
    name: Vec<u8>,
    scratch: Vec<u8>,
    nested: Vec<(Vec<u8>, &'a RawValue)>,
}

impl<'a, 'b> Walk<'a, 'b> {
    fn document(
        document: &Document<'a>,
        id: Id,
        mapping: &'b Mapping,
        builder: &'b mut FractionBuilder,
        tally: Option<&'b mut Tally>,
    ) -> Result<(), BuildError> {
        builder.push(id, document.bytes)?;
        let exists = builder.field(EXISTS_FIELD.as_bytes());
        let (name, scratch, nested) = Default::default();
        let mut walk = Self { mapping, builder, tally, exists, name, scratch, nested };
        walk.object(&document.root)?;
        // Nested parts come last, because each starts with all of the document's own tokens.
        let mut done = 0;
        while let Some((name, array)) = walk.nested.get(done).cloned() {
            done += 1;
            walk.name = name;
            for element in Object::each_in(array) {
                walk.builder.nest()?;
                walk.object(&element)?;
            }
        }
        Ok(())
    }

    fn object(&mut self, object: &Object<'a>) -> Result<(), BuildError> {
        object.0.iter().try_for_each(|(key, value)| self.member(key, value))
    }

    fn member(&mut self, key: &[u8], value: &'a RawValue) -> Result<(), BuildError> {
        let mapping = self.mapping;
        let parent_len = self.name.len();
        if parent_len > 0 {
            self.name.push(b'.');
        }
        self.name.extend_from_slice(key);
        if let Some(position) = mapping.position(&self.name) {
            if let Some(tally) = &mut self.tally {
                tally.seen[position] = true;
            }
            self.apply(&mapping.entries()[position].rule, value)?;
        } else if parent_len == 0 && mapping.unlisted_are_keywords() {
            self.leaf(key, Tokenizer::KEYWORD, value)?;
        }
        self.name.truncate(parent_len);
        Ok(())
    }

    fn apply(&mut self, rule: &Rule, value: &'a RawValue) -> Result<(), BuildError> {
        let text = value.get();
        match rule {
            Rule::Leaf(targets) => {
                for target in targets {
                    self.leaf(target.field.as_bytes(), target.tokenizer, value)?;
                }
            }
            Rule::Object if let Some(object) = Object::of(value) => self.object(&object)?,
            Rule::Tags if text.starts_with('[') => {
                for (key, value) in
                    Object::each_in(value).filter_map(|tag| tag.get("key").zip(tag.get("value")))
                {
                    self.member(&content(key), value)?;
                }
            }
            Rule::Nested if text.starts_with('[') => self.nested.push((self.name.clone(), value)),
            Rule::Object | Rule::Tags | Rule::Nested if text != "null" => {
                Tally::note(&mut self.tally, Omission::WrongShape, &self.name);
            }
            _ => {}
        }
        Ok(())
    }

    fn leaf(
        &mut self,
        name: &[u8],
        tokenizer: Tokenizer,
        value: &RawValue,
    ) -> Result<(), BuildError> {
        let field = self.builder.field(name);
        self.builder.token(self.exists, name)?;
        let post = |token: &[u8]| self.builder.token(field, token);
        let content = content(value);
        if let Some(omission) = tokenizer.run(&content, &mut self.scratch, post)? {
            Tally::note(&mut self.tally, omission, name);
        } else if tokenizer.splits_words() && has_coloured_word(&content) {
            Tally::note(&mut self.tally, Omission::ColourCode, name);
        } else if value.get().starts_with('[') && value.get() != "[]" && tokenizer.keeps_whole() {
            Tally::note(&mut self.tally, Omission::WholeArray, name);
        }
        Ok(())
    }
}

impl Tally {
    fn note(tally: &mut Option<&mut Self>, omission: Omission, field: &[u8]) {
        let Some(tally) = tally else { return };
        let fields = tally.omitted.entry(omission).or_default();
        match fields.get_mut(field) {
            Some(count) => *count += 1,
            None => _ = fields.insert(field.to_vec(), 1),
        }
    }
}
