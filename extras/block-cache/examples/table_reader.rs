//! Reads a file through a block cache: one block, several at once, and then all of it in a scan.

use block_cache::BlockCache;
use block_cache::cache_core::Cleaner;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

const BLOCK: usize = 4096;
const FILE_BYTES: usize = 8 << 20;

fn read_at(mut source: &File, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
    source.seek(SeekFrom::Start(offset))?;
    source.read_exact(buffer)
}

fn main() -> io::Result<()> {
    let (mut source, mut out) = (tempfile::tempfile()?, io::stdout());
    source.write_all(&vec![7; FILE_BYTES])?;
    let blocks = BlockCache::new(&Cleaner::new(1 << 20).layer("blocks"));
    let file = blocks.file("000042.sst");

    let header = file.get(0, BLOCK, |buffer| read_at(&source, 0, buffer))?;
    writeln!(out, "the header has {} bytes", header.len())?;

    let ranges = [0, 1, 2, 3, 90].map(|number| (number * BLOCK as u64, BLOCK));
    file.get_many(&ranges, |requests| {
        for request in requests {
            let offset = request.offset();
            writeln!(out, "reading {} bytes at {offset}", request.buffer().len())?;
            read_at(&source, offset, request.buffer())?;
        }
        Ok(())
    })?;

    for offset in (0..FILE_BYTES as u64).step_by(BLOCK) {
        file.scan(offset, BLOCK, |buffer| read_at(&source, offset, buffer))?;
    }
    writeln!(out, "after a scan, the header is cached: {}", file.get_if_present(0).is_some())?;
    let stats = blocks.layer().stats();
    writeln!(out, "{} hits, {} misses, {} bytes", stats.hits, stats.misses, stats.resident_bytes)
}
