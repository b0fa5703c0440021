//! The same reads with curves on and off: their rate, and the memory that they take.

use crate::measure::{Samples, interleave, on_threads};
use crate::report::Section;
use crate::suites::Args;
use anyhow::{Context, Result, ensure};
use cache_core::{Budget, Cache, Reader, Share};
use fastrand::Rng;
use std::hint::black_box;
use std::time::Instant;
use testkit::Zipf;
use testkit::heap::Meter;

/// What a value is charged, so that the curve's own charge takes little of the room.
const VALUE_BYTES: usize = 4096;
const READS_PER_READER: usize = 64;
const ZIPF_EXPONENT: f64 = 0.99;
/// Among hits, sampling pauses for millions of reads at a time. A shorter timing could fall within a pause.
const PASSES_OF_HITS: usize = 20;

struct Case {
    name: &'static str,
    keys: u32,
    /// In values.
    room: u32,
    /// Returns how many of the reads missed.
    read: fn(&Cache<u64>, &[u32]) -> u64,
}

const CASES: [Case; 5] = [
    Case { name: "hits of 1,000, get", keys: 1000, room: 2000, read: by_get },
    Case { name: "hits of 1,000, Reader", keys: 1000, room: 2000, read: by_reader },
    Case { name: "hits of 100,000, get", keys: 100_000, room: 200_000, read: by_get },
    Case { name: "hits of 100,000, Reader", keys: 100_000, room: 200_000, read: by_reader },
    Case { name: "evicting, get", keys: 100_000, room: 10_000, read: by_get },
];

pub(super) fn measure_rates(args: &Args, section: &mut Section) -> Result<()> {
    for case in &CASES {
        let zipf = Zipf::new(case.keys as usize, ZIPF_EXPONENT);
        let stream = |thread: usize| -> Vec<u32> {
            let mut rng = Rng::with_seed(thread as u64);
            (0..args.pick(30_000, 1_000_000)).map(|_| zipf.sample(&mut rng) as u32).collect()
        };
        let passes = if case.evicts() { 1 } else { args.pick(1, PASSES_OF_HITS) };
        for threads in 1..=args.pick(1, 2) {
            let streams: Vec<Vec<u32>> = (0..threads).map(stream).collect();
            let rates = interleave(args.rounds(1, 7), 2, |subject| {
                case.rate(subject == 0, &streams, passes)
            })?;
            let row =
                format!("{}, {threads} thread{}", case.name, if threads > 1 { "s" } else { "" });
            section.record_each(&row, &["on", "off"], &rates, "Mops/s");
            let each_round = rates[0].0.iter().zip(&rates[1].0).map(|(on, off)| on / off);
            section.record(&row, "on / off", Samples(each_round.collect()), "ratio of rates");
        }
    }
    Ok(())
}

/// A full layer has the largest sample, since it also remembers keys that were evicted.
pub(super) fn measure_memory(args: &Args, section: &mut Section) -> Result<()> {
    let large = args.pick(10_000, 100_000);
    for (keys, room) in [(1000, 2000), (large, 2 * large), (10 * large, large)] {
        let stream: Vec<u32> = (0..keys).chain(0..keys).collect();
        let charged_and_heap = |has_curves: bool| -> Result<(f64, f64)> {
            let meter = Meter::start();
            let cache = new_cache(room, has_curves)?;
            by_get(&cache, &stream);
            let heap_bytes = meter.bytes();
            // In a full budget the curve takes the place of entries, so those are left out.
            let entry_bytes = cache.len() as u64 * (cache.entry_overhead() + VALUE_BYTES as u64);
            let resident_bytes = cache.layer().budget().stats().resident_bytes;
            Ok((resident_bytes as f64 - entry_bytes as f64, heap_bytes as f64))
        };
        let (off, on) = (charged_and_heap(false)?, charged_and_heap(true)?);
        let row = format!("one layer, {keys} keys, room for {room}");
        section.record(&row, "charged", (on.0 - off.0) / 1024.0, "KiB more with curves");
        section.record(&row, "heap", (on.1 - off.1) / 1024.0, "KiB more with curves");
    }
    Ok(())
}

impl Case {
    fn evicts(&self) -> bool {
        self.room < self.keys
    }

    /// Millions of reads a second. The cache is new each time, so that no one layout decides.
    fn rate(&self, has_curves: bool, streams: &[Vec<u32>], passes: usize) -> Result<f64> {
        let cache = new_cache(self.room, has_curves)?;
        let filling: Vec<u32> = (0..self.keys.min(self.room)).collect();
        by_get(&cache, &filling);
        // So that the sample and the policy have settled.
        (self.read)(&cache, &streams[0]);
        let by_thread = on_threads(streams.len(), |thread| {
            let start = Instant::now();
            let misses: u64 = (0..passes).map(|_| (self.read)(&cache, &streams[thread])).sum();
            (start.elapsed().as_secs_f64(), misses)
        });
        let misses: u64 = by_thread.iter().map(|&(_, misses)| misses).sum();
        ensure!(misses == 0 || self.evicts(), "{}: {misses} reads missed", self.name);
        let seconds = by_thread.iter().map(|&(seconds, _)| seconds).fold(0.0, f64::max);
        let reads = passes * streams.iter().map(Vec::len).sum::<usize>();
        Ok(reads as f64 / seconds / 1e6)
    }
}

fn new_cache(room: u32, has_curves: bool) -> Result<Cache<u64>> {
    let builder = Budget::builder(u64::from(room) * VALUE_BYTES as u64);
    let budget = builder.miss_ratio_curves(has_curves).share(Share::new(["values"])).build()?;
    Ok(Cache::new(&budget.layer("values").context("no layer")?))
}

fn by_get(cache: &Cache<u64>, keys: &[u32]) -> u64 {
    let mut misses = 0;
    for &key in keys {
        black_box(*cache.get(key, || load(key, &mut misses)));
    }
    misses
}

fn by_reader(cache: &Cache<u64>, keys: &[u32]) -> u64 {
    let mut misses = 0;
    for batch in keys.chunks(READS_PER_READER) {
        let reader = Reader::new();
        for &key in batch {
            black_box(*reader.get(cache, key, || load(key, &mut misses)));
        }
    }
    misses
}

fn load(key: u32, misses: &mut u64) -> (u64, usize) {
    *misses += 1;
    (u64::from(key), VALUE_BYTES)
}
