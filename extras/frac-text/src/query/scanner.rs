//! The characters of a query: spaces, comments, punctuation and values.

use super::value::Value;
use super::{Dialect, SyntaxError};
use std::ops::Range;

/// These end a bare word.
const PUNCTUATION: &str = "()[],:|#\"'`";
pub(super) const QUOTES: [char; 3] = ['"', '\'', '`'];

#[derive(Clone)]
pub(super) struct Scanner<'a> {
    text: &'a str,
    rest: &'a str,
    pub(super) dialect: Dialect,
}

impl<'a> Scanner<'a> {
    pub(super) fn new(text: &'a str, dialect: Dialect) -> Self {
        Self { text, rest: text, dialect }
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

    /// Takes `>=500` and the like, and returns the operator and the number.
    pub(super) fn comparison(&mut self) -> Option<(&'static str, &'a str)> {
        self.position();
        let operator =
            [">=", "<=", ">", "<"].into_iter().find(|sign| self.rest.starts_with(sign))?;
        let (number, after) = split_word(self.rest[operator.len()..].trim_start());
        if !is_number(number) || after.starts_with(QUOTES) {
            return None;
        }
        self.rest = after;
        Some((operator, number))
    }

    /// What has been taken from `start` on.
    pub(super) fn text_from(&self, start: usize) -> &'a str {
        &self.text[start..self.offset()]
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
                Some(quote) if QUOTES.contains(&quote) => self.quoted(quote, &mut value)?,
                _ if self.offset() == start => return Err(self.unexpected(expected)),
                _ => return Ok(value),
            }
        }
    }

    /// Takes a function's argument, which needs no quotes around its colons.
    pub(super) fn argument(&mut self, expected: &str) -> Result<String, SyntaxError> {
        let start = self.position();
        if self.rest.starts_with(QUOTES) {
            self.value(expected)?;
            return Ok(self.text_from(start).trim_matches(QUOTES).to_owned());
        }
        let len = self.rest.find(|c: char| c.is_whitespace() || ",)".contains(c));
        self.rest = &self.rest[len.unwrap_or(self.rest.len())..];
        if self.offset() == start {
            return Err(self.unexpected(expected));
        }
        Ok(self.text_from(start).to_owned())
    }

    /// What a user may have meant as one filter, whatever the syntax makes of it: the text from
    /// `start` to a space, or to the end of a bracket that opens before that.
    pub(super) fn loose_filter(&self, start: usize) -> &'a str {
        let text = &self.text[start..];
        let end =
            text.find(|c: char| c.is_whitespace() || "[({)".contains(c)).unwrap_or(text.len());
        match text.find([']', ')', '}']) {
            Some(closing) if text[end..].starts_with(['[', '(', '{']) => &text[..=closing],
            _ => &text[..end],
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

    /// Reads what follows a backslash.
    fn escape(&mut self, value: &mut Value) -> Result<(), SyntaxError> {
        match escaped_char(self.rest) {
            Some((c, length)) => {
                value.push(c);
                self.rest = &self.rest[length..];
            }
            None if self.dialect != Dialect::Filter => value.push('\\'),
            None => {
                let problem = "not a valid escape; a backslash itself is `\\\\`";
                return Err(self.error_at(self.offset() - 1, problem));
            }
        }
        Ok(())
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
            (Some('|'), _) if self.rest.starts_with("||") => "write `or`, not `||`".to_owned(),
            (_, "&&") => "write `and`, not `&&`".to_owned(),
            (Some('|'), _) if self.dialect == Dialect::Filter => {
                "pipes are not supported".to_owned()
            }
            (Some(c), "") => format!("expected {expected}, found {c:?}"),
            (_, word) => format!("expected {expected}, found {word:?}"),
        };
        self.error_at(self.offset(), problem)
    }

    pub(super) fn error_at(&self, offset: usize, problem: impl Into<String>) -> SyntaxError {
        SyntaxError::new(self.text, offset, problem)
    }
}

pub(super) fn is_number(text: &str) -> bool {
    text.parse::<f64>().is_ok_and(f64::is_finite)
}

fn split_word(text: &str) -> (&str, &str) {
    text.split_at(
        text.find(|c: char| c.is_whitespace() || PUNCTUATION.contains(c)).unwrap_or(text.len()),
    )
}

/// The character that the text after a backslash names, and how many bytes of it do that.
fn escaped_char(text: &str) -> Option<(char, usize)> {
    let numbered = |digits: Range<usize>, radix: u32| {
        let mut chars = text.get(digits.clone())?.chars();
        let number = chars.try_fold(0, |number, c| Some(number * radix + c.to_digit(radix)?))?;
        Some((char::from_u32(number)?, digits.end))
    };
    let named = match text.chars().next()? {
        c @ ('*' | '\\' | '"' | '\'') => c,
        'a' => '\x07',
        'b' => '\x08',
        'f' => '\x0c',
        'n' => '\n',
        'r' => '\r',
        't' => '\t',
        'v' => '\x0b',
        '0'..='3' => return numbered(0..3, 8),
        'x' => return numbered(1..3, 16),
        'u' => return numbered(1..5, 16),
        'U' => return numbered(1..9, 16),
        _ => return None,
    };
    Some((named, 1))
}
