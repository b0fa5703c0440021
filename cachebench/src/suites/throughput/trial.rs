//! One warm cache with its stream of requests, and the timing of it.

use super::access::{Access, Subject, Tally};
use super::keys::{Key, Request};
use super::ours::READS_PER_READER;
use super::subjects::SubjectName;
use super::values::Value;
use super::workers::Workers;
use super::workload::Workload;
use crate::measure::Samples;
use anyhow::{Result, ensure};
use std::hint::black_box;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

/// Long enough to hide the cost of claiming a batch and reading the clock.
const BATCH_TIME: Duration = Duration::from_micros(100);
const LONGEST_BATCH: usize = 1 << 15;

pub(super) struct Trial {
    pub(super) subject: String,
    /// Serves that part of the stream.
    serve: Box<dyn Fn(Range<usize>) -> Tally + Send + Sync>,
    stream_len: usize,
    /// A power of two, as is the stream's length, so no batch runs over the stream's end.
    batch_len: usize,
    /// Threads take batches from one stream, so that the hit ratio does not depend on their number.
    next_batch: AtomicUsize,
}

pub(super) struct Outcome {
    pub(super) million_per_second: f64,
    pub(super) hit_percent: f64,
}

/// A cache and its name.
pub(super) type Named<K> = (String, Box<dyn Subject<K>>);

/// Builds and warms those of the subjects that take part in the workload.
pub(super) fn prepare<K: Key, V: Value>(
    workload: &Workload,
    subjects: &[SubjectName],
    is_quick: bool,
) -> Result<Vec<Trial>> {
    warm(workload, is_quick, |workload| {
        let build =
            |subject: &SubjectName| Some((subject.text(), subject.build::<K, V>(workload)?));
        subjects.iter().filter_map(build).collect()
    })
}

/// Warms the caches that `build` makes for the workload, and checks their answers.
pub(super) fn warm<K: Key>(
    workload: &Workload,
    is_quick: bool,
    build: impl FnOnce(&Workload) -> Vec<Named<K>>,
) -> Result<Vec<Trial>> {
    let workload = if is_quick { &workload.reduced() } else { workload };
    let access = workload.access;
    let stream_len = if is_quick { 1 << 16 } else { 1 << 20 };
    let stream: Arc<[Request<K>]> = workload.stream(stream_len).into();
    let residents = if workload.evicts() { Vec::new() } else { workload.residents() };
    let warm_up_len = (30 * workload.room).min(stream_len / 2);
    let warm_up = &stream[..warm_up_len];
    let expected = if access == Access::LookUp { 0 } else { checksum(warm_up) };

    let mut trials = Vec::new();
    for (subject, cache) in build(workload) {
        let filled = cache.serve(Access::LoadThrough, &residents);
        let start = Instant::now();
        let warmed = cache.serve(access, warm_up);
        let per_batch = warm_up_len as f64 * BATCH_TIME.div_duration_f64(start.elapsed());
        ensure!(
            filled.checksum == checksum(&residents) && warmed.checksum == expected,
            "{subject} gave wrong values"
        );
        let batch_len =
            (per_batch as usize).clamp(READS_PER_READER, LONGEST_BATCH).next_power_of_two();
        let stream = Arc::clone(&stream);
        trials.push(Trial {
            subject,
            serve: Box::new(move |range| cache.serve(access, &stream[range])),
            stream_len,
            batch_len,
            next_batch: AtomicUsize::new(warm_up_len.div_ceil(batch_len)),
        });
    }
    Ok(trials)
}

fn checksum<K>(requests: &[Request<K>]) -> u64 {
    requests.iter().map(|request| u64::from(request.index as u8)).sum()
}

impl Trial {
    /// Serves requests for about `slice`, and at least a batch on each thread.
    pub(super) fn run(&self, workers: &Workers, slice: Duration) -> Outcome {
        let first_batch = self.next_batch.load(Relaxed);
        let awake = AtomicUsize::new(0);
        let start = OnceLock::new();
        let results = workers.on_each(|| {
            // Threads wake one by one, and the first would keep the cores from the last.
            awake.fetch_add(1, Relaxed);
            while awake.load(Relaxed) < workers.count {
                std::thread::yield_now();
            }
            let start = *start.get_or_init(Instant::now);
            let mut tally = Tally::default();
            loop {
                tally += black_box((self.serve)(self.claim_batch()));
                let elapsed = start.elapsed();
                if elapsed >= slice {
                    return (tally, elapsed);
                }
            }
        });
        let mut total = Tally::default();
        let mut longest = Duration::ZERO;
        for (tally, elapsed) in results {
            total += tally;
            longest = longest.max(elapsed);
        }
        let requests = ((self.next_batch.load(Relaxed) - first_batch) * self.batch_len) as f64;
        let reads = requests - total.writes as f64;
        Outcome {
            million_per_second: requests / longest.as_secs_f64() / 1e6,
            hit_percent: 100.0 * (1.0 - total.misses as f64 / reads),
        }
    }

    /// The 99.9th percentile of single requests, with the cost of reading the clock.
    pub(super) fn tail_nanos(&self, workers: &Workers) -> f64 {
        const REQUESTS_PER_THREAD: usize = 1 << 15;
        let each = workers.on_each(|| {
            let mut nanos = Vec::with_capacity(REQUESTS_PER_THREAD);
            while nanos.len() < REQUESTS_PER_THREAD {
                for at in self.claim_batch() {
                    let start = Instant::now();
                    black_box((self.serve)(at..at + 1));
                    nanos.push(start.elapsed().as_nanos() as f64);
                }
            }
            nanos
        });
        Samples(each.concat()).quantile(0.999)
    }

    fn claim_batch(&self) -> Range<usize> {
        let start = self.next_batch.fetch_add(1, Relaxed) * self.batch_len % self.stream_len;
        start..start + self.batch_len
    }
}
