//! Reads a second, beside the peers.

use super::Args;
use super::subjects::{self, Key, NAMES, READS_PER_READER, Shape, Subject};
use crate::measure::{Samples, interleave, on_threads};
use crate::report::{Plot, Section};
use anyhow::{Result, ensure};
use fastrand::Rng;
use std::hint::black_box;
use std::time::{Duration, Instant};
use testkit::Zipf;

const KEYS: usize = 100_000;
const STREAM_LEN: usize = 1 << 20;
/// Reads between looks at the clock.
const STRIDE: usize = 64 * READS_PER_READER;
const QUICK_CACHE: usize = 2;

struct Case {
    name: &'static str,
    threads: usize,
    shape: Shape,
    is_sparse: bool,
}

const ROOMY: Shape = Shape { caches: 1, keys: KEYS, room: 2 * KEYS };
const TIGHT: Shape = Shape { room: 15_000, ..ROOMY };
const HIT: Case = Case { name: "hit-1", threads: 1, shape: ROOMY, is_sparse: false };
const CASES: [Case; 9] = [
    HIT,
    Case { name: "hit-2", threads: 2, ..HIT },
    Case { name: "hot-2", threads: 2, shape: Shape { keys: 1, ..ROOMY }, ..HIT },
    Case { name: "evict-1", shape: TIGHT, ..HIT },
    Case { name: "evict-2", threads: 2, shape: TIGHT, ..HIT },
    Case { name: "many-2", threads: 2, shape: Shape { caches: 1000, ..ROOMY }, ..HIT },
    Case { name: "sparse-1", is_sparse: true, ..HIT },
    Case { name: "hit-8", threads: 8, ..HIT },
    Case { name: "evict-8", threads: 8, shape: TIGHT, ..HIT },
];

pub(super) fn run(args: &Args, section: &mut Section) -> Result<()> {
    let (rounds, slice) =
        args.pick((3, Duration::from_millis(12)), (11, Duration::from_millis(50)));
    let mut ratios = vec![Vec::new(); NAMES.len()];
    for case in &CASES {
        let (keys, streams) = keys_and_streams(case);
        let subjects = subjects::all(case.shape);
        let expected: u64 = keys.iter().map(|key| u64::from(key.index as u8)).sum();
        for (subject, name) in subjects.iter().zip(NAMES) {
            ensure!(subject(&keys) == expected, "{name} gave wrong values");
            black_box(subject(&streams[0][..args.pick(STREAM_LEN / 16, STREAM_LEN / 2)]));
        }
        let mut positions = vec![STREAM_LEN / 2; subjects.len()];
        let samples = interleave(rounds, subjects.len(), |at| {
            Ok(million_reads_a_second(&subjects[at], &streams, &mut positions[at], slice))
        })?;
        section.record_each(case.name, &NAMES, &samples, "Mops/s");
        for at in 0..QUICK_CACHE {
            section.figure(
                &format!("{}: {} / quick_cache", case.name, NAMES[at]),
                samples[at].ratio_to(&samples[QUICK_CACHE]),
            );
        }
        ratios
            .iter_mut()
            .zip(&samples)
            .for_each(|(ratios, these)| ratios.push(these.ratio_to(&samples[QUICK_CACHE])));
        if case.name == "evict-2" {
            let tails = interleave(args.pick(1, 5), subjects.len(), |at| {
                Ok(tail_nanos(&subjects[at], &streams, &mut positions[at]))
            })?;
            section.record_each("evict-2-p99.9", &NAMES, &tails, "ns");
        }
    }
    // `hot-2` and `vec` would flatten the other bars.
    let shown_cases = [0, 1, 3, 4, 5, 6];
    let series = [0, 1, QUICK_CACHE, 4, 5]
        .map(|at| (NAMES[at].to_owned(), shown_cases.map(|case| ratios[at][case]).to_vec()));
    let groups = shown_cases.map(|case| CASES[case].name.to_owned()).to_vec();
    section.plot(Plot::Bars {
        title: "Reads a second".into(),
        y: "ratio to quick_cache",
        groups,
        series: series.to_vec(),
    });
    Ok(())
}

/// Every key, in shuffled order, and for each thread a Zipf(0.99) stream of them.
fn keys_and_streams(case: &Case) -> (Vec<Key>, Vec<Vec<Key>>) {
    let mut rng = Rng::with_seed(1);
    let per_cache = (case.shape.keys / case.shape.caches) as u32;
    let scatter = |block: u32| {
        let mixed = block.wrapping_mul(0x2c1b_3c6d);
        (mixed ^ mixed >> 15).wrapping_mul(0x297a_2d39)
    };
    let key = |index: u32| Key {
        cache: index / per_cache,
        block: if case.is_sparse { scatter(index) } else { index % per_cache },
        index,
    };
    let mut keys: Vec<Key> = (0..case.shape.keys as u32).map(key).collect();
    rng.shuffle(&mut keys);
    let zipf = Zipf::new(keys.len(), 0.99);
    let streams = (0..case.threads)
        .map(|_| (0..STREAM_LEN).map(|_| keys[zipf.sample(&mut rng)]).collect())
        .collect();
    // Loaded in another order, so that no subject gets its hot values side by side.
    rng.shuffle(&mut keys);
    (keys, streams)
}

fn million_reads_a_second(
    subject: &Subject<'_>,
    streams: &[Vec<Key>],
    position: &mut usize,
    slice: Duration,
) -> f64 {
    let runs = on_threads(streams.len(), |thread| {
        let (start, mut reads) = (Instant::now(), 0);
        while start.elapsed() < slice {
            black_box(subject(&streams[thread][(*position + reads) % STREAM_LEN..][..STRIDE]));
            reads += STRIDE;
        }
        (start, Instant::now(), reads)
    });
    let (start, end) = runs
        .iter()
        .fold((runs[0].0, runs[0].1), |(start, end), run| (start.min(run.0), end.max(run.1)));
    *position += runs.iter().map(|run| run.2).max().unwrap_or(0);
    runs.iter().map(|run| run.2).sum::<usize>() as f64 / (end - start).as_secs_f64() / 1e6
}

/// Includes the cost of reading the clock, which `vec` shows.
fn tail_nanos(subject: &Subject<'_>, streams: &[Vec<Key>], position: &mut usize) -> f64 {
    const READS: usize = 8 * STRIDE;
    let timed = |key: &Key| {
        let start = Instant::now();
        black_box(subject(std::slice::from_ref(key)));
        start.elapsed().as_nanos() as f64
    };
    let each = on_threads(streams.len(), |thread| {
        streams[thread].iter().cycle().skip(*position).take(READS).map(timed).collect::<Vec<_>>()
    });
    *position += READS;
    Samples(each.concat()).quantile(0.999)
}
