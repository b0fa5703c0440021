//! Inserts of single points into 100,000 series, beside the standard maps with the cache's own hasher.
//! Then what a point costs at other spacings, and how the time grows with the input.

use super::Args;
use crate::measure::{interleave, seconds};
use crate::report::Section;
use anyhow::{Result, ensure};
use cache_core::Cleaner;
use foldhash::fast::RandomState;
use series_cache::{SeriesCache, ShardedSeriesCache};
use std::collections::{BTreeMap, HashMap};
use std::time::Instant;
use testkit::heap::Meter;

const KEYS: u32 = 100_000;
const ROOMY: u64 = 8 << 30;
const EPOCH_SECONDS: u64 = 1_790_000_000;
const SUBJECTS: [&str; 4] = ["series-cache", "sharded", "map-of-btrees", "map-of-vecs"];

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    let keys: Vec<Vec<u8>> = (0..KEYS)
        .map(|n| format!("host-{:04}.metric-{:02}", n / 50, n % 50).into_bytes())
        .collect();
    for (case, late_percent) in [("in-order", 0), ("late-5%", 5)] {
        let inserts = schedule(KEYS, args.pick(8, 64), late_percent);
        let samples = interleave(args.pick(1, 3), SUBJECTS.len(), |subject| {
            Ok(inserts.len() as f64 / time(subject, &keys, &inserts)? / 1e6)
        })?;
        section.record_each(case, &SUBJECTS, &samples, "Mops/s");
        section
            .figure(&format!("{case}: inserts / map-of-btrees"), samples[0].ratio_to(&samples[2]));
        section.figure(&format!("{case}: inserts / map-of-vecs"), samples[0].ratio_to(&samples[3]));

        let inserts = schedule(args.pick(500, 5000), 1000, late_percent);
        let meter = Meter::start();
        let mut cache = SeriesCache::<u64>::new(ROOMY);
        seconds(|| fill(&mut cache, &keys, &inserts))?;
        let bytes = meter.bytes() as f64 / inserts.len() as f64;
        section.record(&format!("{case}-memory"), SUBJECTS[0], bytes, "bytes/point");
    }
    spacings(&keys[..args.pick(50, 500)], section)?;
    growth(args, section)
}

/// Bytes a point, at 1,000 points a key.
fn spacings(keys: &[Vec<u8>], section: &mut Section) -> Result<()> {
    let mut worst_regular = 0.0f64;
    for step in [2, 10, 15, 60, 15_000_000_000] {
        let bytes = bytes_a_point(keys, |sample| EPOCH_SECONDS + sample * step)?;
        section.record(&format!("step-{step}-memory"), SUBJECTS[0], bytes, "bytes/point");
        worst_regular = worst_regular.max(bytes);
    }
    section.figure("any regular step: bytes a point", worst_regular);

    let mut rng = fastrand::Rng::with_seed(8);
    let jittered = bytes_a_point(keys, |sample| EPOCH_SECONDS + sample * 15 + rng.u64(..3))?;
    section.record("jittered-memory", SUBJECTS[0], jittered, "bytes/point");
    let scattered = bytes_a_point(keys, |_| rng.u64(..u64::MAX))?;
    section.record("scattered-memory", SUBJECTS[0], scattered, "bytes/point");
    section.figure("scattered: bytes a point", scattered);
    Ok(())
}

fn bytes_a_point(keys: &[Vec<u8>], mut offset_of: impl FnMut(u64) -> u64) -> Result<f64> {
    const SAMPLES: u64 = 1000;
    let meter = Meter::start();
    let mut cache = SeriesCache::<u64>::new(ROOMY);
    for sample in 0..SAMPLES {
        for key in keys {
            insert(&mut cache, key, offset_of(sample))?;
        }
    }
    Ok(meter.bytes() as f64 / (SAMPLES as f64 * keys.len() as f64))
}

