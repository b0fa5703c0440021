//! What a log says of one document, or of one nested part of it.

use crate::bytes::Input;
use crate::error::ensure;
use crate::{Damage, Id, Mid, Rid, Version};

pub(super) const MAGIC: u16 = 0x3F7C;

pub(super) struct Record<'a> {
    pub(super) id: Id,
    /// The first format that keeps times as precisely as this record does.
    pub(super) version: Version,
    /// Zero for a nested part.
    pub(super) document_len: u32,
    /// A field and a value for each, which have been checked.
    tokens: &'a [u8],
}

impl<'a> Record<'a> {
    /// The records of one bulk, in the order of its documents.
    pub(super) fn parse_all(raw: &'a [u8]) -> Result<Vec<Self>, Damage> {
        let (mut input, mut records) = (Input::new(raw), Vec::<Self>::new());
        while !input.is_empty() {
            let record = Self::parse(input.string()?)?;
            ensure!(
                !record.is_nested() || records.last().is_some_and(|last| last.id == record.id),
                "a nested part does not follow its document"
            );
            records.push(record);
        }
        Ok(records)
    }

    fn parse(bytes: &'a [u8]) -> Result<Self, Damage> {
        let mut input = Input::new(bytes);
        ensure!(input.u16()? == MAGIC, "a record does not start with {MAGIC:#X}");
        let version = match input.u16()? {
            1 => Version::V1,
            2 => Version::V2,
            other => return Err(Damage::new(format!("a record has the unknown version {other}"))),
        };
        let (time, rid, document_len) = (input.u64()?, Rid(input.u64()?), input.u32()?);
        let mid = Mid(time.saturating_mul(version.nanos_per_mid()));
        ensure!(mid < Mid::MAX, "the time {time} is after the year 2554");
        let (count, tokens) = (input.u32()?, input.rest());
        for _ in 0..2 * u64::from(count) {
            input.string()?;
        }
        input.finish()?;
        Ok(Self { id: Id { mid, rid }, version, document_len, tokens })
    }

    pub(super) fn is_nested(&self) -> bool {
        self.document_len == 0
    }

    /// What its document takes in the bulk's block, with its length.
    pub(super) fn bytes_in_block(&self) -> u64 {
        if self.is_nested() { 0 } else { 4 + u64::from(self.document_len) }
    }

    /// Each field and value.
    pub(super) fn tokens(&self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        let mut input = Input::new(self.tokens);
        std::iter::from_fn(move || {
            if input.is_empty() { None } else { input.string().ok().zip(input.string().ok()) }
        })
    }
}
