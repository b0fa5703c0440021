//! From a JSON document to tokens in a fraction.

use crate::Mapping;
use crate::json::{Object, content};
use crate::mapping::Rule;
use crate::time::document_time;
use crate::tokenize::Tokenizer;
use index_format::{BuildError, FieldId, FractionBuilder, Id, Mid};
use serde_json::value::RawValue;

/// Holds the name of each mapped field that a document has.
pub(crate) const EXISTS_FIELD: &[u8] = b"_exists_";

const TIME_FIELDS: [&str; 3] = ["timestamp", "time", "ts"];

/// A JSON object, parsed far enough to be indexed.
#[derive(Debug)]
pub struct Document<'a> {
    text: &'a str,
    root: Object<'a>,
}

/// Text that is not a JSON object.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("not a JSON object: {0}")]
pub struct DocumentError(String);

impl<'a> Document<'a> {
    /// Checks that all of `text` is one JSON object.
    pub fn parse(text: &'a str) -> Result<Self, DocumentError> {
        if let Some(first) = text.trim_start().chars().next().filter(|&first| first != '{') {
            return Err(DocumentError(format!("it starts with {first:?}")));
        }
        let root = serde_json::from_str(text).map_err(|error| {
            // A document is one line, which its caller can number better.
            DocumentError(error.to_string().replace(" at line 1 column ", " at byte "))
        })?;
        Ok(Self { text, root })
    }

    /// The first usable one of `timestamp`, `time` and `ts`: text as
    /// [`parse_time`](crate::parse_time) takes it, or seconds to nanoseconds since the epoch.
    pub fn time(&self) -> Option<Mid> {
        TIME_FIELDS
            .iter()
            .find_map(|name| document_time(str::from_utf8(&content(self.root.get(name)?)).ok()?))
    }

    /// Adds it, byte for byte, with its tokens. On an error the builder is as it was.
    pub fn index(
        &self,
        id: Id,
        mapping: &Mapping,
        builder: &mut FractionBuilder,
    ) -> Result<(), BuildError> {
        builder.push(id, self.text.as_bytes())?;
        let exists = builder.field(EXISTS_FIELD);
        let mut indexer = Indexer {
            mapping,
            builder,
            exists,
            name: Vec::new(),
            scratch: Vec::new(),
            nested: Vec::new(),
        };
        indexer.object(&self.root)?;
        // Nested parts come last, because each starts with all of the document's own tokens.
        let mut done = 0;
        while let Some((name, array)) = indexer.nested.get(done).cloned() {
            done += 1;
            indexer.name = name;
            for element in Object::each_in(array) {
                indexer.builder.nest()?;
                indexer.object(&element)?;
            }
        }
        Ok(())
    }
}

struct Indexer<'a, 'b> {
    mapping: &'b Mapping,
    builder: &'b mut FractionBuilder,
    exists: FieldId,
    /// The dotted name of the value at hand.
    name: Vec<u8>,
    scratch: Vec<u8>,
    nested: Vec<(Vec<u8>, &'a RawValue)>,
}

impl<'a> Indexer<'a, '_> {
    fn object(&mut self, object: &Object<'a>) -> Result<(), BuildError> {
        object.0.iter().try_for_each(|(key, value)| self.member(key, value))
    }

    fn member(&mut self, key: &[u8], value: &'a RawValue) -> Result<(), BuildError> {
        let mapping = self.mapping;
        if mapping.is_default() {
            return self.leaf(key, Tokenizer::KEYWORD, &content(value));
        }
        let parent_len = self.name.len();
        if parent_len > 0 {
            self.name.push(b'.');
        }
        self.name.extend_from_slice(key);
        match mapping.rule(&self.name) {
            Some(Rule::Leaf(targets)) => {
                let value = content(value);
                targets
                    .iter()
                    .try_for_each(|target| self.leaf(&target.field, target.tokenizer, &value))?;
            }
            Some(Rule::Object) => {
                Object::of(value).map_or(Ok(()), |object| self.object(&object))?
            }
            Some(Rule::Tags) => {
                for (key, value) in
                    Object::each_in(value).filter_map(|tag| tag.get("key").zip(tag.get("value")))
                {
                    self.member(&content(key), value)?;
                }
            }
            Some(Rule::Nested) => self.nested.push((self.name.clone(), value)),
            Some(Rule::Derived(_)) | None => {}
        }
        self.name.truncate(parent_len);
        Ok(())
    }

    fn leaf(&mut self, name: &[u8], tokenizer: Tokenizer, value: &[u8]) -> Result<(), BuildError> {
        let field = self.builder.field(name);
        self.builder.token(self.exists, name)?;
        tokenizer.run(value, &mut self.scratch, |token| self.builder.token(field, token))
    }
}
