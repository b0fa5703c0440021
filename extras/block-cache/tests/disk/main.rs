//! The disk tier on a real file system.
#![cfg(unix)]

mod damage;
mod folder;
#[cfg(target_os = "linux")]
mod kill;
mod races;
mod restarts;
mod sample;

use block_cache::BlockCache;
use block_cache::cache_core::{Cleaner, DiskStats};
use std::fs;
use std::path::{Path, PathBuf};

fn open(folder: impl AsRef<Path>, memory_bytes: u64, disk_bytes: u64) -> BlockCache {
    BlockCache::with_disk(&Cleaner::new(memory_bytes).layer("blocks"), folder, disk_bytes).unwrap()
}

fn stats(cache: &BlockCache) -> DiskStats {
    cache.layer().stats().disk.unwrap()
}

/// Bytes that differ for each `tag`, and begin with it.
fn block(tag: u64, len: usize) -> Vec<u8> {
    let mut bytes = tag.to_le_bytes().repeat(len.div_ceil(8));
    bytes.truncate(len);
    bytes
}

/// The tag of a whole block of at least eight bytes.
#[track_caller]
fn tag_of(bytes: &[u8]) -> u64 {
    let tag = u64::from_le_bytes(*bytes.first_chunk().unwrap());
    assert!(bytes == block(tag, bytes.len()), "a block is torn");
    tag
}

fn paths(folder: impl AsRef<Path>) -> Vec<PathBuf> {
    let mut paths: Vec<_> = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path()).collect();
    paths.sort();
    paths
}

fn folder_bytes(folder: impl AsRef<Path>) -> u64 {
    paths(folder).iter().map(|path| fs::metadata(path).unwrap().len()).sum()
}

fn copy_folder(from: impl AsRef<Path>) -> tempfile::TempDir {
    let copy = tempfile::tempdir().unwrap();
    for path in paths(from) {
        fs::write(copy.path().join(path.file_name().unwrap()), fs::read(&path).unwrap()).unwrap();
    }
    copy
}
