//! The budget's part of a miss, from top to bottom: making room for an entry, and charging it.

use super::set_limit::EnforceLimitsOnDrop;
use super::slow_path::SlowPath;
use super::{BudgetState, remove};
use crate::policy::{Arrival, GhostId, Origin};
use crate::quota::{Arbiter, Limit, Load, SpaceRequest, Standing};
use crate::raw::{AccessStamp, ErasedArc, LocalHandle, Unlinked};
use crate::registry::CacheState;
use crate::shard::{Cleanup, EVICTIONS_PER_LOCK, ShardGuard};

/// What a write evicts beyond its own need while the limit is being lowered.
const EXTRA_EVICTIONS: usize = 2;

/// A ready entry that is linked and not yet charged. If there is no room, the caller unlinks it.
#[derive(Clone, Copy)]
pub(crate) struct Admission<'a> {
    pub(crate) budget: &'a BudgetState,
    pub(crate) thread: &'a LocalHandle,
    pub(crate) cache: &'a CacheState,
    pub(crate) entry: &'a ErasedArc,
}

/// What an entry brings to its policy.
#[derive(Clone, Copy)]
struct AdmissionHint {
    arrival: Arrival,
    /// Those of the entry that it overwrote.
    inherited_hits: Option<u8>,
}

#[must_use]
pub(super) enum Room {
    /// The shard's credit covers the request.
    Reserved,
    /// It does, but the victims are large. An entry that was admitted before they are freed could be
    /// evicted meanwhile, and its thread would hold both outside the limit.
    FreeVictimsFirst,
    /// Other shards, other cleaners or accounts have to supply it.
    NotInThisShard,
}

impl<'a> Admission<'a> {
    /// For a key that was absent. False if there is no room.
    pub(crate) fn insert(&self, origin: Origin, load_nanos: Option<u64>) -> bool {
        let (id, bytes) = (self.ghost_id(), self.entry.header().charge());
        let mut shard = self.lock();
        self.budget.prepare(&mut shard, self.cache);
        let is_demand_hit = shard.record_load(Load { id, bytes, nanos: load_nanos });
        let arrival = Arrival { id, origin, ghost: shard.take_ghost(id) };
        let request = self.request(is_demand_hit);
        match make_room(self.budget, &mut shard, request) {
            Room::Reserved => shard.insert(self.cache, self.entry, arrival),
            _ => {
                let hint = AdmissionHint { arrival, inherited_hits: None };
                return self.insert_slowly(shard, request, hint);
            }
        }
        shard.prefetch_next_victim(self.cache);
        self.budget.unlock(shard, Cleanup::Usual);
        true
    }

    /// For an entry that has overwritten `old`, whose hits it inherits.
    pub(crate) fn replace(&self, old: Unlinked) -> bool {
        if !old.before.is_resident() {
            remove::unlinked(self.budget, self.thread, self.cache, [old], Vec::new());
            return self.insert(Origin::Neutral, None);
        }
        let (mut shard, request) = (self.lock(), self.request(false));
        self.budget.prepare(&mut shard, self.cache);
        shard.uncharge_removed(self.cache, &old);
        if shard.has_in_policy(old.header()) {
            let has_room = shard.reserve_free(request.bytes);
            if has_room {
                shard.replace(self.cache, self.entry, old.header());
                shard.dequeue_and_retire(old);
                self.budget.unlock(shard, Cleanup::Usual);
                return true;
            }
        }
        let hint = AdmissionHint {
            inherited_hits: Some(old.header().stamp().hits),
            ..self.neutral_hint()
        };
        shard.dequeue_and_retire(old);
        match make_room(self.budget, &mut shard, request) {
            Room::Reserved => self.give_to_policy(&mut shard, hint),
            _ => return self.insert_slowly(shard, request, hint),
        }
        self.budget.unlock(shard, Cleanup::Usual);
        true
    }

    /// The entry gets free room or none, and leaves no mark on any policy.
    pub(crate) fn insert_if_free(&self) -> bool {
        let mut shard = self.lock();
        self.budget.prepare(&mut shard, self.cache);
        let has_room = shard.reserve_free(self.entry.header().charge());
        if has_room {
            self.give_to_policy(&mut shard, self.neutral_hint());
        }
        self.budget.unlock(shard, Cleanup::Usual);
        has_room
    }

    #[cold]
    fn insert_slowly(
        &self,
        shard: ShardGuard<'a>,
        request: SpaceRequest,
        hint: AdmissionHint,
    ) -> bool {
        let Self { budget, thread, cache, .. } = *self;
        let _enforce = EnforceLimitsOnDrop::new(budget, thread, request.cleaner);
        let Some(mut shard) = SlowPath::reserve(budget, thread, shard, request, &cache.meta.layer)
        else {
            // If it is wanted again, that argues for a larger share.
            let mut shard = budget.lock(thread, &cache.meta.layer);
            shard.record_eviction(hint.arrival.id, request.bytes);
            budget.unlock(shard, Cleanup::Usual);
            return false;
        };
        shard.set_cache(cache);
        self.give_to_policy(&mut shard, hint);
        budget.unlock(shard, Cleanup::Usual);
        true
    }

