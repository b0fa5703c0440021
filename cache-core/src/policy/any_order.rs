//! A shard's policy, with the default's part of a miss compiled into the caller.

use super::adaptive::Adaptive;
use super::{Arrival, EvictionPolicy, GhostEntry, GhostId, PolicyContext, Queue};
use crate::raw::{Header, Node};
use std::ops::{Deref, DerefMut};

/// Its methods are those of [`EvictionPolicy`] that every miss calls. The rest are reached through `Deref`.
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
