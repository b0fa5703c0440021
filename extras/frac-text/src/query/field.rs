//! A field that a query names, and the tokens that a value means in it.

use super::Term;
use super::value::Value;
use crate::names::is_built_in;
use crate::tokenize::Tokenizer;
use crate::{EXISTS_FIELD, Mapping};
use sealed_index::Query;

pub(super) struct Field {
    pub(super) name: Vec<u8>,
    is_text: bool,
    is_mapped: bool,
}

impl Field {
    /// `None` if a query cannot name it.
    pub(super) fn named(mapping: &Mapping, name: &[u8]) -> Option<Self> {
        let listed =
            if is_built_in(name) { Some(Tokenizer::KEYWORD) } else { mapping.tokenizer(name) };
        let field = Self {
            name: name.to_vec(),
            is_text: listed.is_some_and(Tokenizer::splits_words),
            is_mapped: listed.is_some(),
        };
        (field.is_mapped || mapping.unlisted_are_keywords()).then_some(field)
    }

    pub(super) fn text_fields(mapping: &Mapping) -> Vec<Self> {
        let texts = mapping.fields().filter(|(_, tokenizer)| tokenizer.splits_words());
        texts.map(|(name, _)| Self { name: name.into(), is_text: true, is_mapped: true }).collect()
    }

    /// The condition that it has this value.
    pub(super) fn matching(&self, value: Value, text: &str) -> Term {
        let literal = self.normalise(value.clone()).literal();
        let words = if self.is_text { value.words() } else { vec![value] };
        let each = |word| Query::wildcard(self.name.clone(), self.normalise(word).pieces());
        Term { literal, ..self.term(Query::and(words.into_iter().map(each)), text) }
    }

    pub(super) fn term(&self, query: Query, text: &str) -> Term {
        Term {
            field: self.name.clone(),
            text: text.to_owned(),
            query,
            literal: None,
            is_mapped: self.is_mapped,
            is_text: self.is_text,
            is_range: false,
            is_numeric: false,
            is_bare: false,
            respelling: None,
        }
    }

    pub(super) fn normalise(&self, value: Value) -> Value {
        if self.name == EXISTS_FIELD.as_bytes() { value } else { value.lower_cased() }
    }
}
