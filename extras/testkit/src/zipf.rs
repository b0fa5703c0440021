//! Skewed random ranks.

use fastrand::Rng;

/// Draws rank `r`, from 0, with a chance proportional to `1 / (r + 1)^exponent`.
#[derive(Debug)]
pub struct Zipf {
    cumulative: Vec<f64>,
}

impl Zipf {
    /// Over that many ranks.
    pub fn new(ranks: usize, exponent: f64) -> Self {
        let mut sum = 0.0;
        let add = |rank: usize| {
            sum += (rank as f64).powf(-exponent);
            sum
        };
        Self { cumulative: (1..=ranks).map(add).collect() }
    }

    /// One rank.
    pub fn sample(&self, rng: &mut Rng) -> usize {
        let point = rng.f64() * self.cumulative.last().unwrap_or(&0.0);
        self.cumulative.partition_point(|&sum| sum < point)
    }
}
