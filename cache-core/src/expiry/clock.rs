//! The time by which entries expire.

use crate::raw::coarse_time;
use crate::util::atomic_update;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

/// The deadline of what does not expire. No clock reaches it.
pub(crate) const NEVER: u64 = u64::MAX;
/// Far more than the coarse time lags: the kernel ticks at least a hundred times a second.
const COARSE_MARGIN_NANOS: u64 = 1_000_000_000;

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
        atomic_update(&self.0, SeqCst, |now| after(now, duration).min(NEVER - 1));
    }
}

pub(crate) enum Clock {
    System { start: Instant, coarse_start: Option<u64> },
    Manual(ManualClock),
}

impl Clock {
    pub(crate) fn new(manual: Option<ManualClock>) -> Self {
        match manual {
            Some(clock) => Self::Manual(clock),
            None => Self::System { coarse_start: coarse_time(), start: Instant::now() },
        }
    }

    /// In nanoseconds.
    #[inline]
    pub(crate) fn now(&self) -> u64 {
        match self {
            Self::System { start, .. } => start.elapsed().as_nanos() as u64,
            Self::Manual(clock) => clock.0.load(SeqCst),
        }
    }

    /// Like comparing with [`Self::now`], but quicker for a deadline that is far off.
    #[inline]
    pub(crate) fn is_before(&self, deadline: u64) -> bool {
        if let Self::System { coarse_start: Some(start), .. } = *self
            && let Some(time) = coarse_time()
            && time.saturating_sub(start) + COARSE_MARGIN_NANOS < deadline
        {
            return true;
        }
        self.now() < deadline
    }
}

/// In nanoseconds since some moment, and up to a few milliseconds behind.
#[inline]
pub(crate) fn rough_now() -> u64 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    coarse_time().unwrap_or_else(|| START.elapsed().as_nanos() as u64)
}

pub(crate) fn after(time: u64, duration: Duration) -> u64 {
    time.saturating_add(u64::try_from(duration.as_nanos()).unwrap_or(NEVER))
}

#[test]
fn the_coarse_time_never_hides_a_deadline_that_has_passed() {
    let clock = Clock::new(None);
    let end = after(clock.now(), Duration::from_millis(30));
    while clock.is_before(end) {
        assert!(!clock.is_before(clock.now()));
        assert!(clock.is_before(after(end, Duration::from_secs(3600))));
    }
    assert!(clock.now() >= end);
}
