//! The text that a document's value stands for.

use crate::Document;
use crate::json::{Object, content, elements, pieces};
use serde_json::value::RawValue;
use std::borrow::Cow;

/// A document with one of these keys comes from `journalctl -o json`.
const JOURNAL_KEYS: [&[u8]; 3] = [b"__CURSOR", b"__REALTIME_TIMESTAMP", b"MESSAGE"];

/// A member's value.
#[derive(Clone, Copy)]
pub(crate) struct FieldValue<'a> {
    json: &'a RawValue,
    /// journald quotes its numbers, so an array of bare ones is the bytes of an unprintable text.
    is_from_journal: bool,
}

pub(crate) fn is_journal_entry(root: &Object<'_>) -> bool {
    root.0.iter().any(|(key, _)| JOURNAL_KEYS.contains(&&**key))
}

impl<'a> FieldValue<'a> {
    #[inline]
    pub(crate) fn new(document: &Document<'_>, name: &[u8], json: &'a RawValue) -> Self {
        // A field in lower case was added by some other program.
        let is_from_journal = document.is_journal_entry && !name.iter().any(u8::is_ascii_lowercase);
        Self { json, is_from_journal }
    }

    /// Whether it is an array, and not the bytes of a text.
    pub(crate) fn is_list(self) -> bool {
        self.json.get().starts_with('[') && self.bytes().is_none()
    }

    /// As one value, which is how a keyword takes it.
    #[inline]
    pub(crate) fn whole(self) -> Cow<'a, [u8]> {
        self.bytes().map_or_else(|| content(self.json), Cow::Owned)
    }

    /// As text to split into words. It is never longer than the JSON.
    #[inline]
    pub(crate) fn text(self) -> Cow<'a, [u8]> {
        let json = self.json.get();
        if json.starts_with(['[', '{']) && (self.is_from_journal || json.contains('\\')) {
            return self.parts_as_one();
        }
        content(self.json)
    }

    /// Its separate texts. A phrase does not run on from one to the next.
    pub(crate) fn parts(self) -> Vec<Cow<'a, [u8]>> {
        if let Some(bytes) = self.bytes() {
            return vec![Cow::Owned(bytes)];
        }
        if !self.is_from_journal || !self.json.get().starts_with('[') {
            return pieces(self.json);
        }
        // journald lists the values of a field that an entry has several times.
        let mut parts = Vec::new();
        for json in elements(self.json) {
            match (Self { json, ..self }).bytes() {
                Some(bytes) => parts.push(Cow::Owned(bytes)),
                None => parts.extend(pieces(json)),
            }
        }
        parts
    }

    fn parts_as_one(self) -> Cow<'a, [u8]> {
        match self.parts().join(&b' ') {
            // The empty text would give the empty token, which an empty array does not.
            empty if empty.is_empty() => content(self.json),
            text => Cow::Owned(text),
        }
    }

    #[inline]
    fn bytes(self) -> Option<Vec<u8>> {
        if !self.is_from_journal || !self.json.get().starts_with('[') {
            return None;
        }
        serde_json::from_str(self.json.get()).ok().filter(|bytes: &Vec<u8>| !bytes.is_empty())
    }
}
