//! Keeping each shard's size in proportion to what flows into it.
//!
//! A shard evicts its own entries, so one that is too small for its writers evicts young ones while
//! an idle shard keeps old ones. Now and then a shard therefore compares itself with one other, and
//! takes entries from it if that evens out their turnover. Nothing is evicted for this.
//!
//! That is too slow for a small cleaner whose threads are preempted: it can turn over many times in
//! one time slice. So a shard that has to evict what the safety net would spare takes entries from the
//! shard whose victims are oldest, and waits for that one if its holder has stalled.

use super::ShardSet;
use super::lock::{Locked, Shard};
use crate::policy::PolicyContext;
use crate::raw::{Header, ticks_between};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

const EVICTIONS_PER_LOOK: u32 = 32;
const MAX_MOVES: usize = 128;
/// A shard takes entries only if its turnover is this many times the other's.
const IMBALANCE: f32 = 1.25;
/// Inflow fades by half in this many ticks of the cleaner's clock.
const HALF_LIFE: f32 = 16.0;
/// A shard that has evicted nothing for this long has been left by its writers.
const IDLE_TICKS: u32 = 20;
/// Shards whose victims are within so many ticks of each other count as even.
const TICK_TOLERANCE: u32 = 2;

#[derive(Default)]
pub(super) struct Balance {
    /// Bytes admitted since the last look.
    admitted: u64,
    evictions: u32,
    /// The shard to look at next.
    peer: usize,
    /// When its last victim had been used.
    victim_tick: u32,
}

/// What a shard's peers know of it, as of its last look at one of them.
#[derive(Default)]
pub(super) struct PublishedBalance {
    /// Bytes admitted lately, as an `f32`, above the tick at which that was so.
    inflow: AtomicU64,
    victim_tick: AtomicU32,
}

impl Balance {
    #[inline]
    pub(super) fn count_victim(&mut self, victim: &Header) {
        self.victim_tick = victim.stamp().tick;
    }

    #[inline]
    pub(super) fn count_admission(&mut self, bytes: u64) {
        self.admitted = self.admitted.saturating_add(bytes);
    }
}

/// Called whenever a shard is about to evict.
#[inline]
pub(super) fn rebalance_if_due(
    own: &mut Locked<'_>,
    shards: &ShardSet,
    context: PolicyContext<'_>,
) {
    let state = &mut *own.state;
    state.balance.evictions += 1;
    if state.balance.evictions >= EVICTIONS_PER_LOOK || state.queues.bytes() == 0 {
        state.balance.evictions = 0;
        look_at_a_peer(own, shards, context);
    }
}

#[inline(never)]
fn look_at_a_peer(own: &mut Locked<'_>, shards: &ShardSet, context: PolicyContext<'_>) {
    let (now, published, bytes) =
        (context.shared.tick(), own.shard.balance(), own.state.queues.bytes());
    let balance = &mut own.state.balance;
    let admitted = std::mem::take(&mut balance.admitted).min(bytes);
    if shards.opened() == 1 {
        return;
    }
    let inflow = published.inflow(now) + admitted as f32;
    published.inflow.store(u64::from(inflow.to_bits()) << 32 | u64::from(now), Relaxed);
    published.victim_tick.store(balance.victim_tick, Relaxed);

    let own_idle = ticks_between(balance.victim_tick, now);
    if let Some(peer) = peer_with_older_victims(own_idle, shards, context) {
        let Some(peer) = peer.try_lock_remote() else {
            balance.evictions = EVICTIONS_PER_LOOK;
            return own.state.pending.await_peer(peer.index);
        };
        migrate(own, peer, u64::MAX, own_idle + TICK_TOLERANCE, context);
        return;
    }

    if balance.peer % shards.opened() == own.shard.index {
        balance.peer += 1;
    }
    let peer = shards.get(balance.peer % shards.opened());
    let peer_inflow = if peer.index < shards.active() { peer.balance().inflow(now) } else { 0.0 };
    let (own_bytes, peer_bytes) = (bytes as f32, peer.queued_bytes() as f32);
    let wanted = if own_bytes == 0.0 {
        peer_bytes / 2.0
    } else if inflow * peer_bytes > IMBALANCE * peer_inflow * own_bytes {
        (own_bytes + peer_bytes) * inflow / (inflow + peer_inflow) - own_bytes
    } else {
        0.0
    };
    if wanted > 0.0 {
        let Some(peer) = peer.try_lock_remote() else { return };
        let moves = migrate(own, peer, wanted as u64, 0, context);
        if moves == MAX_MOVES {
            return;
        }
    }
    own.state.balance.peer = peer.index + 1;
}

/// `None` unless a shard whose victims are idle for `own_idle` evicts what the safety net would spare.
fn peer_with_older_victims<'a>(
    own_idle: u32,
    shards: &'a ShardSet,
    context: PolicyContext<'_>,
) -> Option<&'a Shard> {
    let (now, min_idle) = (context.shared.tick(), context.shared.safety_net.min_idle());
    if own_idle + min_idle / 8 >= min_idle {
        return None;
    }
    let idle = |peer: &Shard| ticks_between(peer.balance().victim_tick.load(Relaxed), now);
    let oldest =
        shards.iter().filter(|peer| peer.queued_bytes() > 0).max_by_key(|peer| idle(peer))?;
    (idle(oldest) > own_idle + TICK_TOLERANCE).then_some(oldest)
}

/// Takes about `bytes` from a peer, and stops after an entry that is not idle for `min_idle`. Returns
/// how many entries it has moved.
fn migrate(
    own: &mut Locked<'_>,
    mut peer: Locked<'_>,
    bytes: u64,
    min_idle: u32,
    context: PolicyContext<'_>,
) -> usize {
    let (state, theirs) = (&mut *own.state, &mut *peer.state);
    let (mut taken, mut moves) = (0, 0);
    while taken < bytes && moves < MAX_MOVES {
        let moved = state.queues.migrate_from(&mut theirs.queues, own.shard.index, context);
        let Some((charge, stamp)) = moved else { break };
        (taken, moves) = (taken + charge, moves + 1);
        if stamp.idle(context.shared.tick()) < min_idle {
            theirs.balance.victim_tick = stamp.tick;
            peer.shard.balance().victim_tick.store(stamp.tick, Relaxed);
            break;
        }
    }
    if theirs.queues.bytes() == 0 {
        // No one may come to free them.
        state.pending.take_garbage_of(&mut theirs.pending);
        state.ledger.add_credit(theirs.ledger.take_credit(u64::MAX));
    }
    own.publish_queued_bytes();
    peer.publish_queued_bytes();
    moves
}

impl PublishedBalance {
    fn inflow(&self, now: u32) -> f32 {
        let bits = self.inflow.load(Relaxed);
        let bytes = f32::from_bits((bits >> 32) as u32);
        match ticks_between(bits as u32, now) {
            0 => bytes,
            IDLE_TICKS.. => 0.0,
            ticks => bytes * (-(ticks as f32) / HALF_LIFE).exp2(),
        }
    }
}
