//! A block's header, and the list of them that ends a file.

use crate::bytes::Input;
use crate::codec::Payload;
use crate::error::ensure;
use crate::limits::MAX_BLOCK_BYTES;
use crate::{ErrorKind, Source};

const HEADER_BYTES: usize = 33;
pub(crate) const PREAMBLE_BYTES: u64 = 16;

/// One entry of the registry.
#[derive(Clone, Copy, Debug, Default)]
pub struct BlockHeader {
    pub(crate) payload: Payload,
    pub(crate) ext1: u64,
    pub(crate) ext2: u64,
}

impl BlockHeader {
    /// Its size in the file.
    pub fn stored_bytes(&self) -> u64 {
        self.payload.stored_len
    }

    /// Its size when decompressed.
    pub fn raw_bytes(&self) -> u64 {
        self.payload.raw_len
    }

    /// Stands for a file that is one uncompressed block, with no registry.
    pub(crate) fn whole_file(source: &Source) -> Self {
        let len = source.size();
        let payload = Payload { stored_len: len, raw_len: len, ..Payload::default() };
        Self { payload, ..Self::default() }
    }

    pub(crate) fn first_of(source: &Source) -> Result<Self, ErrorKind> {
        let bytes = source.read(locate(source)?.0, HEADER_BYTES as u64)?;
        Self::decode(&bytes)
    }

    pub(super) fn all_of(source: &Source) -> Result<Vec<Self>, ErrorKind> {
        let (offset, len) = locate(source)?;
        let bytes = source.read(offset, len)?;
        let mut headers = Vec::with_capacity(bytes.len() / HEADER_BYTES);
        for header in bytes.as_chunks::<HEADER_BYTES>().0 {
            headers.push(Self::decode(header)?);
        }
        Ok(headers)
    }

    pub(super) fn is_separator(&self) -> bool {
        self.stored_bytes() == 0
    }

    #[inline]
    fn decode(bytes: &[u8]) -> Result<Self, ErrorKind> {
        let mut input = Input::new(bytes);
        let (codec, stored_len, raw_len) = (input.u8()?, input.u32()?.into(), input.u32()?.into());
        let (ext1, ext2, offset) = (input.u64()?, input.u64()?, input.u64()?);
        Ok(Self { payload: Payload { codec, offset, stored_len, raw_len }, ext1, ext2 })
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        let Payload { codec, offset, stored_len, raw_len } = self.payload;
        out.push(codec);
        out.extend([stored_len as u32, raw_len as u32].into_iter().flat_map(u32::to_le_bytes));
        out.extend([self.ext1, self.ext2, offset].into_iter().flat_map(u64::to_le_bytes));
    }
}

/// The registry's offset and length.
fn locate(source: &Source) -> Result<(u64, u64), ErrorKind> {
    let preamble = source.read(0, PREAMBLE_BYTES)?;
    let mut input = Input::new(&preamble);
    let (offset, len) = (input.u64()?, input.u64()?);
    let plausible =
        len > 0 && len <= MAX_BLOCK_BYTES as u64 && len.is_multiple_of(HEADER_BYTES as u64);
    ensure!(plausible, "a registry cannot be {len} bytes long");
    let fits = offset.checked_add(len).is_some_and(|end| end <= source.size());
    ensure!(
        fits,
        "the registry, {len} bytes at offset {offset}, passes the end of the file, at {}",
        source.size()
    );
    Ok((offset, len))
}
