//! The policies alone, with no budget, table or lock around them.

use super::two_queue::ghost_order;
use super::{Arrival, GhostId, Origin, PolicyContext, PolicyImpl, PolicyShared, Sizes};
use crate::raw::{ErasedArc, Hit, LocalHandle, NewEntry, Node, Prefix};
use crate::{Numbered, Policy};
use std::collections::HashMap;

/// A load-through cache of entries that are charged 1 each.
struct Simulator {
    policy: PolicyImpl,
    shared: PolicyShared,
    entries: HashMap<u32, ErasedArc>,
    capacity: u64,
}

impl Simulator {
    fn new(policy: Policy, capacity: u64) -> Self {
        let (policy, shared) = (PolicyImpl::new(policy), PolicyShared::new(policy));
        Self { policy, shared, entries: HashMap::new(), capacity }
    }

    /// Returns how many of the reads hit.
    fn read(&mut self, keys: impl IntoIterator<Item = u32>) -> usize {
        let hits = keys.into_iter().map(|key| usize::from(self.read_one(key))).sum();
        self.policy.queues().iter().for_each(|queue| queue.check());
        hits
    }

    fn read_one(&mut self, key: u32) -> bool {
        let Self { policy, shared, entries, capacity } = self;
        if let Some(entry) = entries.get(&key).map(ErasedArc::header) {
            let hit = entry.record_hit(shared.tick());
            if hit == Hit::Sampled {
                shared.safety_net.record_hit(entry, shared.tick());
            }
            return true;
        }
        let (capacity, context) =
            (*capacity, PolicyContext { shared, thread: &LocalHandle::current() });
        let sizes = Sizes {
            cap: capacity,
            capacity,
            shard_capacity: capacity,
            shards: 1,
            entries: entries.len(),
        };
        policy.resize(sizes, context);
        let id = GhostId::new(1, key);
        let arrival = Arrival { id, origin: Origin::Miss, ghost: policy.take_ghost(id, context) };
        if entries.len() as u64 == capacity {
            let victim = policy.victim(1, context).unwrap();
            let evicted = victim.hash();
            policy.evicted(&victim, GhostId::new(1, evicted), context);
            victim.release();
            entries.remove(&evicted);
        }
        let entry = NewEntry::<Numbered, ()>::ready(0, Prefix::None, key, (), (), 1);
        let entry = entries.entry(key).or_insert(entry.into_typed().into_erased());
        policy.admit(Node::admit(entry, 0).unwrap().0, arrival, context);
        false
    }
}

#[test]
fn two_queue_follows_the_orientdb_example_queue_by_queue() {
    let mut cache = Simulator::new(Policy::TwoQueue, 4);
    let mut check = |reads: &[u32], newest_first: [&[u32]; 3]| {
        cache.read(reads.iter().copied());
        let queues = cache.policy.queues().into_iter();
        let mut queues: Vec<Vec<u32>> =
            queues.map(|it| it.iter().map(|entry| entry.hash()).collect()).collect();
        let context = PolicyContext { shared: &cache.shared, thread: &LocalHandle::current() };
        let mut order =
            |key: u32| ghost_order(GhostId::new(1, key), cache.policy.capacity(), context);
        let mut a1out: Vec<u32> = (0..8).filter(|&key| order(key).is_some()).collect();
        a1out.sort_by_key(|&key| order(key));
        queues.push(a1out);
        queues.iter_mut().for_each(|queue| queue.reverse());
        assert_eq!(queues, newest_first, "am, a1in and a1out after {reads:?}");
    };
    check(&[], [&[], &[], &[]]);
    check(&[0, 1, 2, 3], [&[], &[3, 2, 1, 0], &[]]);
    check(&[4, 5], [&[], &[5, 4, 3, 2], &[1, 0]]);
    check(&[6, 7], [&[], &[7, 6, 5, 4], &[3, 2]]);
    check(&[2, 3], [&[3, 2], &[7, 6], &[5, 4]]);
    check(&[4], [&[4, 3, 2], &[7], &[6, 5]]);
    // A hit saves page 2 from being the next to leave `am`.
    check(&[2, 5], [&[5, 2, 4], &[7], &[6]]);
}

#[test]
fn only_the_adaptive_policies_keep_part_of_a_long_loop() {
    for policy in [Policy::Adaptive, Policy::AdaptiveBytes, Policy::TwoQueue, Policy::Generational]
    {
        let hits = Simulator::new(policy, 100).read((0..40_000).map(|n| n % 400));
        let is_adaptive = matches!(policy, Policy::Adaptive | Policy::AdaptiveBytes);
        assert!(if is_adaptive { hits > 9000 } else { hits == 0 }, "{policy}: {hits}");
    }
}

#[test]
fn generational_and_the_safety_net_keep_what_was_read_lately() {
    for policy in [Policy::Generational, Policy::Adaptive] {
        let hits = Simulator::new(policy, 200).read((60..20_060).flat_map(|n| [n, n - 60]));
        assert!(hits > 19_000, "{policy}: {hits}");
    }
}
