//! Decompression, with each thread reusing one context and one buffer.

use crate::buffer::{Buffer, Raw};
use crate::error::ensure;
use crate::limits::MAX_BLOCK_BYTES;
use crate::{Damage, ErrorKind, Source};
use std::borrow::Cow;
use std::cell::Cell;
use zstd::zstd_safe::{self, DCtx, DParameter, InBuffer, OutBuffer, ResetDirective, WriteBuf};

pub(crate) const NONE: u8 = 0;
pub(crate) const LZ4: u8 = 1;
pub(crate) const ZSTD: u8 = 2;

/// The most that one stored byte can stand for: a run-length byte, and a four-byte run block.
const LZ4_MAX_RATIO: u64 = 255;
const ZSTD_MAX_RATIO: u64 = (128 << 10) / 4;
/// A thread keeps a buffer up to this size, which covers ordinary index blocks.
const KEPT_BUFFER_BYTES: usize = 256 << 10;
/// zstd decompresses up to 128 KiB at a time, once it has all their stored bytes.
const STORED_BYTES_PER_STEP: usize = 4 << 10;

thread_local! {
    static CONTEXT: Cell<Option<DCtx<'static>>> = const { Cell::new(None) };
    static BUFFER: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

/// Where a block's bytes are, and how they are stored.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Payload {
    pub(crate) codec: u8,
    pub(crate) offset: u64,
    pub(crate) stored_len: u64,
    pub(crate) raw_len: u64,
}

