//! The characters of a query: spaces, comments, punctuation and values.

use super::SyntaxError;
use super::value::Value;

/// These end a bare word.
const PUNCTUATION: &str = "()[],:|#\"'`";

pub(super) struct Scanner<'a> {
    text: &'a str,
    rest: &'a str,
}

impl<'a> Scanner<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self { text, rest: text }
    }

    /// The offset of the next thing that is not a space or a comment.
    pub(super) fn position(&mut self) -> usize {
        self.rest = self.rest.trim_start();
        while self.rest.starts_with('#') {
            self.rest = self.rest.split_once('\n').map_or("", |(_, after)| after).trim_start();
        }
        self.offset()
    }

    pub(super) fn peek(&mut self) -> Option<char> {
        self.position();
        self.rest.chars().next()
    }

    pub(super) fn eat(&mut self, punctuation: char) -> bool {
        self.position();
        self.rest.strip_prefix(punctuation).map(|after| self.rest = after).is_some()
    }

    /// Takes a bare word, in any letter case, if what follows it is acceptable.
    pub(super) fn eat_word(
        &mut self,
        word: &str,
        accept_next: impl Fn(Option<char>) -> bool,
    ) -> bool {
        self.position();
        let (found, after) = split_word(self.rest);
        let matches =
            found.eq_ignore_ascii_case(word) && accept_next(after.trim_start().chars().next());
        if matches {
            self.rest = after;
        }
        matches
    }

    /// Bare and quoted parts with nothing between them make one value.
    pub(super) fn value(&mut self, expected: &str) -> Result<Value, SyntaxError> {
        let start = self.position();
        let mut value = Value::default();
        loop {
            let (word, after) = split_word(self.rest);
            if let Some(at) = word.find('\\') {
                return Err(
                    self.error_at(self.offset() + at, "a backslash needs quotes around the value")
                );
            }
            word.chars().for_each(|c| value.push_pattern(c));
            self.rest = after;
            match self.rest.chars().next() {
                Some(quote @ ('"' | '\'' | '`')) => self.quoted(quote, &mut value)?,
                _ if self.offset() == start => return Err(self.unexpected(expected)),
                _ => return Ok(value),
            }
        }
    }

    fn quoted(&mut self, quote: char, value: &mut Value) -> Result<(), SyntaxError> {
        let opening = self.offset();
        self.next_char();
        loop {
            match self
                .next_char()
                .ok_or_else(|| self.error_at(opening, "this quote is never closed"))?
            {
                c if c == quote => return Ok(()),
                c if quote == '`' => value.push(c),
                '\\' => self.escape(value)?,
                c => value.push_pattern(c),
            }
        }
    }

    fn escape(&mut self, value: &mut Value) -> Result<(), SyntaxError> {
        let backslash = self.offset() - 1;
        let pushed = match self.next_char() {
            Some(c @ ('*' | '\\' | '"' | '\'')) => Some(c),
            Some('n') => Some('\n'),
            Some('r') => Some('\r'),
            Some('t') => Some('\t'),
            Some('u') => self.hex(4).and_then(char::from_u32),
            Some('U') => self.hex(8).and_then(char::from_u32),
            Some('x') => {
                let byte = self
                    .hex(2)
                    .ok_or_else(|| self.error_at(backslash, "`\\x` needs two hex digits"))?;
                value.push_byte(byte as u8);
                return Ok(());
            }
            _ => None,
        };
        value.push(pushed.ok_or_else(|| {
            self.error_at(backslash, "not a valid escape; a backslash itself is `\\\\`")
        })?);
        Ok(())
    }

    fn hex(&mut self, digits: usize) -> Option<u32> {
        (0..digits).try_fold(0, |number, _| Some(number << 4 | self.next_char()?.to_digit(16)?))
    }

    fn next_char(&mut self) -> Option<char> {
        self.rest.chars().next().inspect(|c| self.rest = &self.rest[c.len_utf8()..])
    }

    fn offset(&self) -> usize {
        self.text.len() - self.rest.len()
    }

    pub(super) fn unexpected(&mut self, expected: &str) -> SyntaxError {
        let problem = match (self.peek(), split_word(self.rest).0) {
            (None, _) => format!("expected {expected}, but the query ends"),
            (Some('|'), _) => "pipes are not supported".to_owned(),
            (Some(c), "") => format!("expected {expected}, found {c:?}"),
            (_, word) => format!("expected {expected}, found {word:?}"),
        };
        self.error_at(self.offset(), problem)
    }

    pub(super) fn error_at(&self, offset: usize, problem: impl Into<String>) -> SyntaxError {
        SyntaxError::new(self.text, offset, problem)
    }
}

fn split_word(text: &str) -> (&str, &str) {
    text.split_at(
        text.find(|c: char| c.is_whitespace() || PUNCTUATION.contains(c)).unwrap_or(text.len()),
    )
}
