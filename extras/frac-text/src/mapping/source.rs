//! The text of a mapping's file, and the forms of it that people type or paste.

use super::MappingError;
use crate::Lines;
use serde::de::{self, Deserialize, Deserializer, Unexpected, Visitor};
use std::fmt;
use std::io::Read;

const MAX_MAPPING_BYTES: usize = 16 << 20;
const NO_BREAK_SPACES: [char; 3] = ['\u{a0}', '\u{2007}', '\u{202f}'];

pub(super) fn read_text(yaml: impl Read) -> Result<String, MappingError> {
    let (mut lines, mut text) = (Lines::new(yaml, MAX_MAPPING_BYTES)?, String::new());
    while let Some(line) = lines.next_line()? {
        let at_line = |error| MappingError::Syntax(format!("line {}: {error}", line.number));
        push_with_plain_spaces(&mut text, line.text().map_err(at_line)?);
        text.push('\n');
        if text.len() > MAX_MAPPING_BYTES {
            let problem = format!("a mapping has at most {MAX_MAPPING_BYTES} bytes");
            return Err(MappingError::Syntax(problem));
        }
    }
    if text.trim().is_empty() {
        return Err(MappingError::Syntax("the file is empty; it needs a `mapping-list`".into()));
    }
    Ok(text)
}

/// Text from a web page has no-break spaces, which YAML takes for letters. Those in quotes or in
/// the middle of a name stay.
fn push_with_plain_spaces(text: &mut String, line: &str) {
    let (mut quote, mut is_escaped) = (None, false);
    for (at, c) in line.char_indices() {
        let is_in_name = || {
            line[..at].ends_with(char::is_alphanumeric)
                && line[at + c.len_utf8()..].starts_with(char::is_alphanumeric)
        };
        let is_space = NO_BREAK_SPACES.contains(&c) && quote.is_none() && !is_in_name();
        text.push(if is_space { ' ' } else { c });
        match quote {
            None if c == '"' || c == '\'' => quote = Some(c),
            Some(opening) if c == opening && !is_escaped => quote = None,
            _ => {}
        }
        is_escaped = quote == Some('"') && c == '\\' && !is_escaped;
    }
}

/// A number of bytes, in quotes or not.
#[derive(Clone, Copy)]
pub(super) struct Size(pub(super) usize);

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct SizeVisitor;
        impl Visitor<'_> for SizeVisitor {
            type Value = Size;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a size in bytes, such as 256")
            }

            fn visit_u64<E: de::Error>(self, number: u64) -> Result<Size, E> {
                Ok(Size(number.try_into().unwrap_or(usize::MAX)))
            }

            fn visit_i64<E: de::Error>(self, number: i64) -> Result<Size, E> {
                let size = number.try_into().map(Size);
                size.map_err(|_| E::invalid_value(Unexpected::Signed(number), &self))
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Size, E> {
                let size = text.trim().parse().map(Size);
                size.map_err(|_| E::invalid_value(Unexpected::Str(text), &self))
            }
        }
        deserializer.deserialize_any(SizeVisitor)
    }
}
