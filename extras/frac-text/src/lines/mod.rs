//! The lines of a text file, however it was saved.

mod compression;
mod utf16;

use std::fmt;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use utf16::Utf16;

pub(crate) const BUFFER_BYTES: usize = 64 << 10;
pub(crate) const UTF8_BOM: &[u8] = b"\xef\xbb\xbf";

pub(crate) type Stream<'a> = Box<dyn Read + 'a>;

/// Reads plain, gzip or zstd text, in UTF-8 or in UTF-16 with a byte order mark. Other archives
/// are refused by name.
///
/// Lines end in LF, CRLF, or the end of the file; in a file with no LF at its start, CR ends them
/// too. NUL bytes before a line are skipped. Compressed data that is cut short gives its whole
/// lines, and then an error of the kind `UnexpectedEof`.
///
/// ```
/// let mut lines = frac_text::Lines::new(&b"\xef\xbb\xbfone\r\n\0\0two"[..], 1024)?;
/// assert_eq!(lines.next_line()?.unwrap().text()?, "one");
/// assert_eq!(lines.next_line()?.unwrap().text()?, "two");
/// assert!(lines.next_line()?.is_none());
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct Lines<'a> {
    input: Box<dyn BufRead + 'a>,
    line: Vec<u8>,
    number: u64,
    max_line_bytes: usize,
    max_nul_bytes: usize,
    terminator: u8,
    /// What passed a limit is skipped only on the next call, since it may never end.
    excess: Option<Excess>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Excess {
    Text,
    Nuls,
}

/// A line, without its ending or a byte order mark.
///
/// ```
/// let mut lines = frac_text::Lines::new(&b"caf\xe9\n"[..], 1024)?; // Latin-1
/// let line = lines.next_line()?.unwrap();
/// assert!(line.text().is_err());
/// assert_eq!((line.number, line.bytes()?), (1, &b"caf\xe9"[..]));
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Line<'a> {
    /// From 1.
    pub number: u64,
    bytes: &'a [u8],
    max_bytes: usize,
    excess: Option<Excess>,
}

impl<'a> Lines<'a> {
    /// Longer lines than `max_line_bytes` are passed over without being held in memory, and their
    /// [`Line::text`] is an error. So is a longer run of NULs, after which its line comes as usual.
    ///
    /// # Errors
    /// If the start of the input cannot be read or decompressed, or it is an archive of another kind.
    pub fn new(input: impl Read + 'a, max_line_bytes: usize) -> io::Result<Self> {
        let (head, input) = peek(decode(input)?, BUFFER_BYTES)?;
        let ends_in_cr = !head.contains(&b'\n')
            && head.split_last().is_some_and(|(_, start)| start.contains(&b'\r'));
        Ok(Self {
            input: Box::new(BufReader::with_capacity(BUFFER_BYTES, input)),
            line: Vec::new(),
            number: 0,
            max_line_bytes,
            max_nul_bytes: max_line_bytes,
            terminator: if ends_in_cr { b'\r' } else { b'\n' },
            excess: None,
        })
    }

    /// Skips any number of NULs before a line, which suits an input that is known to end. A log
    /// that was truncated under its writer starts with as many of them as it had bytes.
    #[must_use]
    pub fn with_unlimited_nuls(self) -> Self {
        Self { max_nul_bytes: usize::MAX, ..self }
    }

