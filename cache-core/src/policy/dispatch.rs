//! From a [`Policy`] to its code and its needs. A new policy is added here.

use super::adaptive::{self, Adaptive, Aim};
use super::{Arrival, EvictionPolicy, GhostEntry, GhostId, PolicyContext, Queue};
use super::{GhostCache, generational, two_queue};
use crate::Policy;
use crate::raw::{Header, Node};
use std::ops::{Deref, DerefMut};

/// The adaptive policies remember at least so many keys for each entry, as far as those fit in a
/// small part of the capacity or a small number of bytes. Loops and small caches gain from that.
const SPARE_GHOSTS_PER_ENTRY: usize = 4;
const SPARE_GHOSTS_CAPACITY_DIVISOR: u64 = 100;
const SPARE_GHOSTS_BYTES: u64 = 64 << 10;

/// A shard's policy. The default's part of a miss is compiled into the caller, and the rest of
/// [`EvictionPolicy`] is reached through `Deref`.
#[expect(clippy::large_enum_variant, reason = "the large one is the usual one")]
pub(crate) enum PolicyImpl {
    Adaptive(Adaptive),
    Other(Box<dyn EvictionPolicy>),
}

macro_rules! dispatch {
    ($any:ident.$method:ident($($argument:expr),*)) => {
        match $any {
            PolicyImpl::Adaptive(order) => order.$method($($argument),*),
            PolicyImpl::Other(order) => order.$method($($argument),*),
        }
    };
}

impl PolicyImpl {
    pub(crate) fn new(policy: Policy) -> Self {
        match policy {
            Policy::Adaptive => Self::Adaptive(Adaptive::new(Aim::Hits)),
            Policy::AdaptiveBytes => Self::Adaptive(Adaptive::new(Aim::Bytes)),
            Policy::TwoQueue => Self::Other(Box::new(two_queue::TwoQueue::new())),
            Policy::Generational => Self::Other(Box::new(generational::Generations::new())),
        }
    }

    #[inline(always)]
    pub(crate) fn take_ghost(
        &mut self,
        id: GhostId,
        context: PolicyContext<'_>,
    ) -> Option<GhostEntry> {
        dispatch!(self.take_ghost(id, context))
    }

    #[inline(always)]
    pub(crate) fn admit(&mut self, node: Node, arrival: Arrival, context: PolicyContext<'_>) {
        dispatch!(self.admit(node, arrival, context));
    }

    #[inline(always)]
    pub(crate) fn victim(&mut self, incoming: u64, context: PolicyContext<'_>) -> Option<Node> {
        dispatch!(self.victim(incoming, context))
    }

    #[inline(always)]
    pub(crate) fn distant_victim(&self) -> Option<&Node> {
        dispatch!(self.distant_victim())
    }

    #[inline(always)]
    pub(crate) fn evicted(&mut self, entry: &Header, id: GhostId, context: PolicyContext<'_>) {
        dispatch!(self.evicted(entry, id, context));
    }

    #[inline(always)]
    pub(crate) fn queue_of(&mut self, entry: &Header) -> &mut Queue {
        dispatch!(self.queue_of(entry))
    }
}

impl Deref for PolicyImpl {
    type Target = dyn EvictionPolicy;

    fn deref(&self) -> &Self::Target {
        match self {
            Self::Adaptive(order) => order,
            Self::Other(order) => &**order,
        }
    }
}

impl DerefMut for PolicyImpl {
    fn deref_mut(&mut self) -> &mut Self::Target {
        match self {
            Self::Adaptive(order) => order,
            Self::Other(order) => &mut **order,
        }
    }
}

/// How many evicted keys each resident entry is charged for.
pub(crate) fn ghosts_per_entry(policy: Policy) -> f32 {
    match policy {
        Policy::Adaptive => adaptive::GHOSTS_PER_ENTRY,
        Policy::AdaptiveBytes => adaptive::GHOSTS_PER_ENTRY_FOR_BYTES,
        Policy::TwoQueue => two_queue::GHOSTS_PER_ENTRY,
        Policy::Generational => 0.0,
    }
}

/// The room for evicted keys in a cleaner of so many entries.
pub(crate) fn max_ghosts(policy: Policy, entries: usize, capacity: u64) -> usize {
    let charged = (entries as f32 * ghosts_per_entry(policy)) as usize;
    if aim_of(policy).is_none() {
        return charged;
    }
    let spare_bytes = (capacity / SPARE_GHOSTS_CAPACITY_DIVISOR).max(SPARE_GHOSTS_BYTES);
    let affordable = usize::try_from(spare_bytes / GhostCache::BYTES_PER_KEY).unwrap_or(usize::MAX);
    charged.max(GhostCache::room_for(affordable.min(entries * SPARE_GHOSTS_PER_ENTRY)))
}

/// `None` unless it is adaptive.
#[inline]
pub(super) fn aim_of(policy: Policy) -> Option<Aim> {
    match policy {
        Policy::Adaptive => Some(Aim::Hits),
        Policy::AdaptiveBytes => Some(Aim::Bytes),
        Policy::TwoQueue | Policy::Generational => None,
    }
}

/// How often its clock ticks while a cleaner admits its capacity's worth.
pub(super) fn ticks_per_capacity(policy: Policy) -> u32 {
    match policy {
        Policy::Generational => generational::GENERATIONS_PER_CAPACITY,
        Policy::Adaptive | Policy::AdaptiveBytes | Policy::TwoQueue => adaptive::TICKS_PER_CAPACITY,
    }
}
