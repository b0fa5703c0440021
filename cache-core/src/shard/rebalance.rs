//! Keeping each shard's size in proportion to what flows into it.
//!
//! A shard evicts its own entries, so one that is too small for its writers evicts young ones while
//! an idle shard keeps old ones. Now and then a shard therefore compares itself with one other, and
//! takes entries from it if that evens out their churn. Nothing is evicted for this.
//!
//! That is too slow when one value takes much of a shard, or when a small cleaner turns over while a
//! thread is preempted. So a shard that has to evict what the safety net would spare takes entries from the
//! shard whose victims are oldest, and waits for that one if its holder has stalled.

use super::ShardSet;
use super::lock::{Locked, Shard};
use crate::policy::PolicyContext;
use crate::raw::{Header, ticks_between};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

const EVICTIONS_PER_LOOK: u32 = 32;
const MAX_MOVES: usize = 128;
/// A shard takes entries only if its churn is this many times the other's.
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
}

/// What a shard's peers know of it.
#[derive(Default)]
pub(super) struct PublishedBalance {
    /// Bytes admitted lately, as an `f32`, above the tick at which that was so.
    inflow: AtomicU64,
    /// When its last victim had been used, of those that the safety net had a say in.
    victim_tick: AtomicU32,
}

impl Balance {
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

/// Whether the safety net would spare a victim, by more than the error of its clock.
#[inline]
pub(super) fn is_too_recent(victim: &Header, context: PolicyContext<'_>) -> bool {
    let min_idle = context.shared.safety_net.min_idle();
    victim.stamp().idle(context.shared.tick()) + min_idle / 8 < min_idle
}

/// Brings in entries that are older than a victim of this shard. False if there are none to be had.
#[cold]
pub(super) fn fetch_older(
    own: &mut Locked<'_>,
    victim: &Header,
    shards: &ShardSet,
    context: PolicyContext<'_>,
) -> bool {
    let now = context.shared.tick();
    let min_idle = victim.stamp().idle(now) + TICK_TOLERANCE;
    let idle = |peer: &&Shard| ticks_between(peer.balance().victim_tick.load(Relaxed), now);
    let peers =
        shards.iter().filter(|peer| peer.index != own.shard.index && peer.queued_bytes() > 0);
    let Some(peer) = peers.max_by_key(idle).filter(|peer| idle(peer) >= min_idle) else {
        return false;
    };
    let Some(peer) = peer.try_lock_remote() else {
        own.state.pending.await_peer(peer.index);
        return false;
    };
    migrate(own, peer, u64::MAX, min_idle, context);
    true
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
            peer.shard.balance().note_victim(stamp.tick);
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
    #[inline]
    pub(super) fn note_victim(&self, tick: u32) {
        if self.victim_tick.load(Relaxed) != tick {
            self.victim_tick.store(tick, Relaxed);
        }
    }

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
