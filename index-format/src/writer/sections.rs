//! Sorting a builder's contents, and laying out each section.

use super::blocks::{DocsWriter, IndexWriter};
use super::{FractionBuilder, Row};
use crate::blocks::{END_OF_RUN, MAX_LIDS_PER_BLOCK};
use crate::bytes::{put_string, put_u32};
use crate::ids::NANOS_PER_MILLI;
use crate::{DocPosition, IDS_PER_BLOCK, Lid, Mid, Version, info, varint};
use std::cmp::Reverse;
use std::io::{self, Seek, Write};

/// Blocks of tokens and of the token table are closed once they pass this.
const REGULAR_BLOCK_BYTES: usize = 16 << 10;
/// The MID, RID and position of LID 0.
const SENTINEL: u64 = u64::MAX;

/// A token and its posting list. A slice of these is in TID order.
struct Posted<'a> {
    field: &'a [u8],
    value: &'a [u8],
    lids: &'a [u32],
}

/// What an index says beyond its rows: its format, and where their documents are.
pub(crate) struct Layout {
    /// Version 1, or version 2 for times in nanoseconds.
    pub(crate) version: Version,
    /// As stored, for each row.
    pub(crate) positions: Vec<u64>,
    pub(crate) doc_offsets: Vec<u64>,
    pub(crate) docs_raw_bytes: u64,
    pub(crate) docs_on_disk: u64,
}

impl Layout {
    pub(crate) fn new() -> Self {
        let (positions, doc_offsets) = (Vec::new(), Vec::new());
        Self { version: Version::V1, positions, doc_offsets, docs_raw_bytes: 0, docs_on_disk: 0 }
    }
}

pub(super) fn write(
    builder: &FractionBuilder,
    name: &str,
    docs: impl Write,
    index: impl Write + Seek,
) -> io::Result<()> {
    let mut rows: Vec<&Row> = builder.rows.iter().collect();
    // Stable, so that a document's nested rows stay behind it.
    rows.sort_by_key(|row| Reverse(row.id));
    let mut docs = DocsWriter::new(docs)?;
    let positions = write_documents(builder, &rows, &mut docs)?;
    let layout = Layout {
        version: Version::V1,
        positions,
        doc_offsets: docs.offsets,
        docs_raw_bytes: builder.documents.len() as u64,
        docs_on_disk: docs.written,
    };
    write_index(builder, name, &rows, &layout, index)
}

pub(super) fn index_only(
    builder: &FractionBuilder,
    layout: Layout,
) -> io::Result<(Vec<u8>, Vec<Lid>)> {
    let mut order: Vec<usize> = (0..builder.rows.len()).collect();
    order.sort_by_key(|&row| Reverse(builder.rows[row].id));
    let rows: Vec<&Row> = order.iter().map(|&row| &builder.rows[row]).collect();
    let positions = order.iter().map(|&row| layout.positions[row]).collect();
    let mut index = Vec::new();
    write_index(builder, "", &rows, &Layout { positions, ..layout }, io::Cursor::new(&mut index))?;
    index.shrink_to_fit();

    let mut lids = vec![Lid(0); order.len()];
    (1..).zip(order).for_each(|(lid, row)| lids[row] = Lid(lid));
    Ok((index, lids))
}

/// `rows` and the layout's positions are in the order of their LIDs.
fn write_index(
    builder: &FractionBuilder,
    name: &str,
    rows: &[&Row],
    layout: &Layout,
    index: impl Write + Seek,
) -> io::Result<()> {
    let mut lids = Vec::new();
    let tokens = invert(builder, rows, &mut lids);
    let mut index = IndexWriter::new(index, &encode_info(name, rows, layout))?;
    write_tokens(&tokens, &mut index)?;
    write_ids(rows, layout, &mut index)?;
    write_lids(&tokens, &mut index)?;
    index.finish()
}

