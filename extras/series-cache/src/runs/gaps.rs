//! The distances between successive offsets, run-length encoded so as to be read in either direction.
//!
//! A record is the step as a LEB128 varint and then, if it repeats, a zero byte and the count as
//! another. Neither number is ever zero, so no varint holds a zero byte.

use smallvec::SmallVec;

/// Has room inline for the first offset and a missing sample or two.
pub(super) type Encoded = SmallVec<[u8; 16]>;

const REPEATS: u8 = 0;
const CONTINUES: u8 = 0x80;

/// `count` points, each of them `step` after the one before.
#[derive(Clone, Copy, Default)]
pub(super) struct Gaps {
    pub(super) step: u64,
    pub(super) count: usize,
}

impl Gaps {
    pub(super) fn one(step: u64) -> Self {
        Self { step, count: 1 }
    }

    #[inline]
    pub(super) fn span(self) -> u64 {
        self.step * self.count as u64
    }

    #[inline]
    pub(super) fn encode(self, bytes: &mut Encoded) {
        push_varint(bytes, self.step);
        if self.count > 1 {
            push_byte(bytes, REPEATS);
            push_varint(bytes, self.count as u64);
        }
    }

    /// Takes the first record off `bytes`.
    #[inline]
    pub(super) fn take_first(bytes: &mut &[u8]) -> Option<Self> {
        let step = take_first_varint(bytes)?;
        let [REPEATS, rest @ ..] = *bytes else { return Some(Self::one(step)) };
        *bytes = rest;
        Some(Self { step, count: take_first_varint(bytes)? as usize })
    }

    /// Takes the last record off `bytes`.
    #[inline]
    pub(super) fn take_last(bytes: &mut &[u8]) -> Option<Self> {
        let number = take_last_varint(bytes)?;
        let [rest @ .., REPEATS] = *bytes else { return Some(Self::one(number)) };
        *bytes = rest;
        Some(Self { step: take_last_varint(bytes)?, count: number as usize })
    }
}

#[inline]
fn push_varint(bytes: &mut Encoded, mut number: u64) {
    while number >= CONTINUES.into() {
        push_byte(bytes, number as u8 | CONTINUES);
        number >>= 7;
    }
    push_byte(bytes, number as u8);
}

#[inline]
fn push_byte(bytes: &mut Encoded, byte: u8) {
    if bytes.len() == bytes.capacity() {
        // Counted as points would be, so that it takes as many of them to fill the least growth.
        bytes.reserve_exact(super::growth(bytes.len(), 1, size_of::<u64>()));
    }
    bytes.push(byte);
}

#[inline]
fn take_first_varint(bytes: &mut &[u8]) -> Option<u64> {
    let (mut number, mut shift) = (0, 0);
    loop {
        let &byte = bytes.split_off_first()?;
        number |= u64::from(byte & !CONTINUES) << shift;
        if byte < CONTINUES {
            return Some(number);
        }
        shift += 7;
    }
}

#[inline]
fn take_last_varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = u64::from(*bytes.split_off_last()?);
    while let [rest @ .., byte @ CONTINUES..=u8::MAX] = *bytes {
        number = number << 7 | u64::from(byte & !CONTINUES);
        *bytes = rest;
    }
    Some(number)
}
