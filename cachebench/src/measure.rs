//! Timing in interleaved rounds, so that noise falls on every subject alike.

use rustix::time::{ClockId, clock_gettime};
use std::sync::Barrier;
use std::time::{Duration, Instant};

/// One value per round.
#[derive(Clone, Debug, Default)]
pub(crate) struct Samples(pub(crate) Vec<f64>);

impl Samples {
    pub(crate) fn quantile(&self, fraction: f64) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        sorted
            .get(((sorted.len().max(1) - 1) as f64 * fraction).round() as usize)
            .copied()
            .unwrap_or(f64::NAN)
    }

    pub(crate) fn median(&self) -> f64 {
        self.quantile(0.5)
    }

    /// Half the distance between the quartiles, as a fraction of the median.
    pub(crate) fn spread(&self) -> Option<f64> {
        (self.0.len() > 1).then(|| {
            (self.quantile(0.75) - self.quantile(0.25)) / 2.0 / self.median().max(f64::MIN_POSITIVE)
        })
    }

    /// The median of the ratios within each round.
    pub(crate) fn ratio_to(&self, other: &Self) -> f64 {
        Self(self.0.iter().zip(&other.0).map(|(this, other)| this / other).collect()).median()
    }
}

impl From<f64> for Samples {
    fn from(value: f64) -> Self {
        Self(vec![value])
    }
}

/// Measures each subject once a round, after one round to warm up. Each round starts one later.
pub(crate) fn interleave(
    rounds: usize,
    subjects: usize,
    measure: impl FnMut(usize) -> anyhow::Result<f64>,
) -> anyhow::Result<Vec<Samples>> {
    Ok(interleave_with(rounds, subjects, measure)?.into_iter().map(Samples).collect())
}

/// Like [`interleave`], for a measurement that is more than one number.
pub(crate) fn interleave_with<T>(
    rounds: usize,
    subjects: usize,
    mut measure: impl FnMut(usize) -> anyhow::Result<T>,
) -> anyhow::Result<Vec<Vec<T>>> {
    let mut samples: Vec<Vec<T>> = (0..subjects).map(|_| Vec::new()).collect();
    for round in 0..=rounds {
        for subject in (0..subjects).map(|turn| (round + turn) % subjects) {
            let value = measure(subject)?;
            if round > 0 {
                samples[subject].push(value);
            }
        }
    }
    Ok(samples)
}

pub(crate) fn seconds<T>(work: impl FnOnce() -> anyhow::Result<T>) -> anyhow::Result<f64> {
    let start = Instant::now();
    std::hint::black_box(work()?);
    Ok(start.elapsed().as_secs_f64())
}

/// Of the whole process, so far.
pub(crate) fn processor_seconds() -> anyhow::Result<f64> {
    Ok(Duration::try_from(clock_gettime(ClockId::ProcessCPUTime))?.as_secs_f64())
}

/// Starts `work` on that many threads at one moment, and returns each one's result.
pub(crate) fn on_threads<T: Send>(threads: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let barrier = Barrier::new(threads);
    std::thread::scope(|scope| {
        let (barrier, work) = (&barrier, &work);
        let spawn = |thread| {
            scope.spawn(move || {
                barrier.wait();
                work(thread)
            })
        };
        let handles: Vec<_> = (0..threads).map(spawn).collect();
        handles
            .into_iter()
            .map(|handle| handle.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    })
}

pub(crate) fn geometric_mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) =
        values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value.ln(), count + 1.0));
    (sum / count).exp()
}
