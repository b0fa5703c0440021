//! Telling a compressed stream by its first bytes, and opening it.

use super::{BUFFER_BYTES, Stream, peek};
use flate2::bufread::GzDecoder;
use std::io::{self, BufRead, BufReader, Read};

/// Enough to reach the mark of a tar archive.
const HEAD_BYTES: usize = 263;
/// Log rotation sometimes compresses a file again.
const MAX_LAYERS: usize = 4;

/// The content of a stream that may be compressed.
pub(super) fn decompress(mut input: Stream<'_>) -> io::Result<Stream<'_>> {
    for _ in 0..=MAX_LAYERS {
        let head;
        (head, input) = peek(input, HEAD_BYTES)?;
        input = match head[..] {
            [0x1f, 0x8b, ..] => Box::new(Gzip::new(input)),
            // A frame, or the skippable one with which parallel compressors begin.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                Box::new(Zstd(zstd::Decoder::new(input)?))
            }
            _ => return unsupported(&head).map_or(Ok(input), Err),
        };
    }
    Err(io::Error::new(io::ErrorKind::InvalidData, "it is compressed too many times over"))
}

fn unsupported(head: &[u8]) -> Option<io::Error> {
    let (format, command) = match head {
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => ("xz", "xz -dc"),
        [b'B', b'Z', b'h', _, 0x31, 0x41, 0x59, 0x26, ..]
        | [b'B', b'Z', b'h', _, 0x17, 0x72, 0x45, 0x38, ..] => ("bzip2", "bzip2 -dc"),
        [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => ("zip", "unzip -p"),
        [0x04, 0x22, 0x4d, 0x18, ..] => ("lz4", "lz4 -dc"),
        [b'7', b'z', 0xbc, 0xaf, ..] => ("7z", "7z e -so"),
        // Its first member's name is padded with NULs, which tells it from text.
        _ if head.contains(&0) && head.get(257..262) == Some(b"ustar") => ("tar", "tar -xOf"),
        _ => return None,
    };
    let problem =
        format!("it is in the {format} format, which is not read; unpack it with `{command}`");
    Some(io::Error::new(io::ErrorKind::InvalidData, problem))
}

/// The decoder refuses a window over 128 MiB, in words that name neither cause nor cure.
struct Zstd<'a>(zstd::Decoder<'static, BufReader<Stream<'a>>>);

impl Read for Zstd<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| {
            // The crate's error has only the library's text, and not its code.
            if !error.to_string().contains("too much memory") {
                return error;
            }
            let problem = "its zstd window is over 128 MiB; unpack it with `zstd -dc --long=31`";
            io::Error::new(io::ErrorKind::InvalidData, problem)
        })
    }
}

/// Gzip members one after another. Like `gzip`, it passes over the zeros that pad one to a block.
struct Gzip<'a> {
    /// `None` after the last.
    member: Option<GzDecoder<BufReader<Stream<'a>>>>,
}

impl<'a> Gzip<'a> {
    fn new(input: Stream<'a>) -> Self {
        Self { member: Some(GzDecoder::new(BufReader::with_capacity(BUFFER_BYTES, input))) }
    }
}

impl Read for Gzip<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.member {
            let read = member.read(buffer)?;
            if read > 0 || buffer.is_empty() {
                return Ok(read);
            }
            super::skip_nuls(member.get_mut(), usize::MAX)?;
            self.member = match member.get_mut().fill_buf()?.first() {
                None => None,
                Some(0x1f) => self.member.take().map(|done| GzDecoder::new(done.into_inner())),
                Some(_) => {
                    let problem = "something other than gzip follows the end of the gzip data";
                    return Err(io::Error::new(io::ErrorKind::InvalidData, problem));
                }
            };
        }
        Ok(0)
    }
}
