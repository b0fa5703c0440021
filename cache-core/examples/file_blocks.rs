//! Reads files block by block, twice, through one cache each and a single budget.
#![expect(clippy::print_stdout, reason = "an example")]

use cache_core::{Cache, Cleaner, Reader};
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

const BLOCK: u64 = 16 << 10;

fn main() -> io::Result<()> {
    let blocks = Cleaner::new(8 << 20).layer("blocks");
    let paths = std::env::args_os().skip(1).map(Into::into).chain([std::env::current_exe()?]);
    let files = paths
        .map(|path| Ok((File::open(path)?, Cache::new(&blocks))))
        .collect::<io::Result<Vec<_>>>()?;
    for pass in ["cold", "warm"] {
        let (reader, mut bytes) = (Reader::new(), 0);
        for (file, cache) in &files {
            for block in 0..file.metadata()?.len().div_ceil(BLOCK) as u32 {
                bytes += reader.try_get(cache, block, || read_block(file, block))?.len();
            }
        }
        let stats = blocks.stats();
        println!("{pass}: {bytes} bytes; so far {} hits and {} misses", stats.hits, stats.misses);
    }
    Ok(())
}

fn read_block(mut file: &File, block: u32) -> io::Result<(Vec<u8>, usize)> {
    let mut bytes = Vec::with_capacity(BLOCK as usize);
    file.seek(SeekFrom::Start(u64::from(block) * BLOCK))?;
    file.take(BLOCK).read_to_end(&mut bytes)?;
    let size = bytes.capacity();
    Ok((bytes, size))
}
