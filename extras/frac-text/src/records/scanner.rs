//! Finding where the values of a JSON stream start and end, without holding the stream.

use super::RecordError;
use crate::lines::{BUFFER_BYTES, Stream};
use std::io::{self, BufRead, BufReader};

pub(super) struct Scanner<'a> {
    input: BufReader<Stream<'a>>,
    line: u64,
}

/// How far into a value the scanner is. It counts brackets, and leaves the rest to a parser.
#[derive(Clone, Copy, Default)]
pub(super) struct Progress {
    depth: u64,
    is_in_string: bool,
    is_escaped: bool,
}

/// What a byte is to a value.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Within,
    Last,
    After,
    NewlineInString,
}

impl<'a> Scanner<'a> {
    pub(super) fn new(input: Stream<'a>) -> Self {
        Self { input: BufReader::with_capacity(BUFFER_BYTES, input), line: 1 }
    }

    pub(super) fn line(&self) -> u64 {
        self.line
    }

    /// The next byte that is not white space. `None` at the end.
    pub(super) fn peek(&mut self) -> io::Result<Option<u8>> {
        while let Some(&byte) = fill(&mut self.input)?.first() {
            if !byte.is_ascii_whitespace() {
                return Ok(Some(byte));
            }
            self.line += u64::from(byte == b'\n');
            self.input.consume(1);
        }
        Ok(None)
    }

    /// Takes the next byte if it is this one.
    pub(super) fn eat(&mut self, byte: u8) -> io::Result<bool> {
        let is_next = self.peek()? == Some(byte);
        self.input.consume(usize::from(is_next));
        Ok(is_next)
    }

    pub(super) fn skip_line(&mut self) -> io::Result<()> {
        self.line += 1;
        self.input.skip_until(b'\n').map(drop)
    }

    /// Gives `take` the rest of a value, piece by piece. False if `take` stopped it before the end.
    pub(super) fn value(
        &mut self,
        progress: &mut Progress,
        mut take: impl FnMut(&[u8]) -> bool,
    ) -> Result<bool, RecordError> {
        loop {
            let buffer = fill(&mut self.input)?;
            if buffer.is_empty() {
                return Err(self.cut_short());
            }
            let (mut len, mut role) = (0, Role::Within);
            while role == Role::Within && len < buffer.len() {
                role = progress.step(buffer[len]);
                len += usize::from(matches!(role, Role::Within | Role::Last));
            }
            let wants_more = take(&buffer[..len]);
            self.line += memchr::memchr_iter(b'\n', &buffer[..len]).count() as u64;
            self.input.consume(len);
            match role {
                Role::Last | Role::After => return Ok(true),
                Role::NewlineInString => return Err(self.broken("a string is never closed")),
                Role::Within if !wants_more => return Ok(false),
                Role::Within => {}
            }
        }
    }

    pub(super) fn unexpected(&mut self, expected: &str) -> RecordError {
        match self.peek() {
            Ok(Some(byte)) => {
                self.broken(&format!("expected {expected}, found '{}'", byte.escape_ascii()))
            }
            Ok(None) => self.cut_short(),
            Err(error) => error.into(),
        }
    }

    pub(super) fn broken(&self, problem: &str) -> RecordError {
        RecordError::Syntax { line: self.line, problem: problem.to_owned() }
    }

    fn cut_short(&self) -> RecordError {
        let problem = format!("its JSON is still open at line {}", self.line);
        io::Error::new(io::ErrorKind::UnexpectedEof, problem).into()
    }
}

impl Progress {
    fn step(&mut self, byte: u8) -> Role {
        let closes = match byte {
            b'\n' if self.is_in_string => return Role::NewlineInString,
            _ if self.is_in_string => {
                self.is_in_string = self.is_escaped || byte != b'"';
                self.is_escaped = !self.is_escaped && byte == b'\\';
                !self.is_in_string
            }
            b'"' => {
                self.is_in_string = true;
                false
            }
            b'{' | b'[' => {
                self.depth += 1;
                false
            }
            b'}' | b']' if self.depth > 0 => {
                self.depth -= 1;
                true
            }
            _ if self.depth == 0 && is_separator(byte) => return Role::After,
            _ => false,
        };
        if closes && self.depth == 0 { Role::Last } else { Role::Within }
    }
}

/// Takes the line breaks and indentation out of a value that has some.
pub(super) fn put_on_one_line(value: &mut Vec<u8>) {
    if memchr::memchr2(b'\n', b'\r', value).is_none() {
        return;
    }
    let (mut progress, mut line, mut had_space) = (Progress::default(), Vec::new(), false);
    for &byte in value.iter() {
        let is_space = !progress.is_in_string && byte.is_ascii_whitespace();
        if !is_space {
            // Joining `1 2` would turn a mistake into a wrong number.
            if had_space && !is_separator(byte) && !line.last().copied().is_some_and(is_separator) {
                line.push(b' ');
            }
            line.push(byte);
        }
        had_space = is_space;
        progress.step(byte);
    }
    *value = line;
}

fn is_separator(byte: u8) -> bool {
    byte.is_ascii_whitespace() || b"{}[],:".contains(&byte)
}

fn fill<'b>(input: &'b mut BufReader<Stream<'_>>) -> io::Result<&'b [u8]> {
    while let Err(error) = input.fill_buf() {
        if error.kind() != io::ErrorKind::Interrupted {
            return Err(error);
        }
    }
    Ok(input.buffer())
}
