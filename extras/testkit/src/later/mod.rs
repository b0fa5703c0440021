//! Writes a fraction as seq-db's later sealer does, in any version from 1 to 6, with none of the
//! real code.

mod contents;
mod lids;
pub mod packed;
mod tokens;

pub use contents::{Contents, Row, Token};

use crate::raw_index::{RawBlock, assemble};
use std::collections::BTreeMap;
use std::path::Path;

const IDS_PER_BLOCK: usize = 4096;
const NANOS_PER_MILLI: u64 = 1_000_000;

/// A fraction's files, by suffix.
pub type Files = BTreeMap<&'static str, Vec<u8>>;

/// What the sealer can be told.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// The format version.
    pub version: u64,
    /// The LIDs in each lid block but the last.
    pub lids_per_block: usize,
    /// A part of a list that is this long or longer is a bitmap.
    pub bitmap_from: usize,
    /// A token with this many postings or more has its frequency stored.
    pub frequency_from: usize,
    /// The size that a block of several tokens stays within.
    pub token_block_bytes: usize,
    /// The size past which a block of documents is closed.
    pub doc_block_bytes: usize,
    /// Without zstd, damage goes straight to the decoders.
    pub compress: bool,
}

impl Settings {
    /// The usual sizes.
    pub fn version(version: u64) -> Self {
        Self {
            version,
            lids_per_block: 65_536,
            bitmap_from: 4096,
            frequency_from: 10,
            token_block_bytes: 16 << 10,
            doc_block_bytes: 4 << 20,
            compress: true,
        }
    }

    fn store(self, raw: &[u8]) -> (u8, Vec<u8>) {
        let packed =
            self.compress.then(|| zstd::bulk::compress(raw, 3).expect("any bytes compress"));
        match packed {
            Some(packed) if packed.len() < raw.len() => (2, packed),
            _ => (0, raw.to_vec()),
        }
    }
}

/// Writes the files of a fraction called `name`.
pub fn write(files: &Files, dir: &Path, name: &str) {
    for (suffix, bytes) in files {
        std::fs::write(dir.join(format!("{name}.{suffix}")), bytes).expect("a writable folder");
    }
}

/// Rewrites a version 1 fraction of a folder under the same name.
pub fn convert(dir: &Path, name: &str, settings: Settings) {
    let [index, docs] = ["index", "sdocs"].map(|suffix| {
        let path = dir.join(format!("{name}.{suffix}"));
        let bytes = std::fs::read(&path).expect("a sealed fraction");
        std::fs::remove_file(path).expect("a writable folder");
        bytes
    });
    write(&Contents::parse(&index, &docs).encode(settings), dir, name);
}

impl Contents {
    /// The `.sdocs` file and the index.
    pub fn encode(&self, settings: Settings) -> Files {
        let (docs, offsets, positions) = self.documents(settings);
        let counts = [offsets.len() as u32, 0].map(u32::to_le_bytes);
        let counts = &counts[..if settings.version < 6 { 2 } else { 1 }];
        let offsets = vec![plain([counts.concat(), deltas(&offsets)].concat())];
        let (info, ids) = (self.info(settings), self.ids(&positions, settings));
        let (tokens, lids) =
            (tokens::encode(&self.tokens, settings), lids::encode(&self.tokens, settings));
        if settings.version >= 3 {
            let file = |blocks: &[RawBlock]| assemble(blocks, |_, raw| settings.store(raw));
            let parts = [("tokens", tokens), ("offsets", offsets), ("ids", ids), ("lids", lids)];
            let parts = parts.map(|(suffix, blocks)| (suffix, file(&blocks)));
            return parts.into_iter().chain([("info", info), ("sdocs", docs)]).collect();
        }
        let end = || vec![plain(Vec::new())];
        let blocks = [vec![plain(info)], tokens, end(), offsets, ids, end(), lids, end()].concat();
        let index =
            assemble(
                &blocks,
                |at, raw| if at == 0 { (0, raw.to_vec()) } else { settings.store(raw) },
            );
        Files::from([("index", index), ("sdocs", docs)])
    }

    fn info(&self, settings: Settings) -> Vec<u8> {
        let from = self.rows[self.rows.len() - 1].nanos / NANOS_PER_MILLI;
        let to = self.rows[0].nanos.div_ceil(NANOS_PER_MILLI);
        let (version, total) = (settings.version, self.rows.len());
        format!(
            r#"SEQM{{"binary_data_ver":{version},"docs_total":{total},"from":{from},"to":{to}}}"#
        )
        .into()
    }

    /// The file, its blocks' offsets, and each LID's position from the sentinel's on.
    fn documents(&self, settings: Settings) -> (Vec<u8>, Vec<u64>, Vec<u64>) {
        let (mut blocks, mut positions) = (vec![string(b"")], vec![0]);
        for (at, row) in self.rows.iter().enumerate() {
            let is_nested =
                at > 0 && (self.rows[at - 1].nanos, self.rows[at - 1].rid) == (row.nanos, row.rid);
            if !is_nested && blocks[blocks.len() - 1].len() > settings.doc_block_bytes {
                blocks.push(Vec::new());
            }
            // So a nested LID points just past its document, as in seq-db.
            let last = blocks.len() - 1;
            positions.push(((last as u64) << 30 | blocks[last].len() as u64) + 1);
            if !is_nested {
                blocks[last].extend(string(&row.document));
            }
        }
        let (mut file, mut offsets) = (Vec::new(), Vec::new());
        for raw in blocks {
            let (codec, stored) = settings.store(&raw);
            offsets.push(file.len() as u64);
            file.push(codec);
            file.extend(
                [stored.len() as u64, raw.len() as u64, 0, 0].map(u64::to_le_bytes).concat(),
            );
            file.extend(stored);
        }
        (file, offsets, positions)
    }

    fn ids(&self, positions: &[u64], settings: Settings) -> Vec<RawBlock> {
        let unit = if settings.version < 2 { NANOS_PER_MILLI } else { 1 };
        let mut ids = vec![(u64::MAX, u64::MAX)];
        ids.extend(self.rows.iter().map(|row| (row.nanos / unit, row.rid)));
        let mut blocks = Vec::new();
        for (ids, positions) in ids.chunks(IDS_PER_BLOCK).zip(positions.chunks(IDS_PER_BLOCK)) {
            let mids: Vec<u64> = ids.iter().map(|id| id.0).collect();
            let raw = if settings.version < 4 { deltas(&mids) } else { packed::encode_u64(&mids) };
            let (ext1, ext2) = ids[ids.len() - 1];
            blocks.push(RawBlock { raw, ext1, ext2 });
            blocks.push(plain(ids.iter().flat_map(|id| id.1.to_le_bytes()).collect()));
            blocks.push(plain(deltas(positions)));
        }
        blocks
    }
}

fn plain(raw: Vec<u8>) -> RawBlock {
    RawBlock { raw, ext1: 0, ext2: 0 }
}

fn string(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_le_bytes(), bytes].concat()
}

pub(crate) fn deltas(values: &[u64]) -> Vec<u8> {
    let (mut out, mut sum) = (Vec::new(), 0);
    for &value in values {
        put_varint(&mut out, value.wrapping_sub(sum).cast_signed());
        sum = value;
    }
    out
}

fn put_varint(out: &mut Vec<u8>, value: i64) {
    let zigzag = (value << 1 ^ value >> 63).cast_unsigned();
    let last = zigzag.max(1).ilog2() / 7;
    out.extend((0..=last).map(|at| (zigzag >> (7 * at)) as u8 & 0x7f | u8::from(at < last) << 7));
}
