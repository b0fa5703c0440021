//! A cache gives way while other code needs memory, and grows back afterwards.
#![expect(clippy::print_stdout, reason = "an example")]

use memory_watch::cache_core::Cache;
use memory_watch::{MemoryWatch, WatchError};
use std::time::Duration;

const BLOCK_BYTES: usize = 64 << 10;

fn main() -> Result<(), WatchError> {
    let cache = Cache::<Vec<u8>>::with_limit(100 << 20);
    let watch = match MemoryWatch::builder(cache.layer().budget()).process_limit(128 << 20).start()
    {
        Err(error @ WatchError::Unsupported) => {
            println!("{error}");
            return Ok(());
        }
        result => result?,
    };
    for (stage, other_mib) in [("alone", 0), ("beside a sort", 64), ("alone again", 0)] {
        let _other = std::hint::black_box(vec![1u8; other_mib << 20]);
        for _ in 0..10 {
            for block in 0..1_600 {
                cache.get(block, || (vec![1; BLOCK_BYTES], BLOCK_BYTES));
            }
            std::thread::sleep(Duration::from_millis(200));
        }
        let stats = watch.stats();
        let (used_mib, budget_mib) = (stats.used_bytes >> 20, stats.budget_limit_bytes >> 20);
        println!("{stage}: the process has {used_mib} MiB, and the cache may hold {budget_mib}");
    }
    Ok(())
}
