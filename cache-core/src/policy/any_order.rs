//! A shard's policy, with the default's part of a miss compiled into the caller.

use super::adaptive::Adaptive;
use super::{Arrival, Context, GhostId, GhostNote, Order, Queue};
use crate::raw::{Header, Node};
use std::ops::{Deref, DerefMut};

/// Its methods are those of [`Order`] that every miss calls. The rest are reached through `Deref`.
#[expect(clippy::large_enum_variant, reason = "the large one is the usual one")]
pub(crate) enum AnyOrder {
    Adaptive(Adaptive),
    Other(Box<dyn Order>),
}

macro_rules! dispatch {
    ($any:ident.$method:ident($($argument:expr),*)) => {
        match $any {
            AnyOrder::Adaptive(order) => order.$method($($argument),*),
            AnyOrder::Other(order) => order.$method($($argument),*),
        }
    };
}

impl AnyOrder {
    #[inline(always)]
    pub(crate) fn recall(&mut self, id: GhostId, context: Context<'_>) -> Option<GhostNote> {
        dispatch!(self.recall(id, context))
    }

    #[inline(always)]
    pub(crate) fn admit(&mut self, node: Node, arrival: Arrival, context: Context<'_>) {
        dispatch!(self.admit(node, arrival, context));
    }

    #[inline(always)]
    pub(crate) fn victim(&mut self, incoming: u64, context: Context<'_>) -> Option<Node> {
        dispatch!(self.victim(incoming, context))
    }

    #[inline(always)]
    pub(crate) fn distant_victim(&self) -> Option<&Node> {
        dispatch!(self.distant_victim())
    }

    #[inline(always)]
    pub(crate) fn evicted(&mut self, entry: &Header, id: GhostId, context: Context<'_>) {
        dispatch!(self.evicted(entry, id, context));
    }

    #[inline(always)]
    pub(crate) fn queue_of(&mut self, entry: &Header) -> &mut Queue {
        dispatch!(self.queue_of(entry))
    }
}

impl Deref for AnyOrder {
    type Target = dyn Order;

    fn deref(&self) -> &Self::Target {
        match self {
            Self::Adaptive(order) => order,
            Self::Other(order) => &**order,
        }
    }
}

impl DerefMut for AnyOrder {
    fn deref_mut(&mut self) -> &mut Self::Target {
        match self {
            Self::Adaptive(order) => order,
            Self::Other(order) => &mut **order,
        }
    }
}
