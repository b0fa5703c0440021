//! The elements of the arrays at one path in a stream of JSON.

mod scanner;

use crate::json::{path_below, unquote};
use crate::lines::{UTF8_BOM, decode};
use scanner::{Progress, Scanner, put_on_one_line};
use std::fmt;
use std::io::{self, Read};

/// Where the records of CloudTrail and of OpenTelemetry have their time.
pub const RECORD_TIME_FIELDS: &[&str] = &["eventTime", "timeUnixNano", "observedTimeUnixNano"];

/// Reads each element of an array, and holds only one at a time.
///
/// The input is any that [`Lines`](crate::Lines) takes. It may have several JSON values, each on
/// any number of lines. The path has dots, and leads through arrays too. `.` is the value itself.
///
/// ```
/// let file = br#"{"Records": [{"eventName":"RunInstances"}, {"eventName":"GetObject"}]}"#;
/// let mut records = frac_text::Records::new(&file[..], "Records", 1024)?;
/// assert_eq!(records.next_record()?.unwrap(), br#"{"eventName":"RunInstances"}"#);
/// assert_eq!(records.next_record()?.unwrap(), br#"{"eventName":"GetObject"}"#);
/// assert!(records.next_record()?.is_none());
/// # Ok::<(), frac_text::RecordError>(())
/// ```
pub struct Records<'a> {
    scanner: Scanner<'a>,
    path: String,
    max_record_bytes: usize,
    /// The objects and arrays that the path has led into, outermost first.
    open: Vec<Level>,
    /// The line on which the outermost began, until the array turns up in it.
    lacks_array_since: Option<u64>,
    record: Vec<u8>,
    /// What is left of a fault is skipped only on the next call, since it may never end.
    leftover: Option<Leftover>,
}

#[derive(Clone, Copy)]
struct Level {
    is_array: bool,
    /// How many bytes of the path have been followed.
    followed: usize,
    has_items: bool,
}

enum Leftover {
    Line,
    Value(Progress),
}

/// Why there is no next record. Reading can go on after any but [`Io`](Self::Io).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RecordError {
    /// The input could not be read. The kind is `UnexpectedEof` if it is cut short.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The text is not JSON. Reading goes on at the next line.
    #[error("line {line}: not JSON: {problem}; no later record of this value is read")]
    #[non_exhaustive]
    Syntax {
        /// From 1.
        line: u64,
        /// What was found.
        problem: String,
    },
    /// A value has no array at the path.
    #[error("line {line}: there is no array at {path:?}")]
    #[non_exhaustive]
    NoArray {
        /// Where the value starts.
        line: u64,
        /// The path.
        path: String,
    },
    /// A record is too long.
    #[error("line {line}: a record is over the limit of {max_bytes} bytes")]
    #[non_exhaustive]
    TooLong {
        /// Where the record starts.
        line: u64,
        /// The limit.
        max_bytes: usize,
    },
}

impl<'a> Records<'a> {
    /// A longer record than `max_record_bytes` is an error, and is not held in memory.
    ///
    /// # Errors
    /// If the start of the input cannot be read or decompressed, or it is an archive of another kind.
    pub fn new(input: impl Read + 'a, path: &str, max_record_bytes: usize) -> io::Result<Self> {
        Ok(Self {
            scanner: Scanner::new(decode(input)?),
            // As jq spells it, a path starts with a dot and marks its arrays.
            path: path.strip_prefix('.').unwrap_or(path).replace("[]", ""),
            max_record_bytes,
            open: Vec::new(),
            lacks_array_since: None,
            record: Vec::new(),
            leftover: None,
        })
    }

    /// The next element, on one line and otherwise as it was written. It has not been parsed.
    ///
    /// # Errors
    /// If the input cannot be read or is not JSON, a value has no array at the path, or a record is too
    /// long. Reading can go on after any but [`RecordError::Io`].
    pub fn next_record(&mut self) -> Result<Option<&[u8]>, RecordError> {
        let outcome = self.advance();
        if matches!(outcome, Err(RecordError::Syntax { .. })) {
            self.open.clear();
            (self.lacks_array_since, self.leftover) = (None, Some(Leftover::Line));
        }
        Ok(outcome?.then_some(&self.record))
    }

