//! The time by which entries expire.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

/// The deadline of what does not expire. No clock reaches it.
pub(crate) const NEVER: u64 = u64::MAX;

/// A clock for tests, which stands still until it is advanced. Clones share it.
///
/// ```
/// use cache_core::{Budget, Cache, Expiry, ManualClock, Share};
/// use std::time::Duration;
///
/// let (clock, minute) = (ManualClock::new(), Duration::from_secs(60));
/// let budget = Budget::builder(1 << 20).share(Share::new(["tokens"])).clock(&clock).build()?;
/// let tokens = Cache::<&str>::new(&budget.layer("tokens").unwrap())
///     .with_expiry(Expiry::new().after_write(minute));
///
/// tokens.insert(1, "secret", 0);
/// clock.advance(minute);
/// assert!(!tokens.contains_key(1));
/// # Ok::<(), cache_core::ConfigError>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct ManualClock(Arc<AtomicU64>);

impl ManualClock {
    /// A clock to give to [`BudgetBuilder::clock`](crate::BudgetBuilder::clock).
    pub fn new() -> Self {
        Self::default()
    }

    /// Lets time pass.
    pub fn advance(&self, duration: Duration) {
        self.0.update(SeqCst, SeqCst, |now| after(now, duration).min(NEVER - 1));
    }
}

pub(crate) enum Clock {
    Since(Instant),
    Manual(ManualClock),
}

impl Clock {
    pub(crate) fn new(manual: Option<ManualClock>) -> Self {
        manual.map_or_else(|| Self::Since(Instant::now()), Self::Manual)
    }

    /// In nanoseconds.
    #[inline]
    pub(crate) fn now(&self) -> u64 {
        match self {
            Self::Since(start) => start.elapsed().as_nanos() as u64,
            Self::Manual(clock) => clock.0.load(SeqCst),
        }
    }
}

pub(crate) fn after(time: u64, duration: Duration) -> u64 {
    time.saturating_add(u64::try_from(duration.as_nanos()).unwrap_or(NEVER))
}
