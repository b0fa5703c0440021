//! Whether a document has some words next to each other, which the index cannot tell.

use super::value::Value;
use crate::Document;
use crate::json::{Object, content, path_below};
use crate::tokenize::{lower_case, words};
use crate::value::FieldValue;
use serde_json::value::RawValue;

pub(super) struct Phrase {
    /// The dotted name of the values to look in.
    place: Vec<u8>,
    /// In lower case.
    words: Vec<Value>,
}

impl Phrase {
    pub(super) fn new(place: &[u8], words: Vec<Value>) -> Self {
        Self { place: place.to_vec(), words }
    }

    pub(super) fn is_in(&self, document: &[u8]) -> bool {
        let text = String::from_utf8_lossy(document);
        let Ok(document) = Document::parse(&text) else { return false };
        let mut values = Vec::new();
        for (key, value) in &document.root.0 {
            collect_values(key, value, &self.place, &mut values);
        }
        let parts = |json| FieldValue::new(&document, &self.place, json).parts();
        values.into_iter().flat_map(parts).any(|part| self.is_in_text(&part))
    }

    fn is_in_text(&self, text: &[u8]) -> bool {
        let mut scratch = Vec::new();
        let found: Vec<&str> = words(lower_case(text, &mut scratch)).collect();
        found.windows(self.words.len()).any(|run| {
            self.words.iter().zip(run).all(|(pattern, word)| pattern.matches(word.as_bytes()))
        })
    }
}

/// Finds the values of a member that a mapping could index under this path, whether it has the
/// member as an object, as nested parts or as tags.
fn collect_values<'a>(key: &[u8], value: &'a RawValue, path: &[u8], found: &mut Vec<&'a RawValue>) {
    if key == path {
        return found.push(value);
    }
    let Some(rest) = path_below(path, key) else { return };
    for object in Object::of(value).into_iter().chain(Object::each_in(value)) {
        if let Some((tag, value)) = object.get("key").zip(object.get("value")) {
            collect_values(&content(tag), value, rest, found);
        }
        for (key, value) in &object.0 {
            collect_values(key, value, rest, found);
        }
    }
}