/// Returns each row's stored position.
fn write_documents(
    builder: &FractionBuilder,
    rows: &[&Row],
    docs: &mut DocsWriter<impl Write>,
) -> io::Result<Vec<u64>> {
    let mut positions = Vec::with_capacity(rows.len());
    let (mut raw, mut position) = (Vec::new(), 0);
    for row in rows {
        if !row.is_nested {
            if raw.len() > builder.doc_block_bytes {
                docs.block(&mut raw)?;
            }
            position = DocPosition::stored(docs.offsets.len(), raw.len());
            put_string(&mut raw, &builder.documents[row.document.clone()]);
        }
        positions.push(position);
    }
    docs.block(&mut raw)?;
    Ok(positions)
}

/// Turns the tokens of each row into the rows of each token, by a counting sort into `lids`.
fn invert<'a>(
    builder: &'a FractionBuilder,
    rows: &[&Row],
    lids: &'a mut Vec<u32>,
) -> Vec<Posted<'a>> {
    let mut lists = vec![(0u32, 0u32); builder.dictionary.token_count()];
    builder.tokens.iter().for_each(|&token| lists[token as usize].1 += 1);
    let mut next = 0;
    for (start, end) in &mut lists {
        let count = std::mem::replace(end, next);
        *start = next;
        next += count;
    }
    *lids = vec![0; builder.tokens.len()];
    for (lid, row) in (1..).zip(rows) {
        for &token in &builder.tokens[row.tokens.start as usize..row.tokens.end as usize] {
            let (start, end) = &mut lists[token as usize];
            if start == end || lids[*end as usize - 1] != lid {
                lids[*end as usize] = lid;
                *end += 1;
            }
        }
    }
    let posted =
        (0..).zip(lists).filter(|(_, (start, end))| start < end).map(|(token, (start, end))| {
            let (field, value) = builder.dictionary.spell(token);
            Posted { field, value, lids: &lids[start as usize..end as usize] }
        });
    let mut posted: Vec<Posted<'a>> = posted.collect();
    posted.sort_unstable_by_key(|token| (token.field, token.value));
    posted
}

fn encode_info(name: &str, rows: &[&Row], layout: &Layout) -> Vec<u8> {
    let from = rows.last().map_or(0, |row| row.id.mid.as_millis());
    let to = rows.first().map_or(0, |row| row.id.mid.0.div_ceil(NANOS_PER_MILLI));
    let now = Mid::now().as_millis();
    let json = serde_json::json!({
        "name": name,
        "ver": concat!("fracache-", env!("CARGO_PKG_VERSION")),
        "binary_data_ver": layout.version.number(),
        "docs_total": rows.len(),
        "docs_on_disk": layout.docs_on_disk,
        "docs_raw": layout.docs_raw_bytes,
        "meta_on_disk": 0,
        "index_on_disk": 0,
        "const_regular_block_size": REGULAR_BLOCK_BYTES,
        "const_ids_per_block": IDS_PER_BLOCK,
        "const_lid_block_cap": MAX_LIDS_PER_BLOCK,
        "from": from,
        "to": to,
        "creation_time": now,
        "sealing_time": now,
        "distribution": null,
        "fracache_times_crc32": info::times_checksum(from, to, now),
    });
    [info::MAGIC, json.to_string().as_bytes()].concat()
}

fn by_field<'a, 'b>(tokens: &'a [Posted<'b>]) -> impl Iterator<Item = &'a [Posted<'b>]> {
    tokens.chunk_by(|a, b| a.field == b.field)
}

