//! Eviction policies: plain single-threaded code that orders the entries of one shard.
//!
//! A hit never calls a policy. It leaves a [`Touch`](crate::raw::Touch) in the entry, and the
//! policy reads that when eviction gets there.

mod adaptive;
mod any_order;
mod clock;
mod generational;
mod ghosts;
mod history;
mod order;
mod queue;
mod two_queue;

pub(crate) use any_order::AnyOrder;
pub(crate) use clock::SharedTick;
use clock::{Clock, Pace};
pub(crate) use ghosts::GhostId;
pub(crate) use history::{History, HistoryView};
pub(crate) use order::{Common, Context, GhostNote, Order, Scale};
pub(crate) use queue::{QUEUE_BYTES_PER_ENTRY, Queue};
#[cfg(test)]
pub(crate) use two_queue::remembered_order;

use crate::ConfigError;
use adaptive::{Adaptive, Aim};
use std::{fmt, str::FromStr};

/// How a cleaner chooses what to evict, by bytes, across all its caches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Policy {
    /// Weighs frequency, recency and size, behind a window that sizes itself to the workload. It
    /// aims for the most hits, so it favours small values.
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

    pub(crate) fn build(self) -> AnyOrder {
        match self {
            Self::Adaptive => AnyOrder::Adaptive(Adaptive::new(Aim::Hits)),
            Self::TwoQueue => AnyOrder::Other(Box::new(two_queue::TwoQueue::new())),
            Self::Generational => AnyOrder::Other(Box::new(generational::Generations::new())),
            Self::AdaptiveBytes => AnyOrder::Adaptive(Adaptive::new(Aim::Bytes)),
        }
    }

    /// How many evicted keys it remembers for each resident entry.
    #[inline]
    pub(crate) fn ghosts_per_entry(self) -> f32 {
        match self {
            Self::Adaptive => adaptive::GHOSTS_PER_ENTRY,
            Self::AdaptiveBytes => adaptive::GHOSTS_PER_ENTRY_FOR_BYTES,
            Self::TwoQueue => two_queue::GHOSTS_PER_ENTRY,
            Self::Generational => 0.0,
        }
    }

    #[inline]
    pub(crate) fn most_ghosts(self, entries: usize) -> usize {
        (entries as f32 * self.ghosts_per_entry()) as usize
    }

    /// How often its clock ticks while a cleaner admits its capacity's worth.
    #[inline]
    fn ticks_per_capacity(self) -> u32 {
        match self {
            Self::Generational => generational::GENERATIONS_PER_CAPACITY,
            _ => adaptive::TICKS_PER_CAPACITY,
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
