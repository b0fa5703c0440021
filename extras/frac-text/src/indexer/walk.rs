//! The indexing of one document.

use super::{Omission, Tally};
use crate::json::{Object, content};
use crate::mapping::{Rule, Target};
use crate::tokenize::{Tokenizer, has_coloured_word};
use crate::value::FieldValue;
use crate::{Document, EXISTS_FIELD, Mapping};
use index_format::{BuildError, FieldId, FractionBuilder, Id};
use serde_json::value::RawValue;

const NULL: &str = "null";

pub(super) struct Walk<'a, 'b> {
    document: &'b Document<'a>,
    mapping: &'b Mapping,
    builder: &'b mut FractionBuilder,
    tally: Option<&'b mut Tally>,
    exists: FieldId,
    /// The dotted name of the value at hand.
    name: Vec<u8>,
    scratch: Vec<u8>,
    nested: Vec<(Vec<u8>, &'a RawValue)>,
    /// How many values have been indexed.
    leaves: usize,
}

impl<'a, 'b> Walk<'a, 'b> {
    pub(super) fn document(
        document: &'b Document<'a>,
        id: Id,
        mapping: &'b Mapping,
        builder: &'b mut FractionBuilder,
        tally: Option<&'b mut Tally>,
    ) -> Result<(), BuildError> {
        builder.push(id, document.bytes)?;
        let exists = builder.field(EXISTS_FIELD.as_bytes());
        let (name, scratch, nested, leaves) = Default::default();
        let mut walk =
            Self { document, mapping, builder, tally, exists, name, scratch, nested, leaves };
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
        let position = mapping.position(&self.name);
        let rule = position.map(|position| &mapping.entries()[position].rule);
        if let Some(tally) = &mut self.tally {
            if let Some(position) = position {
                tally.note_entry(position);
            }
            if value.get().starts_with('{') && !rule.is_some_and(Rule::has_members) {
                tally.note_object_not_entered(&self.name);
            }
        }
        if let Some(rule) = rule {
            self.apply(rule, value)?;
        } else if parent_len == 0 && mapping.unlisted_are_keywords() {
            self.leaf(key, Tokenizer::KEYWORD, value, false)?;
        } else if value.get() == NULL && mapping.is_untyped(&self.name) {
            self.null()?;
        }
        self.name.truncate(parent_len);
        Ok(())
    }

    fn apply(&mut self, rule: &Rule, value: &'a RawValue) -> Result<(), BuildError> {
        let text = value.get();
        match rule {
            Rule::Leaf(targets) => self.targets(targets, value)?,
            Rule::Object(own) if !own.is_empty() => self.object_with_own_types(own, value)?,
            Rule::Object(_) if let Some(object) = Object::of(value) => self.object(&object)?,
            Rule::Tags if text.starts_with('[') => {
                for (key, value) in
                    Object::each_in(value).filter_map(|tag| tag.get("key").zip(tag.get("value")))
                {
                    self.member(&content(key), value)?;
                }
            }
            Rule::Nested if text.starts_with('[') => self.nested.push((self.name.clone(), value)),
            Rule::Object(_) | Rule::Tags | Rule::Nested if text != NULL => self.note_wrong_shape(),
            _ => {}
        }
        Ok(())
    }

    fn object_with_own_types(
        &mut self,
        own: &[Target],
        value: &'a RawValue,
    ) -> Result<(), BuildError> {
        if value.get() == NULL {
            return self.null();
        }
        self.targets(own, value)?;
        let Some(object) = Object::of(value) else {
            if !own.iter().any(|target| target.tokenizer.makes_tokens()) {
                self.note_wrong_shape();
            }
            return Ok(());
        };
        let leaves_before = self.leaves;
        self.object(&object)?;
        if self.leaves == leaves_before {
            // Without this trace of members, it would look like a keyword that was too long.
            self.builder.token(self.exists, &[&self.name[..], b"."].concat())?;
        }
        Ok(())
    }

    /// It can be found, but does not count in `_exists_`: `"error": null` is the lack of an object.
    fn null(&mut self) -> Result<(), BuildError> {
        let field = self.builder.field(&self.name);
        self.builder.token(field, NULL.as_bytes())
    }

    fn targets(&mut self, targets: &[Target], value: &RawValue) -> Result<(), BuildError> {
        let has_text = targets.iter().any(|target| target.tokenizer.splits_words());
        for target in targets {
            self.leaf(target.field.as_bytes(), target.tokenizer, value, has_text)?;
        }
        Ok(())
    }

    /// `has_text` is whether some field has the words of this value.
    fn leaf(
        &mut self,
        name: &[u8],
        tokenizer: Tokenizer,
        json: &RawValue,
        has_text: bool,
    ) -> Result<(), BuildError> {
        self.leaves += 1;
        let field = self.builder.field(name);
        self.builder.token(self.exists, name)?;
        let post = |token: &[u8]| self.builder.token(field, token);
        let value = FieldValue::new(self.document, &self.name, json);
        let content = if tokenizer.splits_words() { value.text() } else { value.whole() };
        let omission = tokenizer.run(&content, &mut self.scratch, post)?;
        let Some(tally) = &mut self.tally else { return Ok(()) };
        if let Some(omission) = omission {
            tally.note_omission(omission, name);
        } else if tokenizer.splits_words() && has_coloured_word(&content) {
            tally.note_omission(Omission::ColourCode, name);
        } else if tokenizer.keeps_whole() && !has_text && value.is_list() && json.get() != "[]" {
            tally.note_omission(Omission::WholeArray, name);
        }
        Ok(())
    }

    fn note_wrong_shape(&mut self) {
        if let Some(tally) = &mut self.tally {
            tally.note_omission(Omission::WrongShape, &self.name);
        }
    }
}
