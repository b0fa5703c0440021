//! From a value to its tokens.

use crate::Omission;
use unicode_general_category::{GeneralCategory::*, get_general_category};

pub(crate) const MAX_TOKEN_BYTES: usize = 72;
const MAX_TEXT_BYTES: usize = 32_768;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tokenizer {
    split: Split,
    /// A longer value gives no tokens.
    max_value_bytes: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Split {
    Whole,
    Prefixes,
    Words,
    Nothing,
}

impl Tokenizer {
    pub(crate) const KEYWORD: Self = Self { split: Split::Whole, max_value_bytes: MAX_TOKEN_BYTES };
    pub(crate) const PATH: Self = Self { split: Split::Prefixes, max_value_bytes: MAX_TOKEN_BYTES };
    pub(crate) const TEXT: Self = Self { split: Split::Words, max_value_bytes: MAX_TEXT_BYTES };
    pub(crate) const EXISTS: Self = Self { split: Split::Nothing, max_value_bytes: 0 };

    pub(crate) fn with_size(self, max_value_bytes: usize) -> Self {
        Self { max_value_bytes, ..self }
    }

    pub(crate) fn max_value_bytes(self) -> usize {
        self.max_value_bytes
    }

    pub(crate) fn splits_words(self) -> bool {
        self.split == Split::Words
    }

    pub(crate) fn keeps_whole(self) -> bool {
        self.split == Split::Whole
    }

    pub(crate) fn makes_tokens(self) -> bool {
        self.split != Split::Nothing
    }

    /// Its `type` in a mapping, and its `size` unless that is the default.
    pub(crate) fn type_and_size(self) -> (&'static str, Option<usize>) {
        let (name, default) = match self.split {
            Split::Whole => ("keyword", Self::KEYWORD),
            Split::Prefixes => ("path", Self::PATH),
            Split::Words => ("text", Self::TEXT),
            Split::Nothing => ("exists", Self::EXISTS),
        };
        (name, (self != default).then_some(self.max_value_bytes))
    }

    /// Calls `token` with each token, and says what was left out. Lengths are judged before
    /// lower-casing.
    #[inline]
    pub(crate) fn run<E>(
        self,
        value: &[u8],
        scratch: &mut Vec<u8>,
        mut token: impl FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<Option<Omission>, E> {
        let mut omission = None;
        let mut fits = |word: &[u8]| {
            if word.len() > MAX_TOKEN_BYTES {
                omission = Some(Omission::LongWord);
            }
            (1..=MAX_TOKEN_BYTES).contains(&word.len())
        };
        match self.split {
            Split::Nothing => {}
            _ if value.len() > self.max_value_bytes => return Ok(Some(Omission::LongValue)),
            _ if value.is_empty() => token(value)?,
            Split::Whole => token(lower_case(value, scratch))?,
            Split::Prefixes => {
                let path = lower_case(value, scratch);
                let ends = memchr::memchr_iter(b'/', path).filter(|&end| end > 0);
                ends.chain([path.len()]).try_for_each(|end| token(&path[..end]))?;
            }
            Split::Words if value.is_ascii() => {
                let words = lower_case(value, scratch).split(|&byte| !is_word_char(byte.into()));
                words.filter(|word| fits(word)).try_for_each(token)?;
            }
            Split::Words => {
                words(value)
                    .filter(|word| fits(word.as_bytes()))
                    .try_for_each(|word| token(lower_case(word.as_bytes(), scratch)))?;
            }
        }
        Ok(omission)
    }
}

/// In their own letter case, and however long.
#[inline]
pub(crate) fn words(text: &[u8]) -> impl Iterator<Item = &str> {
    let runs = text.utf8_chunks().flat_map(|chunk| chunk.valid().split(|c| !is_word_char(c)));
    runs.filter(|run| !run.is_empty())
}

#[inline]
pub(crate) fn is_word_char(c: char) -> bool {
    if c.is_ascii() {
        return c.is_ascii_alphanumeric() || c == '_' || c == '*';
    }
    matches!(
        get_general_category(c),
        UppercaseLetter
            | LowercaseLetter
            | TitlecaseLetter
            | ModifierLetter
            | OtherLetter
            | DecimalNumber
            | LetterNumber
            | OtherNumber
    )
}

/// Whether a word comes straight after a terminal's colour code, such as `ESC [ 1 ; 31 m`.
#[inline]
pub(crate) fn has_coloured_word(text: &[u8]) -> bool {
    const ESCAPE: u8 = 0x1b;
    memchr::memchr_iter(ESCAPE, text).any(|at| {
        let Some(code) = text[at + 1..].strip_prefix(b"[") else { return false };
        let numbers = code.iter().take_while(|&&byte| byte.is_ascii_digit() || byte == b';');
        let Some(after) = code[numbers.count()..].strip_prefix(b"m") else { return false };
        let next = &after[..after.len().min(size_of::<char>())];
        String::from_utf8_lossy(next).starts_with(is_word_char)
    })
}

/// Unicode's simple mapping, one character to one. Bytes that are not UTF-8 stay as they are.
#[inline]
pub(crate) fn lower_case<'a>(text: &'a [u8], scratch: &'a mut Vec<u8>) -> &'a [u8] {
    if text.iter().fold(true, |plain, byte| plain & byte.is_ascii() & !byte.is_ascii_uppercase()) {
        return text;
    }
    scratch.clear();
    for chunk in text.utf8_chunks() {
        for c in chunk.valid().chars() {
            // Only `İ` has a longer full mapping, and that starts with its simple one.
            let lower = c.to_lowercase().next().unwrap_or(c);
            scratch.extend_from_slice(lower.encode_utf8(&mut [0; 4]).as_bytes());
        }
        scratch.extend_from_slice(chunk.invalid());
    }
    scratch
}
