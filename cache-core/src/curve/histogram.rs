//! Reads by the size of the smallest LRU that would have hit them.

use crate::CurvePoint;
use std::f64::consts::{FRAC_1_SQRT_2 as DOWN, SQRT_2 as UP};

/// The sizes of a curve's points, as multiples of the present one.
pub(super) const FACTORS: [f64; 13] =
    [0.125, DOWN / 4.0, 0.25, DOWN / 2.0, 0.5, DOWN, 1.0, UP, 2.0, 2.0 * UP, 4.0, 4.0 * UP, 8.0];

const STEPS_PER_OCTAVE: usize = 8;
/// No layer holds more bytes than this many bits can count.
const OCTAVES: usize = 48;
const STEPS: usize = OCTAVES * STEPS_PER_OCTAVE;
/// Room for the rounding of a step's sums.
const ROUNDING: f64 = 1.0 + 1e-6;

pub(super) struct Histogram {
    steps: [Misses; STEPS],
    /// Those that no size would have hit.
    cold: Misses,
    /// Of all keys, sampled or not.
    reads: f64,
    /// Sampled reads that the layer itself missed, though it once had their keys.
    reloads: f64,
}

#[derive(Clone, Copy, Default)]
struct Misses {
    count: f64,
    nanos: f64,
    /// The sum of their distances.
    bytes: f64,
}

impl Default for Histogram {
    fn default() -> Self {
        Self {
            steps: [Misses::default(); STEPS],
            cold: Misses::default(),
            reads: 0.0,
            reloads: 0.0,
        }
    }
}

impl Histogram {
    /// Adds a read that stands for `weight` of them, each of which takes `nanos` if it misses.
    pub(super) fn add(&mut self, distance: Option<u64>, weight: f64, nanos: f64) {
        let misses = match distance {
            Some(distance) => &mut self.steps[(position(distance) as usize).min(STEPS - 1)],
            None => &mut self.cold,
        };
        misses.add(Misses { count: 1.0, nanos, bytes: distance.unwrap_or(0) as f64 }, weight);
    }

    pub(super) fn add_reads(&mut self, reads: f64) {
        self.reads += reads;
    }

    pub(super) fn add_reload(&mut self) {
        self.reloads += 1.0;
    }

    pub(super) fn fade(&mut self, factor: f64) {
        for misses in self.steps.iter_mut().chain([&mut self.cold]) {
            let before = std::mem::take(misses);
            misses.add(before, factor);
        }
        self.reads *= factor;
        self.reloads *= factor;
    }

    /// Empty if it has counted nothing.
    pub(super) fn points(&self, bytes: u64) -> Vec<CurvePoint> {
        let has_counted = self.steps.iter().chain([&self.cold]).any(|misses| misses.count > 0.0);
        if !has_counted || self.reads <= 0.0 {
            return Vec::new();
        }
        let size_at = |factor: f64| (bytes as f64 * factor) as u64;
        let point = |factor: f64| {
            let bytes = size_at(factor);
            // A sample can put a loop just beyond the size of a layer that holds all of it.
            let is_held = factor == 1.0 && self.reloads < 0.5;
            let misses = self.misses_at(if is_held { size_at(UP) } else { bytes });
            // A sample can stand for more reads than there were.
            let reads = self.reads.max(misses.count);
            let (miss_ratio, load_nanos_per_read) = (misses.count / reads, misses.nanos / reads);
            CurvePoint { factor, bytes, miss_ratio, load_nanos_per_read }
        };
        FACTORS.map(point).into()
    }

    /// A step counts whole, by its mean. A layer that holds all its keys has none beyond its size.
    fn misses_at(&self, bytes: u64) -> Misses {
        let mut misses = self.cold;
        for &step in &self.steps {
            if step.bytes > step.count * bytes as f64 * ROUNDING {
                misses.add(step, 1.0);
            }
        }
        misses
    }
}

impl Misses {
    fn add(&mut self, other: Self, weight: f64) {
        self.count += other.count * weight;
        self.nanos += other.nanos * weight;
        self.bytes += other.bytes * weight;
    }
}

fn position(bytes: u64) -> f64 {
    f64::from((bytes.max(1) as f32).log2()) * STEPS_PER_OCTAVE as f64
}
