//! A shard's entries, in the order of eviction.

use crate::Policy;
use crate::policy::{
    Arrival, EvictionPolicy, GhostEntry, GhostId, PolicyContext, PolicyImpl, Queue, Sizes,
};
use crate::quota::Quota;
use crate::raw::{AccessStamp, Header, Node};

/// The queue of entries that eviction found pinned. No policy uses this number.
const PARKED: u8 = u8::MAX;

/// `bytes` is the sum of the charges in `policy`. Each entry is there or in `parked`, and knows where.
///
/// The sum wraps, since it includes entries that another shard has uncharged, and so has no limit.
pub(super) struct Queues {
    policy: PolicyImpl,
    bytes: u64,
    parked: Queue,
}

impl Queues {
    pub(super) fn new(policy: Policy) -> Self {
        Self { policy: PolicyImpl::new(policy), bytes: 0, parked: Queue::new(PARKED) }
    }

    #[inline]
    pub(super) fn bytes(&self) -> u64 {
        self.bytes
    }

    pub(super) fn parked_bytes(&self) -> u64 {
        self.parked.bytes()
    }

    pub(super) fn policy(&self) -> &dyn EvictionPolicy {
        &*self.policy
    }

    #[inline]
    pub(super) fn is_parked(entry: &Header) -> bool {
        entry.queue() == PARKED
    }

    pub(super) fn resize(&mut self, sizes: Sizes, context: PolicyContext<'_>) {
        self.policy.resize(sizes, context);
    }

    pub(super) fn tidy(&mut self, context: PolicyContext<'_>) {
        self.policy.tidy(context);
    }

    #[inline(always)]
    pub(super) fn take_ghost(
        &mut self,
        id: GhostId,
        context: PolicyContext<'_>,
    ) -> Option<GhostEntry> {
        self.policy.take_ghost(id, context)
    }

    #[inline(always)]
    pub(super) fn insert(&mut self, node: Node, arrival: Arrival, context: PolicyContext<'_>) {
        self.bytes = self.bytes.wrapping_add(node.charge());
        self.policy.admit(node, arrival, context);
    }

    /// Gives `node` the place and the hits of `old`, which is not parked, and returns that one.
    #[inline]
    pub(super) fn replace(
        &mut self,
        old: &Header,
        node: Node,
        id: GhostId,
        context: PolicyContext<'_>,
    ) -> Node {
        debug_assert!(!Self::is_parked(old));
        node.set_mark(old.mark());
        node.set_stamp(AccessStamp { tick: context.shared.tick(), hits: old.stamp().hits });
        context.shared.note_overwrite(&node, id, self.policy.capacity());
        self.bytes = self.bytes.wrapping_sub(old.charge()).wrapping_add(node.charge());
        self.policy.queue_of(old).replace(old.position(), node)
    }

    pub(super) fn remove(&mut self, entry: &Header, quota: &Quota) -> Node {
        if Self::is_parked(entry) {
            quota.add_parked_bytes(-entry.charge().cast_signed());
            return self.parked.remove(entry.position());
        }
        self.bytes = self.bytes.wrapping_sub(entry.charge());
        self.policy.remove(entry)
    }

    /// Takes out the entry that the policy would evict for `incoming_bytes`.
    #[inline(always)]
    pub(super) fn pop_victim(
        &mut self,
        incoming_bytes: u64,
        context: PolicyContext<'_>,
    ) -> Option<Node> {
        let victim = self.policy.victim(incoming_bytes, context)?;
        self.bytes = self.bytes.wrapping_sub(victim.charge());
        Some(victim)
    }

    #[inline(always)]
    pub(super) fn distant_victim(&self) -> Option<&Node> {
        self.policy.distant_victim()
    }

    #[inline(always)]
    pub(super) fn note_evicted(
        &mut self,
        victim: &Header,
        id: GhostId,
        context: PolicyContext<'_>,
    ) {
        self.policy.evicted(victim, id, context);
    }

    /// Takes back a victim that was not evicted.
    pub(super) fn restore(&mut self, victim: Node, context: PolicyContext<'_>) {
        self.bytes = self.bytes.wrapping_add(victim.charge());
        self.policy.restore(victim, context);
    }

    /// Keeps a pinned victim out of the policy's sight, so that no eviction meets it twice.
    #[cold]
    pub(super) fn park(&mut self, victim: Node, quota: &Quota) {
        quota.add_parked_bytes(victim.charge().cast_signed());
        self.parked.push(victim);
    }

    /// Moves an entry here from `peer`, and returns its charge and its stamp.
    pub(super) fn migrate_from(
        &mut self,
        peer: &mut Self,
        shard: usize,
        context: PolicyContext<'_>,
    ) -> Option<(u64, AccessStamp)> {
        let node = peer.policy.migrate_out(context)?;
        let (charge, stamp) = (node.charge(), node.stamp());
        peer.bytes = peer.bytes.wrapping_sub(charge);
        self.bytes = self.bytes.wrapping_add(charge);
        node.move_to(shard);
        self.policy.migrate_in(node, context);
        Some((charge, stamp))
    }

    /// Panics if the invariant does not hold. Returns every entry.
    pub(super) fn check(&self, shard: usize) -> Vec<&Header> {
        let mut queues = self.policy.queues();
        assert_eq!(
            self.bytes,
            queues.iter().map(|queue| queue.bytes()).fold(0, u64::wrapping_add),
            "a shard's bytes"
        );
        queues.push(&self.parked);
        queues.iter().for_each(|queue| queue.check());
        let entries: Vec<&Header> = queues.into_iter().flat_map(Queue::iter).collect();
        assert!(entries.iter().all(|entry| entry.state().shard() == Some(shard)));
        entries
    }
}
