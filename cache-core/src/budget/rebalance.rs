//! Keeping each shard's size in proportion to what flows into it.
//!
//! A shard evicts its own entries, so one that is too small for its writers evicts young ones while
//! an idle shard keeps old ones. Now and then a shard therefore compares itself with one other, and
//! takes entries from it if that evens out their turnover. Nothing is evicted for this.

use super::shard::{Locked, Shard};
use super::writer::Writer;
use crate::raw::ticks_between;
use std::sync::atomic::Ordering::Relaxed;

const EVICTIONS_PER_LOOK: u32 = 32;
const MOST_MOVES: usize = 128;
/// A shard takes entries only if its turnover is this many times the other's.
const IMBALANCE: f32 = 1.25;
/// Inflow fades by half in this many ticks of the cleaner's clock.
const HALF_LIFE: f32 = 16.0;
/// A shard that has evicted nothing for this long has been left by its writers.
const IDLE_TICKS: u32 = 20;

#[derive(Default)]
pub(super) struct Balance {
    /// Bytes admitted since the last look.
    admitted: u64,
    evictions: u32,
    /// The shard to look at next.
    peer: usize,
}

/// Bytes admitted lately, as of some tick.
#[derive(Clone, Copy)]
struct Inflow {
    bytes: f32,
    tick: u32,
}

impl Balance {
    #[inline]
    pub(super) fn count_admission(&mut self, bytes: u64) {
        self.admitted = self.admitted.saturating_add(bytes);
    }
}

impl Writer<'_> {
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
            || peer.try_visit().is_some_and(|peer| self.take_from(peer, wanted as u64));
        if is_done {
            self.state().balance.peer = peer.index + 1;
        }
    }

    /// False if there is more to take.
    fn take_from(&mut self, mut peer: Locked<'_>, bytes: u64) -> bool {
        let context = self.context();
        let Locked { shard, state, .. } = &mut self.locked;
        let (mut taken, mut moves) = (0u64, 0);
        while taken < bytes && moves < MOST_MOVES {
            let Some(node) = peer.state.order.surrender(context) else { break };
            taken = taken.saturating_add(node.charge());
            moves += 1;
            node.move_to(shard.index);
            state.order.adopt(node, context);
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
        moves < MOST_MOVES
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
