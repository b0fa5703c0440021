//! The choices that a budget is built with.

use std::{error::Error, fmt, str::FromStr};

/// How a cleaner chooses what to evict, by bytes, across all its caches.
///
/// ```
/// use cache_core::{Cleaner, Policy};
///
/// let policy: Policy = "2q".parse()?; // from a flag or a file
/// let cleaner = Cleaner::with_policy(64 << 20, policy);
/// assert_eq!(cleaner.budget().stats().cleaners[0].policy, Policy::TwoQueue);
/// # Ok::<(), cache_core::ConfigError>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Policy {
    /// Weighs frequency, recency and size, behind a window that sizes itself to the workload. It
    /// aims for the most hits, so it favours small values. It moves towards LRU wherever that would
    /// hit more, or miss far fewer bytes.
    #[default]
    Adaptive,
    /// 2Q: a quarter for newcomers, and half as much again remembered after eviction.
    TwoQueue,
    /// Least recently used, in generations of a twentieth of the limit.
    Generational,
    /// Like [`Self::Adaptive`], but aims for the most bytes hit. Choose it where a miss costs in
    /// proportion to the value's size, as in decompression.
    AdaptiveBytes,
}

impl Policy {
    /// Every policy, the default first.
    pub const ALL: &[Self] =
        &[Self::Adaptive, Self::TwoQueue, Self::Generational, Self::AdaptiveBytes];

    /// The name that [`FromStr`] accepts.
    pub fn name(self) -> &'static str {
        match self {
            Self::Adaptive => "adaptive",
            Self::TwoQueue => "2q",
            Self::Generational => "generational",
            Self::AdaptiveBytes => "adaptive-bytes",
        }
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Policy {
    type Err = ConfigError;

    fn from_str(name: &str) -> Result<Self, ConfigError> {
        Self::ALL.iter().copied().find(|policy| policy.name() == name).ok_or_else(|| {
            let problem = format!("{name:?} is not adaptive, 2q, generational or adaptive-bytes");
            ConfigError::new("policy", problem)
        })
    }
}

/// How the cleaners of a budget divide it.
///
/// ```
/// use cache_core::{Budget, Share, Sharing};
///
/// let most_for_blocks = |sharing| {
///     let builder = Budget::builder(64 << 20).sharing(sharing);
///     let builder = builder.share(Share::new(["blocks"]).fraction(0.25));
///     builder.share(Share::new(["rows"])).build().unwrap().layer("blocks").unwrap().max_bytes()
/// };
/// assert_eq!(most_for_blocks(Sharing::Fixed), 16 << 20);
/// assert!(most_for_blocks(Sharing::Auto) > 16 << 20); // it may borrow
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sharing {
    /// Memory moves to where a byte saves the most load time. A share's fraction is the floor
    /// below which it is not evicted for others; what it does not use is lent out.
    #[default]
    Auto,
    /// A share's fraction is its cap, and within the caps memory follows the bytes loaded. Each
    /// cleaner is guaranteed what the others' caps leave.
    Balanced,
    /// A share's fraction is its own, and is not lent. The fractions add up to 1.
    Fixed,
}

/// A setting that cannot work. The message names it.
///
/// ```
/// use cache_core::{Budget, Share};
///
/// let error = Budget::builder(1 << 20).share(Share::new(["blocks"]).fraction(75.0)).build();
/// assert!(error.unwrap_err().to_string().contains("blocks"));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigError {
    setting: String,
    problem: String,
}

impl ConfigError {
    pub(crate) fn new(setting: impl Into<String>, problem: impl Into<String>) -> Self {
        Self { setting: setting.into(), problem: problem.into() }
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.setting, self.problem)
    }
}

impl Error for ConfigError {}
