//! Lid blocks, which are filled without regard to fields.

use super::packed::{encode_bitmap, encode_u32};
use super::{Settings, Token, put_varint};
use crate::raw_index::RawBlock;

/// As much of a posting list as is in one block.
struct Piece<'a> {
    tid: u64,
    lids: &'a [u32],
    is_first: bool,
    is_last: bool,
}

pub(super) fn encode(tokens: &[Token], settings: Settings) -> Vec<RawBlock> {
    let (mut blocks, mut pieces, mut room) = (Vec::new(), Vec::new(), settings.lids_per_block);
    for (tid, token) in (1..).zip(tokens) {
        let mut rest = token.lids.as_slice();
        while !rest.is_empty() {
            let (is_first, lids) = (rest.len() == token.lids.len(), &rest[..rest.len().min(room)]);
            (rest, room) = (&rest[lids.len()..], room - lids.len());
            pieces.push(Piece { tid, lids, is_first, is_last: rest.is_empty() });
            if room == 0 {
                blocks.push(block(&std::mem::take(&mut pieces), settings));
                room = settings.lids_per_block;
            }
        }
    }
    if !pieces.is_empty() {
        blocks.push(block(&pieces, settings));
    }
    blocks
}

fn block(pieces: &[Piece<'_>], settings: Settings) -> RawBlock {
    let (first, last) = (&pieces[0], &pieces[pieces.len() - 1]);
    if settings.version >= 6 {
        let ext1 = u64::from(last.lids[last.lids.len() - 1]) << 32 | u64::from(first.lids[0]);
        return RawBlock { raw: mixed(pieces, settings), ext1, ext2: last.tid << 32 | first.tid };
    }
    let raw = if settings.version >= 4 { packed(pieces.iter()) } else { varints(pieces) };
    let continues = u64::from(!first.is_first);
    RawBlock { raw, ext1: continues, ext2: last.tid << 32 | (first.tid + continues) }
}

fn varints(pieces: &[Piece<'_>]) -> Vec<u8> {
    let (mut out, mut sum) = (Vec::new(), 0);
    for piece in pieces {
        for &lid in piece.lids {
            put_varint(&mut out, i64::from(lid) - sum);
            sum = lid.into();
        }
        if piece.is_last {
            put_varint(&mut out, -1 - sum);
        }
    }
    out
}

fn packed<'a>(pieces: impl Iterator<Item = &'a Piece<'a>>) -> Vec<u8> {
    let (mut bounds, mut lids) = (vec![0], Vec::new());
    for piece in pieces {
        lids.extend(piece.lids);
        bounds.push(lids.len() as u32);
    }
    [encode_u32(if lids.is_empty() { &[] } else { &bounds }), encode_u32(&lids)].concat()
}

fn mixed(pieces: &[Piece<'_>], settings: Settings) -> Vec<u8> {
    let is_bitmap = |piece: &Piece<'_>| piece.lids.len() >= settings.bitmap_from;
    let places: Vec<u32> =
        (0..pieces.len() as u32).filter(|&at| is_bitmap(&pieces[at as usize])).collect();
    let mut out = [pieces.len() as u32, places.len() as u32].map(u32::to_le_bytes).concat();
    out.extend(places.iter().flat_map(|&at| encode_bitmap(pieces[at as usize].lids)));
    out.extend(encode_u32(&places));
    out.extend(packed(pieces.iter().filter(|piece| !is_bitmap(piece))));
    out
}
