//! Little-endian integers and length-prefixed strings, read with bounds checks.

use crate::Damage;
use crate::error::ensure;

pub(crate) struct Input<'a> {
    rest: &'a [u8],
    len: usize,
}

impl<'a> Input<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, len: bytes.len() }
    }

    pub(crate) fn rest(&self) -> &'a [u8] {
        self.rest
    }

    /// For a decoder that takes its bytes off the front.
    pub(crate) fn rest_mut(&mut self) -> &mut &'a [u8] {
        &mut self.rest
    }

    /// Fails if any bytes are left.
    pub(crate) fn finish(self) -> Result<(), Damage> {
        ensure!(self.is_empty(), "{} bytes are left over", self.rest.len());
        Ok(())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    #[inline]
    pub(crate) fn take(&mut self, count: usize) -> Result<&'a [u8], Damage> {
        self.rest.split_off(..count).ok_or_else(|| self.too_short(count))
    }

    #[inline]
    fn array<const N: usize>(&mut self) -> Result<[u8; N], Damage> {
        let (first, rest) = self.rest.split_first_chunk().ok_or_else(|| self.too_short(N))?;
        self.rest = rest;
        Ok(*first)
    }

    pub(crate) fn u8(&mut self) -> Result<u8, Damage> {
        self.array().map(u8::from_le_bytes)
    }

    pub(crate) fn u16(&mut self) -> Result<u16, Damage> {
        self.array().map(u16::from_le_bytes)
    }

    #[inline]
    pub(crate) fn u32(&mut self) -> Result<u32, Damage> {
        self.array().map(u32::from_le_bytes)
    }

    pub(crate) fn u64(&mut self) -> Result<u64, Damage> {
        self.array().map(u64::from_le_bytes)
    }

    pub(crate) fn string(&mut self) -> Result<&'a [u8], Damage> {
        let len = self.u32()?;
        self.take(len as usize)
    }

    #[cold]
    fn too_short(&self, wanted: usize) -> Damage {
        let left = self.rest.len();
        Damage::new(format!(
            "{wanted} bytes are needed at offset {}, and {left} remain",
            self.len - left
        ))
    }
}

pub(crate) fn put_u32(out: &mut Vec<u8>, value: u32) {
    out.extend_from_slice(&value.to_le_bytes());
}

pub(crate) fn put_string(out: &mut Vec<u8>, string: &[u8]) {
    put_u32(out, string.len() as u32);
    out.extend_from_slice(string);
}
