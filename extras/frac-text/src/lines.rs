//! The lines of a text file, however it was saved.

use flate2::read::MultiGzDecoder;
use std::fmt;
use std::io::{self, BufRead, BufReader, Cursor, Read};

const BUFFER_BYTES: usize = 64 << 10;
const UTF8_BOM: &[u8] = b"\xef\xbb\xbf";

/// Reads plain or gzip text, in UTF-8 or in UTF-16 with a byte order mark. Lines end in LF, CRLF,
/// or the end of the file; in a file with no LF at its start, CR ends them too.
pub struct Lines<'a> {
    input: Box<dyn BufRead + 'a>,
    line: Vec<u8>,
    number: u64,
    max_line_bytes: usize,
    terminator: u8,
}

/// A line, without its ending or a byte order mark.
#[derive(Clone, Copy, Debug)]
pub struct Line<'a> {
    /// From 1.
    pub number: u64,
    bytes: &'a [u8],
    max_bytes: usize,
}

impl<'a> Lines<'a> {
    /// Longer lines than `max_line_bytes` are passed over without being held in memory, and their
    /// [`Line::text`] is an error.
    pub fn new(input: impl Read + 'a, max_line_bytes: usize) -> io::Result<Self> {
        let (mut head, mut input) = peek(Box::new(input), 2)?;
        if head == [0x1f, 0x8b] {
            (head, input) = peek(Box::new(MultiGzDecoder::new(input)), 2)?;
        }
        match head[..] {
            [0xff, 0xfe] => input = Box::new(Utf16::new(input, u16::from_le_bytes)),
            [0xfe, 0xff] => input = Box::new(Utf16::new(input, u16::from_be_bytes)),
            _ => {}
        }
        let (head, input) = peek(input, BUFFER_BYTES)?;
        let ends_in_cr = !head.contains(&b'\n')
            && head.split_last().is_some_and(|(_, start)| start.contains(&b'\r'));
        let input = Box::new(BufReader::with_capacity(BUFFER_BYTES, input));
        Ok(Self {
            input,
            line: Vec::new(),
            number: 0,
            max_line_bytes,
            terminator: if ends_in_cr { b'\r' } else { b'\n' },
        })
    }

    /// The next line, blank or not.
    pub fn next_line(&mut self) -> io::Result<Option<Line<'_>>> {
        self.line.clear();
        let most = self.max_line_bytes.saturating_add(UTF8_BOM.len() + b"\r\n".len() + 1);
        let read =
            (&mut self.input).take(most as u64).read_until(self.terminator, &mut self.line)?;
        if read == 0 {
            return Ok(None);
        }
        if read == most && self.line.last() != Some(&self.terminator) {
            self.input.skip_until(self.terminator)?;
        }
        self.number += 1;
        // Files joined by `cat` have marks at the start of later lines too.
        let mut bytes = self.line.strip_prefix(UTF8_BOM).unwrap_or(&self.line);
        for ending in [b"\n", b"\r"] {
            bytes = bytes.strip_suffix(ending).unwrap_or(bytes);
        }
        Ok(Some(Line { number: self.number, bytes, max_bytes: self.max_line_bytes }))
    }

    /// The number of lines read so far.
    pub fn lines_read(&self) -> u64 {
        self.number
    }
}

impl<'a> Line<'a> {
    /// Whether it has nothing but white space.
    pub fn is_blank(&self) -> bool {
        self.bytes.len() <= self.max_bytes && self.bytes.trim_ascii().is_empty()
    }

    /// Its text, or why it is not text.
    pub fn text(&self) -> io::Result<&'a str> {
        let invalid = |problem: String| io::Error::new(io::ErrorKind::InvalidData, problem);
        if self.bytes.len() > self.max_bytes {
            return Err(invalid(format!("the line is over the limit of {} bytes", self.max_bytes)));
        }
        if self.bytes.iter().take(2).any(|&byte| byte == 0) {
            return Err(invalid(
                "a NUL byte: this is binary, or UTF-16 with no byte order mark".into(),
            ));
        }
        str::from_utf8(self.bytes).map_err(|error| {
            invalid(format!("not valid UTF-8 at byte {}", error.valid_up_to() + 1))
        })
    }
}

impl fmt::Debug for Lines<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lines").field("lines_read", &self.number).finish_non_exhaustive()
    }
}

/// The first bytes of a stream, and the whole stream.
fn peek<'a>(
    mut input: Box<dyn Read + 'a>,
    count: usize,
) -> io::Result<(Vec<u8>, Box<dyn Read + 'a>)> {
    let mut head = Vec::new();
    (&mut input).take(count as u64).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(input))))
}

/// Turns UTF-16 into UTF-8. Where transcoders put U+FFFD, this puts a byte that is not UTF-8, so
/// that the line is reported and not silently changed.
struct Utf16<R> {
    input: R,
    unit: fn([u8; 2]) -> u16,
    undecoded: Vec<u8>,
    decoded: Cursor<Vec<u8>>,
}

impl<R: Read> Utf16<R> {
    const INVALID: u8 = 0xff;

    fn new(input: R, unit: fn([u8; 2]) -> u16) -> Self {
        Self { input, unit, undecoded: Vec::new(), decoded: Cursor::default() }
    }

    fn refill(&mut self) -> io::Result<()> {
        let is_last =
            (&mut self.input).take(BUFFER_BYTES as u64).read_to_end(&mut self.undecoded)?
                < BUFFER_BYTES;
        let (mut units, odd_byte) = self.undecoded.as_chunks();
        if let [complete @ .., last] = units
            && !is_last
            && (0xd800..0xdc00).contains(&(self.unit)(*last))
        {
            units = complete;
        }
        let mut decoded = Vec::new();
        for c in char::decode_utf16(units.iter().copied().map(self.unit)) {
            match c {
                Ok(c) => decoded.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes()),
                Err(_) => decoded.push(Self::INVALID),
            }
        }
        decoded.extend(odd_byte.iter().map(|_| Self::INVALID));
        self.undecoded.drain(..size_of_val(units) + odd_byte.len());
        self.decoded = Cursor::new(decoded);
        Ok(())
    }
}

impl<R: Read> Read for Utf16<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.decoded.fill_buf()?.is_empty() {
            self.refill()?;
        }
        self.decoded.read(buffer)
    }
}
