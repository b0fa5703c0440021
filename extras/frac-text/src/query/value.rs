//! A value as written in a query: bytes, with wildcards between them.

use crate::tokenize::{is_word_char, lower_case};

/// The pieces before each wildcard, and the piece after the last.
#[derive(Clone, Default)]
pub(super) struct Value {
    before: Vec<Vec<u8>>,
    last: Vec<u8>,
}

impl Value {
    pub(super) fn push(&mut self, c: char) {
        self.last.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes());
    }

    /// Like `push`, but a star is a wildcard.
    pub(super) fn push_pattern(&mut self, c: char) {
        if c == '*' { self.before.push(std::mem::take(&mut self.last)) } else { self.push(c) }
    }

    pub(super) fn is_lone_wildcard(&self) -> bool {
        self.last.is_empty() && self.before == [b""]
    }

    /// Its bytes, if it has no wildcard.
    pub(super) fn literal(self) -> Option<Vec<u8>> {
        self.before.is_empty().then_some(self.last)
    }

    pub(super) fn pieces(self) -> impl Iterator<Item = Vec<u8>> {
        self.before.into_iter().chain([self.last])
    }

    pub(super) fn matches(&self, token: &[u8]) -> bool {
        let Some((first, middle)) = self.before.split_first() else { return self.last == token };
        let between = token.strip_prefix(&first[..]).and_then(|it| it.strip_suffix(&self.last[..]));
        let Some(mut rest) = between else { return false };
        for piece in middle {
            let Some(at) = memchr::memmem::find(rest, piece) else { return false };
            rest = &rest[at + piece.len()..];
        }
        true
    }

    pub(super) fn lower_cased(self) -> Self {
        let lower = |piece: Vec<u8>| lower_case(&piece, &mut Vec::new()).to_vec();
        Self { before: self.before.into_iter().map(lower).collect(), last: lower(self.last) }
    }

    /// Splits it as text is split. With no words at all, it is the empty token.
    pub(super) fn words(self) -> Vec<Self> {
        let (mut words, mut word) = (Vec::new(), Self::default());
        for (at, piece) in self.pieces().enumerate() {
            if at > 0 {
                word.push_pattern('*');
            }
            for c in String::from_utf8_lossy(&piece).chars() {
                if is_word_char(c) { word.push(c) } else { words.push(std::mem::take(&mut word)) }
            }
        }
        words.push(word);
        words.retain(|word| !word.before.is_empty() || !word.last.is_empty());
        if words.is_empty() { vec![Self::default()] } else { words }
    }
}
