//! Inserts of single points into 100,000 series, beside the standard maps.

use super::Args;
use crate::measure::{interleave, seconds};
use crate::report::Section;
use anyhow::{Result, ensure};
use cache_core::Cleaner;
use series_cache::{SeriesCache, ShardedSeriesCache};
use std::collections::{BTreeMap, HashMap};
use std::time::Instant;
use testkit::heap::Meter;

const KEYS: u32 = 100_000;
const ROOMY: u64 = 8 << 30;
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
    for &(key, offset) in inserts {
        ensure!(
            cache
                .insert("m", &keys[key as usize], offset.into(), &[offset.into()])?
                .next()
                .is_none(),
            "the cache overflowed"
        );
    }
    Ok(())
}

/// Seconds for the inserts, without dropping the result.
fn time(subject: usize, keys: &[Vec<u8>], inserts: &[(u32, u32)]) -> Result<f64> {
    fn into_map<C: Default>(
        keys: &[Vec<u8>],
        inserts: &[(u32, u32)],
        add: impl Fn(&mut C, u64),
    ) -> f64 {
        let (start, mut map) = (Instant::now(), HashMap::<Vec<u8>, C>::new());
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
