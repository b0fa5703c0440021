//! Decompression, with each thread reusing one context and one buffer.

use crate::error::ensure;
use crate::limits::MAX_BLOCK_BYTES;
use crate::{Damage, ErrorKind, Source};
use std::borrow::Cow;
use std::cell::Cell;
use zstd::zstd_safe::{self, DCtx};

pub(crate) const NONE: u8 = 0;
const LZ4: u8 = 1;
pub(crate) const ZSTD: u8 = 2;

/// The most that one stored byte can stand for: a run-length byte, and a four-byte run block.
const LZ4_MAX_RATIO: u64 = 255;
const ZSTD_MAX_RATIO: u64 = (128 << 10) / 4;
/// A thread keeps a buffer up to this size, which covers ordinary index blocks.
const KEPT_BUFFER_BYTES: usize = 256 << 10;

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
    /// The raw bytes, borrowed from the map if they are not compressed.
    pub(crate) fn read(self, source: &Source) -> Result<Cow<'_, [u8]>, ErrorKind> {
        let stored = self.stored(source)?;
        if self.codec == NONE {
            return Ok(stored);
        }
        let mut raw = Vec::new();
        self.decompress(&stored, &mut raw)?;
        Ok(Cow::Owned(raw))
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
        let decoded = self.decompress(&stored, &mut raw).and_then(|()| decode(&raw));
        if raw.capacity() <= KEPT_BUFFER_BYTES {
            // Fails only while the thread is ending.
            let _ = BUFFER.try_with(|buffer| buffer.set(raw));
        }
        Ok(decoded?)
    }

    fn stored(self, source: &Source) -> Result<Cow<'_, [u8]>, ErrorKind> {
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

    fn decompress(self, stored: &[u8], raw: &mut Vec<u8>) -> Result<(), Damage> {
        let expected = self.raw_len as usize;
        raw.clear();
        let written = if self.codec == LZ4 {
            raw.resize(expected, 0);
            lz4_flex::block::decompress_into(stored, raw)
                .map_err(|error| Damage::new(format!("LZ4: {error}")))?
        } else {
            let is_one_frame = zstd_safe::find_frame_compressed_size(stored) == Ok(stored.len());
            let declared = zstd_safe::get_frame_content_size(stored)
                .map_err(|_| Damage::new("zstd: no frame header"))?;
            if let Some(declared) = declared.filter(|_| is_one_frame) {
                ensure!(
                    declared == self.raw_len,
                    "the header gives {expected} raw bytes, and the zstd frame {declared}"
                );
            }
            raw.reserve_exact(expected);
            let mut context = CONTEXT.try_with(Cell::take).ok().flatten().unwrap_or_default();
            let written = context.decompress(raw, stored);
            let _ = CONTEXT.try_with(|kept| kept.set(Some(context)));
            written
                .map_err(|code| Damage::new(format!("zstd: {}", zstd_safe::get_error_name(code))))?
        };
        ensure!(
            written == expected,
            "the header gives {expected} raw bytes, and there are {written}"
        );
        Ok(())
    }
}
