//! Eviction policies: plain single-threaded code that orders the entries of one cleaner.
//!
//! A hit never calls a policy. It leaves a [`Touch`](crate::raw::Touch) in the entry, and the
//! policy reads that when eviction gets there.

mod adaptive;
mod generational;
mod history;
mod queue;
mod two_queue;

pub(crate) use history::History;
pub(crate) use queue::{QUEUE_BYTES_PER_ENTRY, Queue};

use crate::raw::{Header, Node};
use crate::{CleanerStats, ConfigError};
use std::{fmt, str::FromStr, time::SystemTime};

/// How a cleaner chooses what to evict, by bytes, across all its caches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Policy {
    /// Weighs frequency, recency and size, behind a window that sizes itself to the workload.
    #[default]
    Adaptive,
    /// 2Q: a quarter for newcomers, and half as much again remembered after eviction.
    TwoQueue,
    /// Least recently used, in generations of a twentieth of the limit.
    Generational,
}

impl Policy {
    /// Every policy, the default first.
    pub const ALL: &[Self] = &[Self::Adaptive, Self::TwoQueue, Self::Generational];

    /// The name that [`FromStr`] accepts.
    pub fn name(self) -> &'static str {
        match self {
            Self::Adaptive => "adaptive",
            Self::TwoQueue => "2q",
            Self::Generational => "generational",
        }
    }

    pub(crate) fn build(self) -> Box<dyn Order> {
        match self {
            Self::Adaptive => Box::new(adaptive::Adaptive::new()),
            Self::TwoQueue => Box::new(two_queue::TwoQueue::new()),
            Self::Generational => Box::new(generational::Generations::new()),
        }
    }

    /// The most that the policy's memory of evicted keys costs per resident entry.
    pub(crate) fn ghost_bytes_per_entry(self) -> u64 {
        match self {
            Self::Adaptive => adaptive::GHOST_BYTES_PER_ENTRY,
            Self::TwoQueue => two_queue::GHOST_BYTES_PER_ENTRY,
            Self::Generational => 0,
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
            ConfigError::new("policy", format!("{name:?} is not adaptive, 2q or generational"))
        })
    }
}

/// Names a key of a cache even after its entry is gone. Well mixed in all 64 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct GhostId(pub(crate) u64);

impl GhostId {
    pub(crate) fn new(cache_serial: u32, hash: u32) -> Self {
        Self::mix(u64::from(cache_serial) << 32 | u64::from(hash))
    }

    pub(crate) fn mix(bits: u64) -> Self {
        let bits = (bits ^ bits >> 31).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        Self((bits ^ bits >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9))
    }
}

/// What a policy remembered of a key, in its own encoding.
pub(crate) type Recollection = Option<u32>;

/// The space that a policy divides.
#[derive(Clone, Copy)]
pub(crate) struct Space {
    pub(crate) capacity: u64,
    /// The charge of the entry that room is being made for.
    pub(crate) incoming: u64,
}

/// The seam between a cleaner and its policy. A load calls `recall`, then `victim` and `evicted`
/// until there is room, then `admit`. No call's work grows with the number of caches.
pub(crate) trait Order: Send {
    /// The clock that hits stamp entries with.
    fn tick(&self) -> u32;

    /// Warns that `recall` is coming, as a load begins.
    fn expect(&self, _id: GhostId) {}

    /// Looks up, and forgets, a key that is about to be admitted.
    fn recall(&mut self, id: GhostId, space: Space) -> Recollection;

    fn admit(&mut self, node: Node, recollection: Recollection, space: Space);

    /// Gives up the entry that is worth least.
    fn victim(&mut self, space: Space) -> Option<Node>;

    /// Confirms that the last victim was evicted, rather than found pinned.
    fn evicted(&mut self, header: &Header, id: GhostId, space: Space);

    /// Takes back a victim that was pinned.
    fn restore(&mut self, node: Node);

    fn remove(&mut self, header: &Header) -> Option<Node>;

    /// Gives back memory that the present number of entries does not pay for.
    fn tidy(&mut self);

    fn queues(&self) -> Vec<&Queue>;

    fn report(&self, _stats: &mut CleanerStats) {}

    /// The remembered keys, oldest first, where the policy keeps them in order.
    #[cfg(test)]
    fn ghosts(&self) -> Vec<GhostId> {
        Vec::new()
    }
}

pub(crate) fn unix_nanos(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, |since| since.as_nanos() as u64)
}