/// Writes the token blocks, then the table that describes them.
fn write_tokens(
    tokens: &[Posted<'_>],
    index: &mut IndexWriter<impl Write + Seek>,
) -> io::Result<()> {
    let mut raw = Vec::new();
    let mut table_entries = Vec::new();
    let (mut tid, mut in_block) = (1, 0);
    for field in by_field(tokens) {
        let (mut runs, mut run_count) = (Vec::new(), 0);
        let mut rest = field;
        while !rest.is_empty() {
            let mut count = 0;
            while count < rest.len() && raw.len() <= REGULAR_BLOCK_BYTES {
                put_string(&mut raw, rest[count].value);
                count += 1;
            }
            put_u32(&mut raw, END_OF_RUN);
            for number in [tid, count as u32, in_block, index.next_block()] {
                put_u32(&mut runs, number);
            }
            put_string(&mut runs, if run_count == 0 { field[0].value } else { b"" });
            put_string(&mut runs, rest[count - 1].value);
            (tid, in_block, run_count) =
                (tid + count as u32, in_block + count as u32, run_count + 1);
            rest = &rest[count..];
            if raw.len() > REGULAR_BLOCK_BYTES {
                index.block(&mut raw, 0, 0)?;
                in_block = 0;
            }
        }
        table_entries.push((field[0].field, run_count, runs));
    }
    index.end_section(&mut raw)?;

    for (name, run_count, runs) in table_entries {
        put_string(&mut raw, name);
        put_u32(&mut raw, run_count);
        raw.extend_from_slice(&runs);
        if raw.len() > REGULAR_BLOCK_BYTES {
            index.block(&mut raw, 0, 0)?;
        }
    }
    index.end_section(&mut raw)
}

fn write_ids(
    rows: &[&Row],
    layout: &Layout,
    index: &mut IndexWriter<impl Write + Seek>,
) -> io::Result<()> {
    let Layout { version, positions, doc_offsets, .. } = layout;
    let mut raw = Vec::new();
    put_u32(&mut raw, doc_offsets.len() as u32);
    put_u32(&mut raw, rows.len() as u32 + 1);
    varint::write_deltas(&mut raw, doc_offsets.iter().copied());
    index.block(&mut raw, 0, 0)?;

    let stored = |lid: usize| match lid.checked_sub(1) {
        Some(row) => {
            [rows[row].id.mid.0 / version.nanos_per_mid(), rows[row].id.rid.0, positions[row]]
        }
        None => [SENTINEL; 3],
    };
    for first in (0..=rows.len()).step_by(IDS_PER_BLOCK as usize) {
        let last = (first + IDS_PER_BLOCK as usize - 1).min(rows.len());
        let column = |column: usize| (first..=last).map(move |lid| stored(lid)[column]);
        let [last_mid, last_rid, _] = stored(last);
        varint::write_deltas(&mut raw, column(0));
        index.block(&mut raw, last_mid, last_rid)?;
        raw.extend(column(1).flat_map(u64::to_le_bytes));
        index.block(&mut raw, 0, 0)?;
        varint::write_deltas(&mut raw, column(2));
        index.block(&mut raw, 0, 0)?;
    }
    index.end_section(&mut raw)
}

fn write_lids(tokens: &[Posted<'_>], index: &mut IndexWriter<impl Write + Seek>) -> io::Result<()> {
    let mut raw = Vec::new();
    let mut tid = 0u64;
    for field in by_field(tokens) {
        let (mut min_tid, mut continues) = (tid + 1, false);
        let (mut sum, mut room) = (0i64, MAX_LIDS_PER_BLOCK);
        for (at, token) in field.iter().enumerate() {
            tid += 1;
            let mut rest = token.lids;
            while !rest.is_empty() {
                let piece;
                (piece, rest) = rest.split_at(rest.len().min(room));
                for &lid in piece {
                    varint::write(&mut raw, i64::from(lid) - sum);
                    sum = lid.into();
                }
                room -= piece.len();
                if rest.is_empty() {
                    varint::write(&mut raw, -1 - sum);
                }
                if room == 0 || at + 1 == field.len() {
                    index.block(&mut raw, continues.into(), tid << 32 | min_tid)?;
                    (min_tid, continues) = (tid + 1, !rest.is_empty());
                    (sum, room) = (0, MAX_LIDS_PER_BLOCK);
                }
            }
        }
    }
    index.end_section(&mut raw)
}