impl Payload {
    pub(crate) fn read(self, source: &Source) -> Result<Raw<'_>, ErrorKind> {
        self.unpack(self.stored(source)?)
    }

    /// The raw bytes up to where they are `enough`, or a little more. A checksum is not checked.
    pub(crate) fn read_start(
        self,
        source: &Source,
        enough: impl Fn(&[u8]) -> bool,
    ) -> Result<Raw<'_>, ErrorKind> {
        let stored = self.stored(source)?;
        if self.codec != ZSTD || !self.check_frame(&stored)? {
            return self.unpack(stored);
        }
        let mut raw = Buffer::new(self.raw_len as usize);
        let written = with_context(|context| {
            context.set_parameter(DParameter::StableOutBuffer(true))?;
            context.set_parameter(DParameter::ForceIgnoreChecksum(true))?;
            let mut output = OutBuffer::around(&mut *raw);
            for step in stored.chunks(STORED_BYTES_PER_STEP) {
                context.decompress_stream(&mut output, &mut InBuffer::around(step))?;
                if enough(&output.as_slice()[..output.pos()]) {
                    break;
                }
            }
            Ok(output.pos())
        })?;
        raw.truncate(written);
        Ok(Raw::Owned(raw))
    }

    pub(crate) fn has_checksum(self, source: &Source) -> Result<bool, ErrorKind> {
        /// In the byte after the magic number (RFC 8878, 3.1.1.1.1).
        const CHECKSUM_FLAG: u8 = 1 << 2;
        if self.codec != ZSTD {
            return Ok(false);
        }
        Ok(source.read(self.offset, 5)?[4] & CHECKSUM_FLAG != 0)
    }

    /// Decodes the raw bytes without allocating for them.
    pub(crate) fn decode<T>(
        self,
        source: &Source,
        decode: impl FnOnce(&[u8]) -> Result<T, Damage>,
    ) -> Result<T, ErrorKind> {
        let stored = self.stored(source)?;
        if self.codec == NONE {
            return Ok(decode(&stored)?);
        }
        let mut raw = BUFFER.try_with(Cell::take).unwrap_or_default();
        let decoded = self.decompress_to_vec(&stored, &mut raw).and_then(|()| decode(&raw));
        if raw.capacity() <= KEPT_BUFFER_BYTES {
            // Fails only while the thread is ending.
            let _ = BUFFER.try_with(|buffer| buffer.set(raw));
        }
        Ok(decoded?)
    }

    pub(crate) fn stored(self, source: &Source) -> Result<Cow<'_, [u8]>, ErrorKind> {
        let Self { codec, stored_len, raw_len, .. } = self;
        let largest = raw_len.max(stored_len);
        ensure!(
            largest <= MAX_BLOCK_BYTES as u64,
            "a block of {largest} bytes is over the limit of {MAX_BLOCK_BYTES}"
        );
        let possible = match codec {
            NONE => raw_len == stored_len,
            LZ4 => raw_len <= stored_len * LZ4_MAX_RATIO,
            ZSTD => raw_len <= stored_len * ZSTD_MAX_RATIO,
            _ => return Err(Damage::new(format!("unknown codec {codec}")).into()),
        };
        ensure!(possible, "{stored_len} stored bytes cannot hold {raw_len} raw ones");
        source.read(self.offset, stored_len)
    }

    pub(crate) fn unpack(self, stored: Cow<'_, [u8]>) -> Result<Raw<'_>, ErrorKind> {
        match (self.codec, stored) {
            (NONE, Cow::Borrowed(bytes)) => Ok(Raw::Borrowed(bytes)),
            (NONE, Cow::Owned(bytes)) => Ok(Raw::Owned(bytes.into())),
            (codec, stored) => {
                if codec == ZSTD {
                    self.check_frame(&stored)?;
                }
                let mut raw = Buffer::new(self.raw_len as usize);
                self.decompress(&stored, &mut raw)?;
                Ok(Raw::Owned(raw))
            }
        }
    }

    fn decompress_to_vec(self, stored: &[u8], raw: &mut Vec<u8>) -> Result<(), Damage> {
        raw.clear();
        if self.codec == LZ4 {
            raw.resize(self.raw_len as usize, 0);
            return self.decompress(stored, raw);
        }
        self.check_frame(stored)?;
        raw.reserve_exact(self.raw_len as usize);
        self.decompress_zstd(stored, raw)
    }

    fn decompress(self, stored: &[u8], raw: &mut [u8]) -> Result<(), Damage> {
        if self.codec == ZSTD {
            return self.decompress_zstd(stored, raw);
        }
        let written = lz4_flex::block::decompress_into(stored, raw);
        self.check_len(written.map_err(|error| Damage::new(format!("LZ4: {error}")))?)
    }

    fn decompress_zstd(
        self,
        stored: &[u8],
        raw: &mut (impl WriteBuf + ?Sized),
    ) -> Result<(), Damage> {
        self.check_len(with_context(|context| context.decompress(raw, stored))?)
    }

    /// Says whether the bytes are one zstd frame that declares its size, which is then the right one.
    fn check_frame(self, stored: &[u8]) -> Result<bool, Damage> {
        let is_one_frame = zstd_safe::find_frame_compressed_size(stored) == Ok(stored.len());
        let declared = zstd_safe::get_frame_content_size(stored)
            .map_err(|_| Damage::new("zstd: no frame header"))?;
        let Some(declared) = declared else { return Ok(false) };
        if !is_one_frame {
            return Ok(false);
        }
        let expected = self.raw_len;
        ensure!(
            declared == expected,
            "the header gives {expected} raw bytes, and the zstd frame {declared}"
        );
        Ok(true)
    }

    fn check_len(self, written: usize) -> Result<(), Damage> {
        let expected = self.raw_len;
        ensure!(
            written as u64 == expected,
            "the header gives {expected} raw bytes, and there are {written}"
        );
        Ok(())
    }
}

fn with_context(
    work: impl FnOnce(&mut DCtx<'_>) -> zstd_safe::SafeResult,
) -> Result<usize, Damage> {
    let mut context = CONTEXT.try_with(Cell::take).ok().flatten().unwrap_or_default();
    let written = work(&mut context);
    if context.reset(ResetDirective::SessionAndParameters).is_ok() {
        let _ = CONTEXT.try_with(|kept| kept.set(Some(context)));
    }
    written.map_err(|code| Damage::new(format!("zstd: {}", zstd_safe::get_error_name(code))))
}
