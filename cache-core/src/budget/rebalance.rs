//! Keeping each shard's size in proportion to what flows into it.
//!
//! A shard evicts its own entries, so one that is too small for its writers evicts young ones while
//! an idle shard keeps old ones. Now and then a shard therefore compares itself with one other, and
//! takes entries from it if that evens out their turnover. Nothing is evicted for this.
//!
//! That is too slow for a small cleaner whose threads are preempted: it can turn over many times in
//! one time slice. So a shard that has to evict what the safety net would spare takes entries from the
//! shard whose victims are oldest, and waits for that one if its holder has stalled.

use super::shard::{Locked, Shard};
use super::writer::ShardGuard;
use crate::raw::{Header, ticks_between};
use std::sync::atomic::Ordering::Relaxed;

const EVICTIONS_PER_LOOK: u32 = 32;
const MAX_MOVES: usize = 128;
/// A shard takes entries only if its turnover is this many times the other's.
const IMBALANCE: f32 = 1.25;
/// Inflow fades by half in this many ticks of the cleaner's clock.
const HALF_LIFE: f32 = 16.0;
/// A shard that has evicted nothing for this long has been left by its writers.
const IDLE_TICKS: u32 = 20;
/// Shards whose victims are within so many ticks of each other count as level.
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
    /// A shard that has older entries, and was locked.
    pub(super) awaited_peer: Option<usize>,
}

/// Bytes admitted lately, as of some tick.
#[derive(Clone, Copy)]
struct Inflow {
    bytes: f32,
    tick: u32,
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

impl<'a> ShardGuard<'a> {
    /// Called whenever the shard is about to evict.
    #[inline]
    pub(super) fn rebalance(&mut self) {
        let state = &mut *self.locked.state;
        state.balance.evictions += 1;
        if state.balance.evictions >= EVICTIONS_PER_LOOK || state.queued_bytes == 0 {
            state.balance.evictions = 0;
            self.look_at_a_peer();
        }
    }

    #[inline(never)]
    fn look_at_a_peer(&mut self) {
        let (shard, now) = (self.locked.shard, self.cleaner.common.tick());
        let state = &mut *self.locked.state;
        let admitted = std::mem::take(&mut state.balance.admitted).min(state.queued_bytes);
        let shards = self.cleaner.opened_shards();
        if shards == 1 {
            return;
        }
        let inflow = Inflow::of(shard).at(now) + admitted as f32;
        Inflow { bytes: inflow, tick: now }.publish(shard);

        shard.summary.victim_tick.store(state.balance.victim_tick, Relaxed);
        if let Some(peer) = self.peer_with_older_victims(now) {
            return self.take_older_from(peer, now);
        }

        let state = &mut *self.locked.state;
        if state.balance.peer % shards == shard.index {
            state.balance.peer += 1;
        }
        let peer = self.cleaner.shard(state.balance.peer % shards);
        let is_retired = peer.index >= self.cleaner.active_shards();
        let peer_inflow = if is_retired { 0.0 } else { Inflow::of(peer).at(now) };
        let (own_bytes, peer_bytes) = (state.queued_bytes as f32, peer.queued_bytes() as f32);
        let wanted = if own_bytes == 0.0 {
            peer_bytes / 2.0
        } else if inflow * peer_bytes > IMBALANCE * peer_inflow * own_bytes {
            (own_bytes + peer_bytes) * inflow / (inflow + peer_inflow) - own_bytes
        } else {
            0.0
        };
        let is_done = wanted <= 0.0
            || peer.try_visit().is_some_and(|peer| self.take_from(peer, wanted as u64, 0));
        if is_done {
            self.state().balance.peer = peer.index + 1;
        }
    }

    /// `None` unless this shard is evicting entries that the safety net would spare.
    fn peer_with_older_victims(&self, now: u32) -> Option<&'a Shard> {
        let own_idle = ticks_between(self.locked.state.balance.victim_tick, now);
        let min_idle = self.cleaner.common.safety_net.min_idle();
        if own_idle + min_idle / 8 >= min_idle {
            return None;
        }
        let idle = |peer: &Shard| ticks_between(peer.summary.victim_tick.load(Relaxed), now);
        let peers = self.cleaner.shards().filter(|peer| peer.queued_bytes() > 0);
        let oldest = peers.max_by_key(|peer| idle(peer))?;
        (idle(oldest) > own_idle + TICK_TOLERANCE).then_some(oldest)
    }

    fn take_older_from(&mut self, peer: &Shard, now: u32) {
        let own_idle = ticks_between(self.locked.state.balance.victim_tick, now);
        match peer.try_visit() {
            Some(peer) => drop(self.take_from(peer, u64::MAX, own_idle + TICK_TOLERANCE)),
            None => {
                let balance = &mut self.state().balance;
                balance.awaited_peer = Some(peer.index);
                balance.evictions = EVICTIONS_PER_LOOK;
            }
        }
    }

    /// Stops after an entry that is not idle for `min_idle`. False if there is more to take.
    fn take_from(&mut self, mut peer: Locked<'_>, bytes: u64, min_idle: u32) -> bool {
        let context = self.context();
        let Locked { shard, state, .. } = &mut self.locked;
        let (mut taken, mut moves) = (0u64, 0);
        while taken < bytes && moves < MAX_MOVES {
            let Some(node) = peer.state.order.migrate_out(context) else { break };
            taken = taken.saturating_add(node.charge());
            moves += 1;
            let stamp = node.stamp();
            node.move_to(shard.index);
            state.order.migrate_in(node, context);
            if stamp.idle(context.shared.tick()) < min_idle {
                peer.state.balance.victim_tick = stamp.tick;
                peer.shard.summary.victim_tick.store(stamp.tick, Relaxed);
                break;
            }
        }
        state.queued_bytes = state.queued_bytes.wrapping_add(taken);
        shard.summary.queued_bytes.store(state.queued_bytes, Relaxed);
        peer.state.queued_bytes = peer.state.queued_bytes.wrapping_sub(taken);
        peer.shard.summary.queued_bytes.store(peer.state.queued_bytes, Relaxed);
        if peer.state.queued_bytes == 0 {
            // No one may come to free them.
            state.garbage.append(&mut peer.state.garbage);
            state.credit += std::mem::take(&mut peer.state.credit);
        }
        moves < MAX_MOVES
    }
}

impl Inflow {
    fn of(shard: &Shard) -> Self {
        let bits = shard.summary.inflow.load(Relaxed);
        Self { bytes: f32::from_bits((bits >> 32) as u32), tick: bits as u32 }
    }

    fn publish(self, shard: &Shard) {
        let bits = u64::from(self.bytes.to_bits()) << 32 | u64::from(self.tick);
        shard.summary.inflow.store(bits, Relaxed);
    }

    fn at(self, now: u32) -> f32 {
        match ticks_between(self.tick, now) {
            0 => self.bytes,
            IDLE_TICKS.. => 0.0,
            ticks => self.bytes * (-(ticks as f32) / HALF_LIFE).exp2(),
        }
    }
}
