//! An empty buffer is charged nothing, so it must take little.

use series_cache::ShardedSeriesCache;
use series_cache::cache_core::Cleaner;
use testkit::heap::Meter;

#[test]
fn an_empty_buffer_takes_little() {
    const BUFFERS: i64 = 20;
    let layer = Cleaner::new(64 << 20).layer("series");
    let new = || ShardedSeriesCache::<u64>::new(&layer, drop);
    let fill_and_flush = |cache: &ShardedSeriesCache<u64>| {
        (0..5_000u32).for_each(|key| cache.insert("", key.to_le_bytes(), 0, &[1]).unwrap());
        cache.flush().unwrap();
    };
    // The budget's own tables grow with its first user.
    fill_and_flush(&new());

    let meter = Meter::start_on_this_thread();
    let caches: Vec<_> = (0..BUFFERS).map(|_| new()).collect();
    let unused = meter.bytes() / BUFFERS;
    caches.iter().for_each(fill_and_flush);
    let emptied = meter.bytes() / BUFFERS;
    assert_eq!(layer.stats().resident_bytes, 0);
    assert!(unused < 2 << 10 && emptied < 8 << 10, "{unused} bytes new, and {emptied} after use");
}
