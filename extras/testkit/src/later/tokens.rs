//! Token blocks, in which a field may begin anywhere, and their table of one block.

use super::packed::encode_u32;
use super::{Settings, Token, plain, string};
use crate::raw_index::RawBlock;
use std::collections::BTreeMap;

/// The token blocks, a separator and the table.
pub(super) fn encode(tokens: &[Token], settings: Settings) -> Vec<RawBlock> {
    // In an `.index` file, the info comes first.
    let first_number = u32::from(settings.version < 3);
    let (mut blocks, mut fields) = (Vec::new(), BTreeMap::<&[u8], Vec<Vec<u8>>>::new());
    let (mut rest, mut tid) = (tokens, 1);
    while !rest.is_empty() {
        let mut bytes = 0;
        let fitting = rest.iter().take_while(|token| {
            bytes += token.value.len() + 4;
            bytes <= settings.token_block_bytes
        });
        let here;
        (here, rest) = rest.split_at(fitting.count().max(1));

        let (mut index, mut letters) = (0, 0u32);
        for run in here.chunk_by(|a, b| a.field == b.field) {
            let numbers =
                [tid + index, run.len() as u32, index, first_number + blocks.len() as u32];
            let mut entry = numbers.map(u32::to_le_bytes).concat();
            entry.extend([string(b""), string(&run[run.len() - 1].value)].concat());
            run.iter()
                .flat_map(|token| &token.value)
                .for_each(|&byte| letters |= 1 << letter(byte));
            if settings.version >= 5 {
                entry.extend(letters.to_le_bytes());
            }
            fields.entry(&run[0].field).or_default().push(entry);
            index += run.len() as u32;
        }
        let ext1 = u64::from(tid + index - 1) << 32 | u64::from(tid);
        blocks.push(RawBlock { raw: block(here, settings), ext1, ext2: 0 });
        tid += index;
    }
    let table = fields.iter().flat_map(|(name, entries)| {
        [string(name), (entries.len() as u32).to_le_bytes().to_vec(), entries.concat()].concat()
    });
    blocks.extend([plain(Vec::new()), plain(table.collect())]);
    blocks
}

fn block(tokens: &[Token], settings: Settings) -> Vec<u8> {
    let strings = || tokens.iter().flat_map(|token| string(&token.value)).collect::<Vec<u8>>();
    if settings.version < 5 {
        return strings();
    }
    let lengths = (0..).zip(tokens.iter().map(|token| token.lids.len() as u32));
    let (indexes, frequencies): (Vec<u32>, Vec<u32>) =
        lengths.filter(|&(_, len)| len as usize >= settings.frequency_from).unzip();
    let mut out = vec![u8::from(!indexes.is_empty())];
    if settings.version == 5 {
        out.extend(string(&strings()));
    } else {
        let (mut bytes, mut bounds) = (Vec::new(), vec![0]);
        for token in tokens {
            bytes.extend(&token.value);
            bounds.push(bytes.len() as u32);
        }
        out.extend([string(&bytes), encode_u32(&bounds)].concat());
    }
    if !indexes.is_empty() {
        out.extend([encode_u32(&indexes), encode_u32(&frequencies)].concat());
    }
    out
}

fn letter(byte: u8) -> u8 {
    match byte.to_ascii_lowercase() {
        lower @ b'a'..=b'z' => lower - b'a',
        b'0'..=b'9' => 26,
        lead @ (0xd0 | 0xd1) => 27 + (lead - 0xd0),
        _ => 29,
    }
}
