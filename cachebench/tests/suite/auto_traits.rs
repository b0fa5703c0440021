//! Whatever an engine keeps in its own types must not take their auto traits away.

use std::panic::{RefUnwindSafe, UnwindSafe, catch_unwind};

/// Each line fails to compile if its type lacks a trait.
const _: () = {
    const fn shared<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const fn on_one_thread<T: Unpin + UnwindSafe + RefUnwindSafe>() {}

    shared::<cache_core::Account>();
    shared::<cache_core::Budget>();
    shared::<cache_core::BudgetBuilder>();
    shared::<cache_core::Cache<Vec<u8>>>();
    shared::<cache_core::Cleaner>();
    shared::<cache_core::Entry<String, cache_core::Numbered>>();
    shared::<cache_core::Expiry<String, String>>();
    shared::<cache_core::Handle<String>>();
    shared::<cache_core::Iter<'_, String, cache_core::Numbered>>();
    shared::<cache_core::KeyedCache<String, String>>();
    shared::<cache_core::Layer>();
    shared::<cache_core::ManualClock>();
    shared::<cache_core::Pinned<'_, String>>();
    shared::<cache_core::Refused<String>>();
    shared::<cache_core::Stats>();
    shared::<block_cache::Block>();
    shared::<block_cache::BlockCache>();
    shared::<block_cache::BlockFile>();
    shared::<block_cache::DiskBuilder>();
    shared::<block_cache::ReadRequest>();
    shared::<memory_watch::MemoryWatch>();
    shared::<moka_compat::Entry<String, String>>();
    shared::<moka_compat::future::Cache<String, String>>();
    shared::<moka_compat::sync::Cache<String, String>>();
    shared::<moka_compat::sync::SegmentedCache<String, String>>();
    shared::<page_cache::PageFile>();
    shared::<page_cache::Pool>();
    shared::<series_cache::SeriesCache<u64>>();
    shared::<series_cache::ShardedSeriesCache<u64>>();
    shared::<shard_cache::Manager>();
    shared::<frac_manager::CacheMaintainer>();
    shared::<frac_manager::FracManager>();
    shared::<frac_manager::Fraction>();
    shared::<frac_manager::Snapshot>();
    shared::<frac_manager::sealed_index::Layers>();
    shared::<frac_manager::sealed_index::SealedIndex>();
    shared::<frac_manager::sealed_index::SealedIndexCache>();
    on_one_thread::<cache_core::Reader>();
    on_one_thread::<cache_core::Ref<'_, String>>();
};

#[test]
fn caches_are_used_across_a_caught_panic() {
    let layer = cache_core::Cleaner::new(8 << 20).layer("values");
    let values: cache_core::Cache<u32> = cache_core::Cache::new(&layer);
    let file = block_cache::BlockCache::new(&layer).file("table");
    let users: moka_compat::sync::Cache<u32, u32> = moka_compat::sync::Cache::new(10);
    let fill = |buffer: &mut [u8]| {
        buffer.fill(7);
        Ok(())
    };

    assert!(catch_unwind(|| values.get(1, || panic!("no value"))).is_err());
    assert!(catch_unwind(|| file.get(0, 2, |_| panic!("no block"))).is_err());
    assert!(catch_unwind(|| users.get_with(1, || panic!("no user"))).is_err());

    assert_eq!(*values.get(1, || (7, 4)), 7);
    assert_eq!(*file.get(0, 2, fill).unwrap(), [7, 7]);
    assert_eq!(users.get_with(1, || 7), 7);
}