    /// False at the end of the input.
    fn advance(&mut self) -> Result<bool, RecordError> {
        match self.leftover.take() {
            Some(Leftover::Line) => self.scanner.skip_line()?,
            Some(Leftover::Value(mut progress)) => {
                _ = self.scanner.value(&mut progress, |_| true)?
            }
            None => {}
        }
        loop {
            let Some(level) = self.open.last_mut() else {
                if !self.begin_outermost()? {
                    return Ok(false);
                }
                continue;
            };
            let Level { is_array, followed, has_items } = *level;
            level.has_items = true;
            if self.scanner.eat(if is_array { b']' } else { b'}' })? {
                self.open.pop();
            } else if has_items && !self.scanner.eat(b',')? {
                return Err(self.scanner.unexpected("a comma or a closing bracket"));
            } else if !is_array {
                self.member(followed)?;
            } else if followed == self.path.len() {
                self.read_record()?;
                return Ok(true);
            } else if self.scanner.eat(b'{')? {
                self.open.push(Level { is_array: false, followed, has_items: false });
            } else {
                self.skip_value()?;
            }
        }
    }

    /// False at the end of the input.
    fn begin_outermost(&mut self) -> Result<bool, RecordError> {
        if let Some(line) = self.lacks_array_since.take() {
            let path = if self.path.is_empty() { "." } else { &self.path }.to_owned();
            return Err(RecordError::NoArray { line, path });
        }
        // Files joined by `cat` have a mark before later values too.
        for &byte in UTF8_BOM {
            self.scanner.eat(byte)?;
        }
        if self.scanner.peek()?.is_none() {
            return Ok(false);
        }
        self.lacks_array_since = Some(self.scanner.line());
        if !self.enter(0)? {
            return Err(self.scanner.unexpected("an object or an array"));
        }
        Ok(true)
    }

    /// Opens the next value, if it is an object or an array.
    fn enter(&mut self, followed: usize) -> io::Result<bool> {
        let is_array = self.scanner.eat(b'[')?;
        if !is_array && !self.scanner.eat(b'{')? {
            return Ok(false);
        }
        // An empty array on the way has no records, and that is no fault.
        if is_array && (followed == self.path.len() || self.scanner.peek()? == Some(b']')) {
            self.lacks_array_since = None;
        }
        self.open.push(Level { is_array, followed, has_items: false });
        Ok(true)
    }

    fn member(&mut self, followed: usize) -> Result<(), RecordError> {
        if self.scanner.peek()? != Some(b'"') {
            return Err(self.scanner.unexpected("a key"));
        }
        if !self.read_value(&mut Progress::default())? {
            return Err(self.scanner.broken("a key is over the limit of a record"));
        }
        if !self.scanner.eat(b':')? {
            return Err(self.scanner.unexpected("a colon"));
        }
        let (key, rest) = (unquote(&self.record), &self.path.as_bytes()[followed..]);
        let left = match path_below(rest, &key) {
            _ if rest.is_empty() => None,
            None if *key == *rest => Some(0),
            below => below.map(<[u8]>::len),
        };
        match left {
            Some(left) if self.enter(self.path.len() - left)? => Ok(()),
            _ => self.skip_value(),
        }
    }

    fn read_record(&mut self) -> Result<(), RecordError> {
        self.expect_value()?;
        let (line, mut progress) = (self.scanner.line(), Progress::default());
        if !self.read_value(&mut progress)? {
            self.leftover = Some(Leftover::Value(progress));
        }
        if self.record.len() > self.max_record_bytes {
            return Err(RecordError::TooLong { line, max_bytes: self.max_record_bytes });
        }
        put_on_one_line(&mut self.record);
        Ok(())
    }

    /// False if it stopped, just past the limit, before the value's end.
    fn read_value(&mut self, progress: &mut Progress) -> Result<bool, RecordError> {
        self.record.clear();
        self.scanner.value(progress, |piece| {
            self.record.extend_from_slice(piece);
            self.record.len() <= self.max_record_bytes
        })
    }

    fn skip_value(&mut self) -> Result<(), RecordError> {
        self.expect_value()?;
        self.scanner.value(&mut Progress::default(), |_| true).map(drop)
    }

    fn expect_value(&mut self) -> Result<(), RecordError> {
        match self.scanner.peek()? {
            None | Some(b',' | b':' | b']' | b'}') => Err(self.scanner.unexpected("a value")),
            Some(_) => Ok(()),
        }
    }
}

impl fmt::Debug for Records<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Records").field("path", &self.path).finish_non_exhaustive()
    }
}
