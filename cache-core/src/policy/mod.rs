//! Eviction policies: plain single-threaded code that orders the entries of one shard.
//!
//! A hit never calls a policy. It leaves a [`AccessStamp`](crate::raw::AccessStamp) in the entry, and the
//! policy reads that when eviction gets there.

mod adaptive;
mod any_order;
mod clock;
mod common;
mod generational;
mod ghosts;
mod history;
mod order;
mod queue;
mod safety_net;
mod two_queue;

pub(crate) use any_order::PolicyImpl;
pub(crate) use clock::SharedTick;
use clock::{ByteClock, TickRate};
pub(crate) use common::PolicyShared;
pub(crate) use ghosts::GhostId;
pub(crate) use history::{GhostCache, GhostView};
pub(crate) use order::{Arrival, EvictionPolicy, GhostEntry, PolicyCapacity, PolicyContext};
pub(crate) use queue::{QUEUE_BYTES_PER_ENTRY, Queue};
pub(crate) use safety_net::{LookUps, Origin};
#[cfg(test)]
pub(crate) use two_queue::ghost_order;

use crate::ConfigError;
use adaptive::{Adaptive, Aim, TICKS_PER_CAPACITY};
use std::{fmt, str::FromStr};

/// The adaptive policies remember at least so many keys for each entry, as far as those fit in a
/// small part of the capacity or a small number of bytes. Loops and small caches gain from that.
const SPARE_GHOSTS_PER_ENTRY: usize = 4;
const SPARE_GHOSTS_CAPACITY_DIVISOR: u64 = 100;
const SPARE_GHOSTS_BYTES: u64 = 64 << 10;

/// How a cleaner chooses what to evict, by bytes, across all its caches.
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

    pub(crate) fn build(self) -> PolicyImpl {
        match self {
            Self::Adaptive => PolicyImpl::Adaptive(Adaptive::new(Aim::Hits)),
            Self::TwoQueue => PolicyImpl::Other(Box::new(two_queue::TwoQueue::new())),
            Self::Generational => PolicyImpl::Other(Box::new(generational::Generations::new())),
            Self::AdaptiveBytes => PolicyImpl::Adaptive(Adaptive::new(Aim::Bytes)),
        }
    }

    /// How many evicted keys each resident entry is charged for.
    #[inline]
    pub(crate) fn ghosts_per_entry(self) -> f32 {
        match self {
            Self::Adaptive => adaptive::GHOSTS_PER_ENTRY,
            Self::AdaptiveBytes => adaptive::GHOSTS_PER_ENTRY_FOR_BYTES,
            Self::TwoQueue => two_queue::GHOSTS_PER_ENTRY,
            Self::Generational => 0.0,
        }
    }

    /// The room for evicted keys in a cleaner of so many entries.
    pub(crate) fn max_ghosts(self, entries: usize, capacity: u64) -> usize {
        let charged = (entries as f32 * self.ghosts_per_entry()) as usize;
        if self.aim().is_none() {
            return charged;
        }
        let spare_bytes = (capacity / SPARE_GHOSTS_CAPACITY_DIVISOR).max(SPARE_GHOSTS_BYTES);
        let affordable =
            usize::try_from(spare_bytes / GhostCache::BYTES_PER_KEY).unwrap_or(usize::MAX);
        charged.max(GhostCache::room_for(affordable.min(entries * SPARE_GHOSTS_PER_ENTRY)))
    }

    /// `None` unless it is adaptive.
    #[inline]
    fn aim(self) -> Option<Aim> {
        match self {
            Self::Adaptive => Some(Aim::Hits),
            Self::AdaptiveBytes => Some(Aim::Bytes),
            Self::TwoQueue | Self::Generational => None,
        }
    }

    /// How often its clock ticks while a cleaner admits its capacity's worth.
    #[inline]
    fn ticks_per_capacity(self) -> u32 {
        match self {
            Self::Generational => generational::GENERATIONS_PER_CAPACITY,
            _ => TICKS_PER_CAPACITY,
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
