//! Compressing blocks and framing them, for each of the two files.

use crate::BlockHeader;
use crate::codec::{self, Payload};
use crate::limits::MAX_BLOCK_BYTES;
use crate::registry::PREAMBLE_BYTES;
use std::io::{self, Seek, Write};
use zstd::bulk::Compressor;
use zstd::zstd_safe::CParameter;

const ZSTD_LEVEL: i32 = 3;

struct Packer {
    compressor: Compressor<'static>,
    packed: Vec<u8>,
}

impl Packer {
    fn new() -> io::Result<Self> {
        let mut compressor = Compressor::new(ZSTD_LEVEL)?;
        // The format has no checksums of its own, and every zstd decoder checks these.
        compressor.set_parameter(CParameter::ChecksumFlag(true))?;
        Ok(Self { compressor, packed: Vec::new() })
    }

    fn pack(&mut self, raw: &[u8]) -> io::Result<&[u8]> {
        if raw.len() > MAX_BLOCK_BYTES {
            let problem =
                format!("a block of {} bytes is over the limit of {MAX_BLOCK_BYTES}", raw.len());
            return Err(io::Error::new(io::ErrorKind::InvalidInput, problem));
        }
        self.packed.clear();
        self.packed.reserve(zstd::zstd_safe::compress_bound(raw.len()));
        self.compressor.compress_to_buffer(raw, &mut self.packed)?;
        Ok(&self.packed)
    }
}

pub(super) struct DocsWriter<W> {
    out: W,
    packer: Packer,
    pub(super) offsets: Vec<u64>,
    pub(super) written: u64,
}

impl<W: Write> DocsWriter<W> {
    pub(super) fn new(out: W) -> io::Result<Self> {
        Ok(Self { out, packer: Packer::new()?, offsets: Vec::new(), written: 0 })
    }

    /// Writes `raw` as a block, and empties it.
    pub(super) fn block(&mut self, raw: &mut Vec<u8>) -> io::Result<()> {
        let packed = self.packer.pack(raw)?;
        let mut header = vec![codec::ZSTD];
        header.extend(
            [packed.len() as u64, raw.len() as u64, 0, 0].into_iter().flat_map(u64::to_le_bytes),
        );
        self.out.write_all(&header)?;
        self.out.write_all(packed)?;
        self.offsets.push(self.written);
        self.written += (header.len() + packed.len()) as u64;
        raw.clear();
        self.out.flush()
    }
}

pub(super) struct IndexWriter<W> {
    out: W,
    packer: Packer,
    headers: Vec<BlockHeader>,
    written: u64,
}

impl<W: Write + Seek> IndexWriter<W> {
    /// Starts a file with its info block, which is never compressed.
    pub(super) fn new(mut out: W, info: &[u8]) -> io::Result<Self> {
        out.write_all(&[0; PREAMBLE_BYTES as usize])?;
        out.write_all(info)?;
        let len = info.len() as u64;
        let payload =
            Payload { codec: codec::NONE, offset: PREAMBLE_BYTES, stored_len: len, raw_len: len };
        let headers = vec![BlockHeader { payload, ext1: 0, ext2: 0 }];
        Ok(Self { out, packer: Packer::new()?, headers, written: PREAMBLE_BYTES + len })
    }

    pub(super) fn next_block(&self) -> u32 {
        self.headers.len() as u32
    }

    /// Writes `raw` as a block, and empties it.
    pub(super) fn block(&mut self, raw: &mut Vec<u8>, ext1: u64, ext2: u64) -> io::Result<()> {
        let packed = self.packer.pack(raw)?;
        let (codec, stored) =
            if packed.len() < raw.len() { (codec::ZSTD, packed) } else { (codec::NONE, &raw[..]) };
        self.out.write_all(stored)?;
        let payload = Payload {
            codec,
            offset: self.written,
            stored_len: stored.len() as u64,
            raw_len: raw.len() as u64,
        };
        self.headers.push(BlockHeader { payload, ext1, ext2 });
        self.written += payload.stored_len;
        raw.clear();
        Ok(())
    }

    /// Writes what is left in `raw`, if anything, and then a separator.
    pub(super) fn end_section(&mut self, raw: &mut Vec<u8>) -> io::Result<()> {
        if !raw.is_empty() {
            self.block(raw, 0, 0)?;
        }
        self.headers.push(BlockHeader::default());
        Ok(())
    }

    pub(super) fn finish(mut self) -> io::Result<()> {
        let mut registry = Vec::new();
        self.headers.iter().for_each(|header| header.encode(&mut registry));
        self.out.write_all(&registry)?;
        self.out.rewind()?;
        self.out.write_all(
            [self.written, registry.len() as u64].map(u64::to_le_bytes).as_flattened(),
        )?;
        self.out.flush()
    }
}
