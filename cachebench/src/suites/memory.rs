//! Heap beyond the values, by a counting allocator.

use super::Args;
use crate::measure::on_threads;
use crate::report::Section;
use anyhow::Result;
use cache_core::{Cache, Cleaner};
use std::sync::Arc;
use testkit::heap::Meter;

type Value = [u8; 64];

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    let (mut worst_fresh, mut worst_churned) = (0.0f64, 0.0f64);
    // Tables double, so the sizes fall on both sides of a doubling.
    for &entries in args.pick(&[10_000, 19_000][..], &[10_000, 75_000, 100_000, 140_000]) {
        let ours = per_entry(entries, || {
            let cache = Cache::<Value>::with_limit(0);
            cache.layer().budget().set_limit(u64::from(entries) * cache.entry_overhead());
            move |key| (drop(cache.get(key, || ([0; 64], 0))), cache.len()).1
        });
        let theirs = per_entry(entries, || {
            let cache = quick_cache::sync::Cache::<u32, Arc<Value>>::new(entries as usize);
            move |key| (cache.insert(key, Arc::new([0; 64])), cache.len()).1
        });
        for (state, ours, theirs) in [("fresh", ours.0, theirs.0), ("churned", ours.1, theirs.1)] {
            section.record_each(
                &format!("{state}-{entries}"),
                &["fracache", "quick_cache"],
                &[ours.into(), theirs.into()],
                "bytes/entry",
            );
        }
        (worst_fresh, worst_churned) = (worst_fresh.max(ours.0), worst_churned.max(ours.1));
    }
    section.figure("most bytes per entry, fresh", worst_fresh);
    section.figure("most bytes per entry, after churn", worst_churned);

    let layer = Cleaner::new(1 << 20).layer("values");
    let empty = [
        per_cache(|| Cache::<Value>::new(&layer)),
        per_cache(|| quick_cache::sync::Cache::<u32, Arc<Value>>::new(100)),
    ];
    section.record_each(
        "empty-cache",
        &["fracache", "quick_cache"],
        &empty.map(Into::into),
        "bytes",
    );

    let ours = flood(|| {
        let cache = Cache::<Vec<u8>>::with_limit(FLOOD_LIMIT);
        move |key, size| drop(cache.get(key, || (Vec::with_capacity(size), size)))
    });
    let theirs = flood(|| {
        let cache = quick_cache::sync::Cache::with_weighter(
            FLOOD_LIMIT as usize / 4096,
            FLOOD_LIMIT,
            ByCapacity,
        );
        move |key, size| {
            drop(cache.get_or_insert_with(&key, || Ok::<_, ()>(Arc::new(Vec::with_capacity(size)))))
        }
    });
    section.record_each(
        "flood-peak-above-limit",
        &["fracache", "quick_cache"],
        &[ours.into(), theirs.into()],
        "MiB",
    );
    Ok(())
}

/// Bookkeeping per entry when just filled, and after ten times as many more keys.
fn per_entry<Load: Fn(u32) -> usize>(entries: u32, make: impl FnOnce() -> Load) -> (f64, f64) {
    let meter = Meter::start();
    let load = make();
    let after = |keys: std::ops::Range<u32>| {
        let len = keys.fold(0, |_, key| load(key));
        meter.bytes() as f64 / len as f64 - size_of::<Value>() as f64
    };
    (after(0..entries), after(entries..11 * entries))
}

fn per_cache<C>(make: impl Fn() -> C) -> f64 {
    const CACHES: usize = 10_000;
    let meter = Meter::start();
    let caches: Vec<C> = (0..CACHES).map(|_| make()).collect();
    meter.bytes() as f64 / caches.len() as f64
}

const FLOOD_LIMIT: u64 = 64 << 20;

/// Two threads load values of 512 bytes, and then of 16 KiB to 4 MiB.
fn flood<Load: Fn(u32, usize) + Sync>(make: impl FnOnce() -> Load) -> f64 {
    let meter = Meter::start();
    let load = make();
    on_threads(2, |thread| {
        let mut rng = fastrand::Rng::with_seed(thread as u64);
        let sizes = std::iter::repeat_n(512, 150_000)
            .chain(std::iter::repeat_with(|| (16 << 10) << rng.u32(0..=8)).take(1000));
        (0..).zip(sizes).for_each(|(n, size)| load(2 * n + thread as u32, size));
    });
    (meter.peak() - FLOOD_LIMIT as i64) as f64 / f64::from(1 << 20)
}

#[derive(Clone)]
struct ByCapacity;

impl quick_cache::Weighter<u32, Arc<Vec<u8>>> for ByCapacity {
    fn weight(&self, _: &u32, value: &Arc<Vec<u8>>) -> u64 {
        value.capacity() as u64
    }
}
