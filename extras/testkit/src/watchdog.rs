//! Running concurrent tests so that a hang is a failure.

use fastrand::Rng;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

const MINUTE: Duration = Duration::from_secs(60);

/// Runs `test` on another thread.
///
/// # Panics
/// If it panics, or has not ended after a minute.
pub fn within_a_minute(test: impl FnOnce() + Send + 'static) {
    within(MINUTE, test);
}

fn within(time: Duration, test: impl FnOnce() + Send + 'static) {
    let (running, ended) = mpsc::channel::<()>();
    let handle = thread::spawn(move || {
        let _running = running;
        test();
    });
    assert_eq!(ended.recv_timeout(time), Err(RecvTimeoutError::Disconnected), "the test hangs");
    if let Err(panic) = handle.join() {
        std::panic::resume_unwind(panic);
    }
}

/// The settings of a seeded stress test.
#[derive(Clone, Copy, Debug)]
pub struct Stress {
    /// `STRESS_SEED`, or 1.
    pub seed: u64,
    /// `STRESS_SECONDS`, or the test's default.
    pub duration: Duration,
}

impl Stress {
    /// # Panics
    /// If either variable is set to anything but a whole number.
    pub fn from_env(default_seconds: u64) -> Self {
        let read = |name: &str| {
            let text = std::env::var(name).ok()?;
            Some(text.parse().unwrap_or_else(|_| panic!("{name} is {text:?}, not a whole number")))
        };
        let seconds = read("STRESS_SECONDS").unwrap_or(default_seconds);
        Self { seed: read("STRESS_SEED").unwrap_or(1), duration: Duration::from_secs(seconds) }
    }

    /// Runs `work` on that many threads, each with a generator of its own.
    ///
    /// # Panics
    /// If one of them panics, or they outlast the duration by a minute.
    pub fn run(self, threads: u64, work: impl Fn(Rng) + Send + Sync + 'static) {
        let work = Arc::new(work);
        within(self.duration + MINUTE, move || {
            let spawn = |index: u64| {
                let (work, rng) = (Arc::clone(&work), Rng::with_seed(self.seed * threads + index));
                thread::spawn(move || work(rng))
            };
            let handles: Vec<_> = (0..threads).map(spawn).collect();
            let failures = handles.into_iter().filter_map(|handle| handle.join().err()).count();
            assert_eq!(failures, 0, "threads panicked, with the seed {}", self.seed);
        });
    }
}