    /// The next line, blank or not.
    ///
    /// # Errors
    /// If the input cannot be read or decompressed. The kind is `UnexpectedEof` if it is cut short.
    pub fn next_line(&mut self) -> io::Result<Option<Line<'_>>> {
        match self.excess.take() {
            Some(Excess::Text) => _ = self.input.skip_until(self.terminator)?,
            Some(Excess::Nuls) => _ = skip_nuls(&mut self.input, usize::MAX)?,
            None => {}
        }
        let (number, max_bytes) = (self.number + 1, self.max_line_bytes);
        if !skip_nuls(&mut self.input, self.max_nul_bytes)? {
            self.excess = Some(Excess::Nuls);
            return Ok(Some(Line { number, bytes: &[], max_bytes, excess: self.excess }));
        }
        self.line.clear();
        let most = max_bytes.saturating_add(UTF8_BOM.len() + b"\r\n".len() + 1);
        let read =
            (&mut self.input).take(most as u64).read_until(self.terminator, &mut self.line)?;
        if read == 0 {
            return Ok(None);
        }
        if read == most && self.line.last() != Some(&self.terminator) {
            self.excess = Some(Excess::Text);
        }
        self.number = number;
        // Files joined by `cat` have marks at the start of later lines too.
        let mut bytes = self.line.strip_prefix(UTF8_BOM).unwrap_or(&self.line);
        for ending in [b"\n", b"\r"] {
            bytes = bytes.strip_suffix(ending).unwrap_or(bytes);
        }
        let excess = (bytes.len() > max_bytes).then_some(Excess::Text);
        Ok(Some(Line { number, bytes, max_bytes, excess }))
    }

    /// The number of lines read so far.
    pub fn lines_read(&self) -> u64 {
        self.number
    }
}

impl<'a> Line<'a> {
    /// Whether it has nothing but white space.
    pub fn is_blank(&self) -> bool {
        self.excess.is_none() && self.bytes.trim_ascii().is_empty()
    }

    /// Its text.
    ///
    /// # Errors
    /// If it is not UTF-8, or [`Self::bytes`] fails.
    pub fn text(&self) -> io::Result<&'a str> {
        str::from_utf8(self.bytes()?).map_err(|error| {
            invalid(format!("not valid UTF-8 at byte {}", error.valid_up_to() + 1))
        })
    }

    /// Its bytes.
    ///
    /// # Errors
    /// If it is too long, stands for too long a run of NULs, or looks binary.
    pub fn bytes(&self) -> io::Result<&'a [u8]> {
        let limit = self.max_bytes;
        let problem = match self.excess {
            Some(Excess::Text) => format!("the line is over the limit of {limit} bytes"),
            Some(Excess::Nuls) => format!("a run of NUL bytes is over the limit of {limit} bytes"),
            None if self.bytes.iter().take(2).any(|&byte| byte == 0) => {
                "a NUL byte: this is binary, or UTF-16 with no byte order mark".to_owned()
            }
            None => return Ok(self.bytes),
        };
        Err(invalid(problem))
    }
}

impl fmt::Debug for Lines<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lines").field("lines_read", &self.number).finish_non_exhaustive()
    }
}

/// A file's text, unpacked and in UTF-8.
pub(crate) fn decode<'a>(input: impl Read + 'a) -> io::Result<Stream<'a>> {
    let (head, input) = peek(compression::decompress(Box::new(input))?, 2)?;
    Ok(match head[..] {
        [0xff, 0xfe] => Box::new(Utf16::new(input, u16::from_le_bytes)),
        [0xfe, 0xff] => Box::new(Utf16::new(input, u16::from_be_bytes)),
        _ => input,
    })
}

fn invalid(problem: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, problem)
}

/// False if it gave up, after more than `most` of them.
fn skip_nuls(input: &mut impl BufRead, most: usize) -> io::Result<bool> {
    let mut skipped = 0usize;
    while skipped <= most {
        let nuls = match input.fill_buf() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            buffer => buffer?.iter().take_while(|&&byte| byte == 0).count(),
        };
        if nuls == 0 {
            return Ok(true);
        }
        input.consume(nuls);
        skipped = skipped.saturating_add(nuls);
    }
    Ok(false)
}

/// The first bytes of a stream, and the whole stream. An error after the first byte keeps its place.
fn peek(mut input: Stream<'_>, count: usize) -> io::Result<(Vec<u8>, Stream<'_>)> {
    let mut head = Vec::new();
    match (&mut input).take(count as u64).read_to_end(&mut head) {
        Ok(_) => {}
        Err(error) if head.is_empty() => return Err(error),
        Err(error) => input = Box::new(Failed(error)),
    }
    Ok((head.clone(), Box::new(Cursor::new(head).chain(input))))
}

/// The rest of a stream that has failed.
struct Failed(io::Error);

impl Read for Failed {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::Error::new(self.0.kind(), self.0.to_string()))
    }
}