    /// A guard that is moved just after a change stalls the processor, so the caller prepares it in place.
    #[inline(always)]
    fn lock(&self) -> ShardGuard<'a> {
        let (layer, thread) = (&self.cache.meta.layer, self.thread);
        ShardGuard::lock(self.budget.cleaner(layer.cleaner), thread, &layer.counters)
    }

    #[inline(always)]
    fn request(&self, is_demand_hit: bool) -> SpaceRequest {
        let (cleaner, bytes) = (self.cache.meta.layer.cleaner, self.entry.header().charge());
        SpaceRequest { cleaner, bytes, standing: Standing::of_load(is_demand_hit) }
    }

    #[inline(always)]
    fn ghost_id(&self) -> GhostId {
        self.cache.meta.ghost_id(self.entry.header().hash())
    }

    fn neutral_hint(&self) -> AdmissionHint {
        let arrival = Arrival { id: self.ghost_id(), ghost: None, origin: Origin::Neutral };
        AdmissionHint { arrival, inherited_hits: None }
    }

    #[inline(always)]
    fn give_to_policy(&self, shard: &mut ShardGuard<'_>, hint: AdmissionHint) {
        shard.insert(self.cache, self.entry, hint.arrival);
        if let Some(hits) = hint.inherited_hits {
            self.entry
                .header()
                .set_stamp(AccessStamp { tick: shard.cleaner().policy.tick(), hits });
        }
    }
}

/// Brings a shard's credit up to the request: from free room, then expired entries, then victims.
#[inline(always)]
pub(super) fn make_room(
    budget: &BudgetState,
    shard: &mut ShardGuard<'_>,
    request: SpaceRequest,
) -> Room {
    let was_free = shard.reserve_free(request.bytes);
    if was_free {
        return Room::Reserved;
    }
    let by_expiry =
        if budget.has_timers() { expire_locally(budget, shard, request.bytes) } else { None };
    match by_expiry.unwrap_or_else(
        #[inline(always)]
        || evict_locally(budget, shard, request),
    ) {
        Room::Reserved if shard.cleaner().is_large(request.bytes) => Room::FreeVictimsFirst,
        room => room,
    }
}

/// `None` if no expired entry is left that could help, so that something has to be evicted.
#[inline(never)]
fn expire_locally(budget: &BudgetState, shard: &mut ShardGuard<'_>, bytes: u64) -> Option<Room> {
    let now = budget.clock.now();
    for _ in 0..EVICTIONS_PER_LOCK {
        let Some(_) = shard.expire_next(now) else {
            let (limits, missing) =
                (&shard.cleaner().quota.limits, bytes.saturating_sub(shard.credit()));
            let mut full = limits.iter().filter(|limit| limit.free() < missing);
            let is_elsewhere = full.any(|limit| budget.with_expired(limit.members, now).is_some());
            return is_elsewhere.then_some(Room::NotInThisShard);
        };
        let has_room = shard.reserve_free(bytes);
        if has_room {
            return Some(Room::Reserved);
        }
    }
    Some(Room::NotInThisShard)
}

#[inline(always)]
fn evict_locally(budget: &BudgetState, shard: &mut ShardGuard<'_>, request: SpaceRequest) -> Room {
    let (limits, cleaners) = (&shard.cleaner().quota.limits, &*budget.cleaners);
    let arbiter = || Arbiter { cleaners, request, held: shard.credit() };
    if limits.short_by_credit(request.bytes).is_some()
        || limits.free().is_none()
        || cleaners.len() > 1 && !arbiter().should_evict_locally()
    {
        return Room::NotInThisShard;
    }
    shard.rebalance();
    let mut is_feasible = false;
    for _ in 0..EVICTIONS_PER_LOCK {
        let (missing, queued) =
            (request.bytes.saturating_sub(shard.credit()), shard.queued_bytes());
        if queued < missing {
            break;
        }
        let Some(victim) = shard.pop_victim(request.bytes) else { break };
        // Nothing is evicted unless enough can be. That is plain if one victim will do.
        if victim.charge() < missing && !is_feasible {
            is_feasible = queued.saturating_sub(shard.cleaner().unparked_pins()) >= missing;
            if !is_feasible {
                shard.restore(victim);
                break;
            }
        }
        shard.evict(victim);
        let has_room = shard.reserve_free(request.bytes);
        if has_room {
            if limits.narrowest().is_being_lowered() {
                help_to_lower(shard);
            }
            return Room::Reserved;
        }
    }
    Room::NotInThisShard
}

/// Evicts a little more than the write needs. Many writers leave the thread that is lowering the
/// limit little time to run, so they have to speed it up instead.
#[cold]
fn help_to_lower(shard: &mut ShardGuard<'_>) {
    let (quota, needed) = (&shard.cleaner().quota, shard.credit());
    for _ in 0..EXTRA_EVICTIONS {
        if quota.limits.iter().all(|limit| limit.overage() == 0) || quota.used() <= quota.floor() {
            break;
        }
        let Some(victim) = shard.pop_victim(0) else { break };
        shard.evict(victim);
        shard.release_credit(shard.credit() - needed);
    }
    quota.limits.iter().for_each(Limit::tighten);
}
