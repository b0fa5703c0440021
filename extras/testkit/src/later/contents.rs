//! What a fraction holds, apart from any format.

use super::NANOS_PER_MILLI;
use crate::raw_index::{RawBlock, RawIndex, number};

/// A fraction's documents and tokens.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Contents {
    /// By LID from 1, so newest first.
    pub rows: Vec<Row>,
    /// By TID from 1.
    pub tokens: Vec<Token>,
}

/// One LID. A nested document repeats it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    /// Its MID.
    pub nanos: u64,
    /// Its RID.
    pub rid: u64,
    /// Its document.
    pub document: Vec<u8>,
}

/// A token and its postings.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Token {
    /// Its field's name.
    pub field: Vec<u8>,
    /// Its bytes.
    pub value: Vec<u8>,
    /// Ascending.
    pub lids: Vec<u32>,
}

impl Contents {
    /// Reads a sound fraction that Fracache sealed.
    pub fn parse(index: &[u8], docs: &[u8]) -> Self {
        let blocks = RawIndex::parse(index).blocks;
        let sections: Vec<&[RawBlock]> = blocks[1..].split(|block| block.raw.is_empty()).collect();
        let mut tokens = tokens(sections[0], sections[1]);
        let mut tid = 0;
        for block in sections[3] {
            let mut sum = 0;
            for delta in varints(&block.raw) {
                if sum + delta == -1 {
                    tid += 1;
                } else {
                    sum += delta;
                    tokens[tid].lids.push(sum as u32);
                }
            }
        }
        Self { rows: rows(&sections[2][1..], docs), tokens }
    }
}

fn tokens(blocks: &[RawBlock], table: &[RawBlock]) -> Vec<Token> {
    let mut values = Vec::new();
    for mut rest in blocks.iter().map(|block| block.raw.as_slice()) {
        while !rest.is_empty() {
            match rest.strip_prefix(&[0xff; 4]) {
                Some(after_marker) => rest = after_marker,
                None => values.push(take_string(&mut rest)),
            }
        }
    }
    let (mut values, mut tokens) = (values.into_iter(), Vec::new());
    for mut rest in table.iter().map(|block| block.raw.as_slice()) {
        while !rest.is_empty() {
            let field = take_string(&mut rest);
            for _ in 0..number(take(&mut rest, 4)) {
                let count = number(&take(&mut rest, 16)[4..8]) as usize;
                let _smallest_and_largest = (take_string(&mut rest), take_string(&mut rest));
                let token = |value| Token { field: field.clone(), value, lids: Vec::new() };
                tokens.extend(values.by_ref().take(count).map(token));
            }
        }
    }
    tokens
}

fn rows(triples: &[RawBlock], mut docs: &[u8]) -> Vec<Row> {
    let mut blocks = Vec::new();
    while !docs.is_empty() {
        let stored_len = number(&take(&mut docs, 33)[1..9]) as usize;
        blocks.push(zstd::decode_all(take(&mut docs, stored_len)).expect("a sound block"));
    }
    let ids = triples.as_chunks().0.iter().flat_map(|[mids, rids, params]| {
        sums(&mids.raw).into_iter().zip(rids.raw.chunks(8)).zip(sums(&params.raw))
    });
    let row = |((millis, rid), stored): ((u64, &[u8]), u64)| {
        let (block, offset) = ((stored - 1) as usize >> 30, (stored - 1) as usize % (1 << 30));
        let document = take_string(&mut &blocks[block][offset..]);
        Row { nanos: millis * NANOS_PER_MILLI, rid: number(rid), document }
    };
    ids.skip(1).map(row).collect()
}

fn take<'a>(rest: &mut &'a [u8], len: usize) -> &'a [u8] {
    rest.split_off(..len).expect("a sound block")
}

fn take_string(rest: &mut &[u8]) -> Vec<u8> {
    let len = number(take(rest, 4));
    take(rest, len as usize).to_vec()
}

fn varints(raw: &[u8]) -> impl Iterator<Item = i64> {
    raw.split_inclusive(|&byte| byte < 0x80).map(|bytes| {
        let zigzag = bytes.iter().rev().fold(0, |all, &byte| all << 7 | u64::from(byte & 0x7f));
        (zigzag >> 1).cast_signed() ^ -(zigzag & 1).cast_signed()
    })
}

fn sums(raw: &[u8]) -> Vec<u64> {
    let mut sum = 0u64;
    let add = |delta| {
        sum = sum.wrapping_add_signed(delta);
        sum
    };
    varints(raw).map(add).collect()
}
