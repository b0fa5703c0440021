//! Finding the blocks of a `.meta` or `.wal` file, which several threads of seq-db write at once.
//!
//! Each thread reserves its range first, so a finished block may follow a gap of zeros. Whatever is
//! not a block is stepped over, and is damage unless it is zeros or the start of a last block.

use super::record;
use crate::buffer::Raw;
use crate::bytes::Input;
use crate::codec::{self, Payload};
use crate::error::ensure;
use crate::limits::MAX_BLOCK_BYTES;
use crate::{Damage, ErrorKind, Source, docs_file};
use std::borrow::Cow;

const WAL_MAGIC: u32 = u32::MAX;
const WAL_PREAMBLE_BYTES: u64 = 5;
const WAL_ALIGNMENT: u64 = 64;
const WAL_HEADER_BYTES: usize = 27;
/// A header's first two bytes: its mark and its version.
const WAL_BLOCK_START: [u8; 2] = [101, 1];
/// A `.meta` header, and enough of its payload to recognize that.
const PROBE_BYTES: u64 = docs_file::HEADER_BYTES + 6;
const WINDOW_BYTES: u64 = 16 << 10;

/// One block of a log.
pub(super) struct Bulk {
    pub(super) log_offset: u64,
    /// Where the block of its documents starts in `.docs`.
    pub(super) docs_offset: u64,
    pub(super) records: Raw<'static>,
}

pub(super) struct Log<'a> {
    source: &'a Source,
    is_wal: bool,
    next: u64,
    /// Some bytes and their offset, so that stepping over a gap takes few reads.
    window: (u64, Cow<'a, [u8]>),
}

struct Header {
    payload: Payload,
    docs_offset: u64,
    checksum: Option<u32>,
}

impl<'a> Log<'a> {
    pub(super) fn open(source: &'a Source) -> Result<Self, ErrorKind> {
        let is_wal = source.path().extension().is_some_and(|extension| extension == "wal");
        if is_wal && source.size() >= WAL_PREAMBLE_BYTES {
            let preamble = source.read(0, WAL_PREAMBLE_BYTES)?;
            let mut input = Input::new(&preamble);
            let (magic, version) = (input.u32()?, input.u8()?);
            ensure!(magic == WAL_MAGIC, "the log does not start with {WAL_MAGIC:#X}");
            ensure!(version <= 1, "a log of version {version}, where 0 or 1 is expected");
        }
        let next = if is_wal { WAL_ALIGNMENT } else { 0 };
        Ok(Self { source, is_wal, next, window: (0, Cow::Borrowed(&[])) })
    }

    /// After damage, the next call goes on beyond it.
    pub(super) fn next(&mut self) -> Result<Option<Bulk>, ErrorKind> {
        let (size, step) = (self.source.size(), if self.is_wal { WAL_ALIGNMENT } else { 1 });
        // The first bytes that are neither zeros nor a block, and whether they may be a cut one.
        let mut stray: Option<(u64, bool)> = None;
        while self.next < size {
            let (at, is_wal) = (self.next, self.is_wal);
            let bytes = self.probe(at)?;
            let header = if is_wal { wal_header(bytes, at) } else { meta_header(bytes, at) };
            let is_zeros = bytes.iter().take(step as usize).all(|&byte| byte == 0);
            match header {
                Some(header) if header.end() <= size => {
                    // What came before is reported first, and this block is found again.
                    if let Some((start, _)) = stray {
                        return Err(no_block(start, at).into());
                    }
                    self.next = header.end().next_multiple_of(step);
                    return self.read(at, &header).map(Some);
                }
                Some(_) => stray = stray.or(Some((at, true))),
                None if is_zeros => {}
                None => stray = stray.or(Some((at, size - at < PROBE_BYTES))),
            }
            self.next += step;
        }
        match stray {
            Some((start, false)) => Err(no_block(start, size).into()),
            Some((_, true)) | None => Ok(None),
        }
    }

    fn probe(&mut self, at: u64) -> Result<&[u8], ErrorKind> {
        let left = self.source.size() - at;
        let len = PROBE_BYTES.min(left);
        if at + len > self.window.0 + self.window.1.len() as u64 {
            self.window = (at, self.source.read(at, WINDOW_BYTES.min(left))?);
        }
        Ok(&self.window.1[(at - self.window.0) as usize..][..len as usize])
    }

    fn read(&self, at: u64, header: &Header) -> Result<Bulk, ErrorKind> {
        let read = || {
            let stored = header.payload.stored(self.source)?;
            ensure!(
                header.checksum.is_none_or(|checksum| checksum == crc32fast::hash(&stored)),
                "it does not match its checksum"
            );
            header.payload.unpack(stored)
        };
        let records = read().map_err(|error| match error {
            ErrorKind::Damaged(damage) => {
                Damage::new(format!("the bulk at offset {at}: {damage}")).into()
            }
            other => other,
        })?;
        Ok(Bulk { log_offset: at, docs_offset: header.docs_offset, records: records.into_owned() })
    }
}

impl Header {
    fn end(&self) -> u64 {
        self.payload.offset + self.payload.stored_len
    }
}

fn no_block(start: u64, end: u64) -> Damage {
    Damage::new(format!("no bulk can be read from offset {start} to {end}"))
}

fn wal_header(bytes: &[u8], at: u64) -> Option<Header> {
    let (fields, checksum) = bytes.get(..WAL_HEADER_BYTES)?.split_last_chunk()?;
    let mut input = Input::new(fields.strip_prefix(&WAL_BLOCK_START)?);
    if crc32fast::hash(fields) != u32::from_le_bytes(*checksum) {
        return None;
    }
    let (codec, stored_len, raw_len) = (input.u8().ok()?, input.u32().ok()?, input.u32().ok()?);
    let offset = at + WAL_HEADER_BYTES as u64;
    let payload = Payload { codec, offset, stored_len: stored_len.into(), raw_len: raw_len.into() };
    Some(Header { payload, checksum: Some(input.u32().ok()?), docs_offset: input.u64().ok()? })
}

/// With no mark and no checksum, a header is known by sensible lengths and by how its payload starts.
fn meta_header(bytes: &[u8], at: u64) -> Option<Header> {
    const ZSTD_MAGIC: [u8; 4] = 0xFD2F_B528_u32.to_le_bytes();
    let (fields, start) = bytes.split_at_checked(docs_file::HEADER_BYTES as usize)?;
    let (&codec, numbers) = fields.split_first()?;
    let &[stored_len, raw_len, docs_len, docs_offset] = numbers.as_chunks().0 else { return None };
    let lengths @ [stored_len, raw_len, _] =
        [stored_len, raw_len, docs_len].map(u64::from_le_bytes);
    let starts_right = match codec {
        codec::NONE => {
            stored_len == raw_len && start.get(4..) == Some(&record::MAGIC.to_le_bytes())
        }
        codec::LZ4 => true,
        codec::ZSTD => start.starts_with(&ZSTD_MAGIC),
        _ => false,
    };
    let are_sensible = lengths.iter().all(|len| (1..=MAX_BLOCK_BYTES as u64).contains(len));
    let payload = Payload { codec, offset: at + docs_file::HEADER_BYTES, stored_len, raw_len };
    let docs_offset = u64::from_le_bytes(docs_offset);
    (starts_right && are_sensible).then_some(Header { payload, docs_offset, checksum: None })
}
