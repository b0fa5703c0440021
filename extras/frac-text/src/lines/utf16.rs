//! UTF-16, read as UTF-8.

use super::BUFFER_BYTES;
use std::io::{self, BufRead, Cursor, Read};

/// Turns UTF-16 into UTF-8. Where transcoders put U+FFFD, this puts a byte that is not UTF-8, so
/// that the line is reported and not silently changed.
pub(super) struct Utf16<R> {
    input: R,
    unit: fn([u8; 2]) -> u16,
    undecoded: Vec<u8>,
    decoded: Cursor<Vec<u8>>,
    /// Reported after the text that came before it.
    failure: Option<io::Error>,
}

impl<R: Read> Utf16<R> {
    const INVALID: u8 = 0xff;

    pub(super) fn new(input: R, unit: fn([u8; 2]) -> u16) -> Self {
        Self { input, unit, undecoded: Vec::new(), decoded: Cursor::default(), failure: None }
    }

    fn refill(&mut self) {
        let is_last =
            match (&mut self.input).take(BUFFER_BYTES as u64).read_to_end(&mut self.undecoded) {
                Ok(read) => read < BUFFER_BYTES,
                Err(error) => {
                    self.failure = Some(error);
                    true
                }
            };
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
    }
}

impl<R: Read> Read for Utf16<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.decoded.fill_buf()?.is_empty() && self.failure.is_none() {
            self.refill();
        }
        if self.decoded.fill_buf()?.is_empty() {
            return self.failure.take().map_or(Ok(0), Err);
        }
        self.decoded.read(buffer)
    }
}