/// How many times as long ten times the input takes.
fn growth(args: &Args, section: &mut Section) -> Result<()> {
    type Workload = fn(u32) -> Result<f64>;
    let workloads: [(&str, Workload); 2] =
        [("scattered-backfill", backfill), ("raised-limit", evict_after_raising)];
    let small = args.pick(2_000, 50_000);
    for (case, workload) in workloads {
        let sizes = [small, 10 * small];
        let samples =
            interleave(args.pick(1, 5), sizes.len(), |size| Ok(workload(sizes[size])? * 1e3))?;
        section.record_each(case, &["input", "ten-times-the-input"], &samples, "ms");
        let ratio = samples[1].ratio_to(&samples[0]);
        section.figure(&format!("{case}: time for ten times the input"), ratio);
    }
    Ok(())
}

/// Seconds to write one key's points at random offsets.
fn backfill(points: u32) -> Result<f64> {
    let (mut rng, mut cache) = (fastrand::Rng::with_seed(8), SeriesCache::new(ROOMY));
    seconds(|| (0..points).try_for_each(|_| insert(&mut cache, b"key", rng.u64(..1 << 44))))
}

/// Seconds to evict every key of a cache that was made small, and then given room for them.
fn evict_after_raising(keys: u32) -> Result<f64> {
    let mut cache = SeriesCache::new(32 << 10);
    ensure!(cache.set_limit(ROOMY).next().is_none(), "an empty cache evicted something");
    (0..keys).try_for_each(|key| insert(&mut cache, &key.to_le_bytes(), 0))?;
    seconds(|| {
        ensure!(cache.set_limit(0).count() == keys as usize, "some keys were not evicted");
        Ok(())
    })
}

#[inline]
fn insert(cache: &mut SeriesCache<u64>, key: &[u8], offset: u64) -> Result<()> {
    ensure!(cache.insert("m", key, offset, &[offset])?.next().is_none(), "the cache overflowed");
    Ok(())
}

/// A key and an offset for each insert. Every key gets a point each tick, and a late one comes up
/// to five ticks after its time.
fn schedule(keys: u32, ticks: u32, late_percent: u32) -> Vec<(u32, u32)> {
    let mut rng = fastrand::Rng::with_seed(8);
    let mut arrivals = vec![Vec::new(); ticks as usize + 5];
    for (tick, key) in (0..ticks).flat_map(|tick| (0..keys).map(move |key| (tick, key))) {
        let delay = if rng.u32(..100) < late_percent { rng.u32(2..=5) } else { 0 };
        arrivals[(tick + delay) as usize].push((key, tick));
    }
    arrivals.concat()
}

fn fill(cache: &mut SeriesCache<u64>, keys: &[Vec<u8>], inserts: &[(u32, u32)]) -> Result<()> {
    inserts.iter().try_for_each(|&(key, offset)| insert(cache, &keys[key as usize], offset.into()))
}

/// Seconds for the inserts, without dropping the result.
fn time(subject: usize, keys: &[Vec<u8>], inserts: &[(u32, u32)]) -> Result<f64> {
    fn into_map<C: Default>(
        keys: &[Vec<u8>],
        inserts: &[(u32, u32)],
        add: impl Fn(&mut C, u64),
    ) -> f64 {
        let (start, mut map) = (Instant::now(), HashMap::<Vec<u8>, C, RandomState>::default());
        for &(key, offset) in inserts {
            match map.get_mut(&keys[key as usize]) {
                Some(points) => add(points, offset.into()),
                None => add(map.entry(keys[key as usize].clone()).or_default(), offset.into()),
            }
        }
        std::hint::black_box(&map);
        start.elapsed().as_secs_f64()
    }
    match subject {
        0 => {
            let mut cache = SeriesCache::new(ROOMY);
            seconds(|| fill(&mut cache, keys, inserts))
        }
        1 => {
            let cache = ShardedSeriesCache::<u64>::new(&Cleaner::new(ROOMY).layer("series"), drop);
            seconds(|| {
                Ok(inserts.iter().try_for_each(|&(key, offset)| {
                    cache.insert("m", &keys[key as usize], offset.into(), &[offset.into()])
                })?)
            })
        }
        2 => Ok(into_map(keys, inserts, |points: &mut BTreeMap<u64, u64>, offset| {
            _ = points.insert(offset, offset)
        })),
        _ => Ok(into_map(keys, inserts, |points: &mut Vec<u64>, offset| points.push(offset))),
    }
}
