//! Writes seq-db's skip masks.

use crate::later::deltas;
use std::path::{Path, PathBuf};

/// A `.skipmask` file of these LIDs.
pub fn encode(lids: &[u32], compress: bool) -> Vec<u8> {
    let blocks = lids.chunks(1024);
    let mut file = [&[1], &(blocks.len() as u32).to_le_bytes()[..]].concat();
    let (start, mut payloads) = (file.len() + 25 * blocks.len(), Vec::new());
    for block in blocks {
        let raw = deltas(&block.iter().copied().map(u64::from).collect::<Vec<_>>());
        let stored =
            if compress { zstd::bulk::compress(&raw, 3).expect("any bytes compress") } else { raw };
        file.push(if compress { 2 } else { 1 });
        for field in [block.len() as u32, block[0], block[block.len() - 1], stored.len() as u32] {
            file.extend(field.to_le_bytes());
        }
        file.extend(((start + payloads.len()) as u64).to_le_bytes());
        payloads.extend(stored);
    }
    [file, payloads].concat()
}

/// Has the mask whose folder is `mask` hide these LIDs of a fraction, and returns the file.
pub fn write(mask: impl AsRef<Path>, fraction: &str, lids: &[u32]) -> PathBuf {
    std::fs::create_dir_all(&mask).expect("a writable folder");
    let path = mask.as_ref().join(format!("{fraction}.skipmask"));
    std::fs::write(&path, encode(lids, false)).expect("a writable folder");
    path
}
