//! Mixes drawn at random.

use super::stream::{Access, Pattern, Stream};
use super::{Mix, Phase};
use fastrand::Rng;

const MIN_SIZE: f64 = 100.0;
const MAX_SIZE: f64 = (4 << 20) as f64;
/// How many values of a phase's first stream fit. The top is enough for 64 shards.
const MIN_ENTRIES: f64 = 100.0;
const MAX_ENTRIES: f64 = 40_000.0;
/// No value is larger than this part of the limit.
const MAX_SIZE_DIVISOR: f64 = 16.0;
const TURNOVERS: u64 = 120;
/// Ends a phase that misses on under about one step in so many.
const MAX_STEPS_PER_ADMISSION: f64 = 10.0;

/// Phases of one to three streams each, over 120 turnovers or so.
pub fn seeded(seed: u64) -> Mix {
    let mut rng = Rng::with_seed(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15));
    let limit = log_uniform(&mut rng, 256.0 * 1024.0, 256.0 * 1024.0 * 1024.0);
    let mut author = Author { rng, limit, streams: Vec::new() };
    let mut phases: Vec<Phase> = Vec::new();
    while phases.iter().map(|phase| phase.turnovers).sum::<u64>() < TURNOVERS {
        phases.push(author.phase());
    }
    Mix { limit_bytes: limit as u64, phases, seed }
}

struct Author {
    rng: Rng,
    limit: f64,
    /// All so far, since later phases come back to some.
    streams: Vec<Stream>,
}

impl Author {
    fn phase(&mut self) -> Phase {
        let size =
            (self.limit / log_uniform(&mut self.rng, MIN_ENTRIES, MAX_ENTRIES)).max(MIN_SIZE);
        // From equal numbers of requests for each stream, to equal numbers of bytes.
        let size_exponent = self.rng.f64();
        let mut streams = Vec::new();
        for index in 0..self.rng.usize(1..=3) {
            let is_like_first = index == 0 || self.rng.bool();
            let size =
                if is_like_first { size } else { log_uniform(&mut self.rng, MIN_SIZE, MAX_SIZE) };
            let stream = self.stream(size);
            let weight =
                log_uniform(&mut self.rng, 1.0, 5.0) / mean_size(&stream).powf(size_exponent);
            streams.push((weight, stream));
        }
        let weights: f64 = streams.iter().map(|(weight, _)| weight).sum();
        let bytes: f64 = streams.iter().map(|(weight, stream)| weight * mean_size(stream)).sum();
        let entries = (self.limit * weights / bytes).min(MAX_ENTRIES);
        let turnovers = log_uniform(&mut self.rng, 4.0, 50.0);
        let max_steps = (turnovers * entries * MAX_STEPS_PER_ADMISSION) as u64;
        Phase { streams, turnovers: turnovers as u64, max_steps }
    }

    fn stream(&mut self, size: f64) -> Stream {
        if !self.streams.is_empty() && self.rng.u32(..5) == 0 {
            return self.streams[self.rng.usize(..self.streams.len())];
        }
        let max_size = MAX_SIZE.min(self.limit / MAX_SIZE_DIVISOR);
        let spread = [1.0, 1.0, 2.0, 16.0][self.rng.usize(..4)];
        let [min, max] =
            [size / spread, size * spread].map(|it| it.clamp(MIN_SIZE, max_size) as u32);
        let accesses = [Access::LoadThrough, Access::Aside, Access::InsertAndLook];
        let access = accesses[self.rng.usize(..accesses.len())];
        let mut stream = Stream::new(self.streams.len() as u8, Pattern::Scan, access, (min, max));
        stream.pattern = self.pattern((self.limit / mean_size(&stream)).min(MAX_ENTRIES));
        stream.overwrites = [0.0, 0.0, 0.05, 0.3][self.rng.usize(..4)];
        stream.removals = [0.0, 0.0, 0.0, 0.1][self.rng.usize(..4)];
        self.streams.push(stream);
        stream
    }

    /// For a stream of which so many values fit.
    fn pattern(&mut self, entries: f64) -> Pattern {
        let rng = &mut self.rng;
        let times_entries = |rng: &mut Rng, min: f64, max: f64| {
            (entries * log_uniform(rng, min, max)).ceil() as u32
        };
        match rng.u32(..9) {
            0..3 => Pattern::Skew {
                keys: times_entries(rng, 0.1, 30.0),
                exponent: 1.2 * rng.f64().sqrt(),
                lifetime: if rng.bool() { u32::MAX } else { times_entries(rng, 2.0, 50.0) },
            },
            3..5 => Pattern::Recent { span: times_entries(rng, 0.02, 3.0), reads: rng.u32(1..=4) },
            5 => Pattern::Delayed { delay: times_entries(rng, 0.005, 1.0) },
            6..8 => Pattern::Loop {
                keys: times_entries(rng, 0.1, 5.0),
                rounds: log_uniform(rng, 2.0, 100.0) as u32,
            },
            _ => Pattern::Scan,
        }
    }
}

fn mean_size(stream: &Stream) -> f64 {
    let (min, max) = (f64::from(stream.sizes.0), f64::from(stream.sizes.1));
    if min == max { min } else { (max - min) / (max / min).ln() }
}

fn log_uniform(rng: &mut Rng, min: f64, max: f64) -> f64 {
    min * (max / min).powf(rng.f64())
}
