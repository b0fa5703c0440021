//! A field that a query names, and the tokens that a value means in it.

use super::Term;
use super::value::Value;
use crate::names::is_built_in;
use crate::tokenize::Tokenizer;
use crate::{EXISTS_FIELD, Mapping};
use sealed_index::Query;

pub(super) struct Field {
    pub(super) name: Vec<u8>,
    pub(super) is_text: bool,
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

    pub(super) fn keyword_fields(mapping: &Mapping) -> Vec<Self> {
        let keywords = mapping.fields().filter(|(_, tokenizer)| tokenizer.keeps_whole());
        keywords.filter_map(|(name, _)| Self::named(mapping, name.as_bytes())).collect()
    }

    /// The condition that it has this value.
    pub(super) fn matching(&self, value: Value, text: &str) -> Term {
        let literal = self.normalise(value.clone()).literal();
        let words = self.words(value);
        let is_phrase = words.len() > 1;
        let each = |word: Value| Query::wildcard(self.name.clone(), word.pieces());
        Term { literal, is_phrase, ..self.term(Query::and(words.into_iter().map(each)), text) }
    }

    /// The patterns of the tokens that a value asks for.
    pub(super) fn words(&self, value: Value) -> Vec<Value> {
        let words = if self.is_text { value.words() } else { vec![value] };
        words.into_iter().map(|word| self.normalise(word)).collect()
    }

    pub(super) fn term(&self, query: Query, text: &str) -> Term {
        Term {
            field: self.name.clone(),
            text: text.to_owned(),
            query,
            literal: None,
            is_mapped: self.is_mapped,
            is_text: self.is_text,
            is_phrase: false,
            is_ip_range: false,
            is_like_ip_range: false,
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
