//! Finding room beyond one shard: in other shards, in other cleaners, and in accounts.
//!
//! It works in short steps, with one lock or none, and the user's code may run between them.
//! It evicts only once the caches alone can supply all that is missing, so it asks accounts first
//! for the rest. Each step gains room that no one else can take, or uses up an account's turn.

use super::account::{ShedOrder, ShedRequest};
use super::state::CleanerState;
use super::{BudgetState, set_limit};
use crate::callback::{Obstacle, WaitRule, wait_rule};
use crate::expiry::Due;
use crate::quota::{Arbiter, CleanerSet, Limit, SpaceRequest, Standing};
use crate::raw::LocalHandle;
use crate::registry::LayerState;
use crate::shard::{CleanerShared, Cleanup, EVICTIONS_PER_LOCK, Reservation, ShardGuard};
use crate::util::FIBONACCI;
use crate::util::sync::Backoff;

const SMALL_REQUEST_DIVISOR: u64 = 1024;
/// A write that has met so many timers which were not due after all evicts rather than stall.
const MAX_EARLY_TIMERS: usize = 1 << 15;

pub(super) struct SlowPath<'a> {
    budget: &'a BudgetState,
    cleaner: &'a CleanerShared,
    thread: &'a LocalHandle,
    request: SpaceRequest,
    reservation: Reservation<'a>,
    shed_order: ShedOrder,
    /// Cleaners whose caches have nothing more to give.
    drained: CleanerSet,
    has_returned_credit: bool,
    backoff: Backoff,
    turn: u64,
    /// When it began, if entries can expire. A later time could keep it expiring for ever.
    now: Option<u64>,
    early_timers: usize,
}

/// A limit that is too full, and by how much.
#[derive(Clone, Copy)]
struct Shortfall {
    members: CleanerSet,
    bytes: u64,
}

enum Step {
    Evict {
        cleaner: usize,
        bytes: u64,
    },
    Expire {
        cleaner: usize,
        bytes: u64,
        now: u64,
    },
    Shed(ShedRequest),
    /// No limit is too full.
    Take,
    Stuck,
}

impl<'a> SlowPath<'a> {
    fn new(budget: &'a BudgetState, thread: &'a LocalHandle, request: SpaceRequest) -> Self {
        let cleaner = budget.cleaner(request.cleaner);
        Self {
            budget,
            cleaner,
            thread,
            request,
            reservation: Reservation::new(cleaner, request.bytes),
            shed_order: ShedOrder::new(request.standing),
            drained: CleanerSet::default(),
            has_returned_credit: false,
            backoff: Backoff::default(),
            turn: cleaner.policy.admitted.ticks().wrapping_add(cleaner.quota.used()),
            now: budget.has_timers().then(|| budget.clock.now()),
            early_timers: 0,
        }
    }

    /// Evicts until a cleaner's limits hold, or nothing more will go.
    pub(super) fn enforce_limits(budget: &'a BudgetState, thread: &'a LocalHandle, cleaner: usize) {
        let request = SpaceRequest { cleaner, bytes: 0, standing: Standing::Enforcing };
        let mut this = Self::new(budget, thread, request);
        loop {
            match this.next_step() {
                Step::Evict { cleaner, bytes } => this.evict(cleaner, bytes),
                Step::Expire { cleaner, bytes, now } => this.expire(cleaner, bytes, now),
                Step::Shed(request) => this.shed(request),
                Step::Take | Step::Stuck => return,
            }
            budget.limits().for_each(Limit::tighten);
        }
    }

    /// Lets go of a shard that could not make the room, and returns the thread's own with credit
    /// enough for the request. `None` if there is no room to be had.
    #[cold]
    pub(super) fn reserve(
        budget: &'a BudgetState,
        thread: &'a LocalHandle,
        mut shard: ShardGuard<'_>,
        request: SpaceRequest,
        layer: &LayerState,
    ) -> Option<ShardGuard<'a>> {
        let mut this = Self::new(budget, thread, request);
        if shard.credit() > 0 {
            this.reservation.absorb(&mut shard, request.bytes);
        }
        budget.unlock(shard, Cleanup::Usual);
        this.run(layer)
    }

    fn run(&mut self, layer: &LayerState) -> Option<ShardGuard<'a>> {
        if let Some(limit) = self.cleaner.quota.limits.short_by_credit(self.request.bytes) {
            set_limit::return_credit(self.budget, self.thread, limit);
        }
        // The thread that is lowering the limit keeps the other shards busy, and will make up for it.
        if self.request.bytes <= self.cleaner.quota.cap() / SMALL_REQUEST_DIVISOR
            && let Some(shard) = self.take_while_lowering(layer, Limit::interim_cap)
        {
            return Some(shard);
        }
        loop {
            match self.next_step() {
                Step::Evict { cleaner, bytes } => self.evict(cleaner, bytes),
                Step::Expire { cleaner, bytes, now } => self.expire(cleaner, bytes, now),
                Step::Shed(request) => self.shed(request),
                Step::Take => {
                    if let Some(shard) = self.take(layer, Limit::cap) {
                        return Some(shard);
                    }
                }
                Step::Stuck => {
                    if let Some(shard) = self.take_while_lowering(layer, Limit::former_cap) {
                        return Some(shard);
                    }
                    let has_hope = self.try_again();
                    if !has_hope {
                        return None;
                    }
                }
            }
        }
    }

    fn next_step(&mut self) -> Step {
        let shortfalls: Vec<Shortfall> = self.shortfalls().collect();
        if shortfalls.is_empty() {
            return Step::Take;
        }
        if let Some(step) = shortfalls.iter().find_map(|&it| self.step_for_expired(it)) {
            return step;
        }
        // Enforcing takes what it can get. Anything else must be sure of all that it needs.
        if !self.is_enforcing() {
            let mut first_request = None;
            for &shortfall in &shortfalls {
                match self.step_beyond_caches(shortfall) {
                    Some(Step::Stuck) => return Step::Stuck,
                    step => first_request = first_request.or(step),
                }
            }
            if let Some(step) = first_request {
                return step;
            }
        }
        shortfalls.iter().find_map(|&it| self.step_for_victim(it)).unwrap_or(Step::Stuck)
    }

    /// Expired entries go first, whatever their cleaner's floor.
    fn step_for_expired(&self, Shortfall { members, bytes }: Shortfall) -> Option<Step> {
        if self.early_timers >= MAX_EARLY_TIMERS && !self.is_enforcing() {
            return None;
        }
        let now = self.now?;
        Some(Step::Expire { cleaner: self.budget.with_expired(members, now)?, bytes, now })
    }

    /// `None` if the caches alone can make up the shortfall.
    fn step_beyond_caches(&mut self, Shortfall { members, bytes }: Shortfall) -> Option<Step> {
        let (arbiter, cleaners) = (self.arbiter(), &self.budget.cleaners);
        let mut beyond_caches = bytes;
        let mut in_accounts = vec![0; cleaners.len()];
        for cleaner in members.iter() {
            let spare = arbiter.spare(cleaner);
            let in_caches = spare.min(self.evictable(cleaner));
            beyond_caches = beyond_caches.saturating_sub(in_caches);
            in_accounts[cleaner] = spare - in_caches;
        }
        if beyond_caches == 0 {
            return None;
        }
        let mut slack_of_each = vec![0; cleaners.len()];
        for cleaner in members.iter() {
            let sheddable = self.shed_order.sheddable(&cleaners[cleaner], beyond_caches);
            in_accounts[cleaner] = in_accounts[cleaner].min(sheddable);
            slack_of_each[cleaner] = sheddable - in_accounts[cleaner];
        }
        let Some(slack) = sum(in_accounts.iter().copied()).checked_sub(beyond_caches) else {
            return Some(Step::Stuck);
        };
        let indispensable = members.iter().find_map(|cleaner| {
            let slack = slack.saturating_add(slack_of_each[cleaner]);
            self.shed_order.indispensable(&cleaners[cleaner], slack)
        });
        let request = indispensable.or_else(|| {
            let cleaner = arbiter.victim_cleaner(members, |cleaner| in_accounts[cleaner] > 0)?;
            self.shed_order
                .least_recent(&cleaners[cleaner], beyond_caches.min(in_accounts[cleaner]))
        });
        Some(request.map_or(Step::Stuck, Step::Shed))
    }

    /// Takes from whichever cleaner should give way. `None` if none can.
    fn step_for_victim(&mut self, Shortfall { members, bytes }: Shortfall) -> Option<Step> {
        let (arbiter, mut empty) = (self.arbiter(), CleanerSet::default());
        let prefers_caches = match self.request.standing {
            // No account is asked for the sake of a required one while any cache has something to give.
            Standing::Required => true,
            Standing::Enforcing => false,
            Standing::Ordinary | Standing::DemandHit => self.shed_order.has_met_many_refusals(),
        };
        if prefers_caches
            && let Some(cleaner) = arbiter.victim_cleaner(members, |it| self.evictable(it) > 0)
        {
            return Some(Step::Evict { cleaner, bytes: bytes.min(arbiter.spare(cleaner)) });
        }
        loop {
            let cleaner = arbiter.victim_cleaner(members, |cleaner| !empty.contains(cleaner))?;
            let bytes = bytes.min(arbiter.spare(cleaner));
            if self.evictable(cleaner) > 0 {
                return Some(Step::Evict { cleaner, bytes });
            }
            match self.shed_order.least_recent(&self.budget.cleaners[cleaner], bytes) {
                Some(request) => return Some(Step::Shed(request)),
                None => empty.insert(cleaner),
            }
        }
    }

    /// Narrowest first.
    fn shortfalls(&self) -> impl Iterator<Item = Shortfall> {
        self.reservation.missing().filter_map(|(limit, missing)| {
            // While a limit is being lowered, a request pays for its own bytes alone.
            let is_excused = !self.is_enforcing() && limit.is_being_lowered();
            let overage = if is_excused { 0 } else { limit.overage() };
            let bytes = missing.saturating_sub(limit.free()).saturating_add(overage);
            (bytes > 0).then_some(Shortfall { members: limit.members, bytes })
        })
    }

    /// What eviction can free in a cleaner.
    fn evictable(&self, cleaner: usize) -> u64 {
        if self.drained.contains(cleaner) {
            return 0;
        }
        let queued =
            sum(self.budget.cleaner(cleaner).shards.iter().map(|shard| shard.queued_bytes()));
        // Enforcing has to meet pinned entries, so that unpinning them evicts.
        queued.saturating_sub(if self.is_enforcing() {
            0
        } else {
            self.budget.cleaner(cleaner).unparked_pins()
        })
    }

    /// Evicts one batch.
    fn evict(&mut self, cleaner: usize, bytes: u64) {
        let Some(mut shard) = self.lock_a_shard(self.budget.cleaner(cleaner)) else {
            return self.drained.insert(cleaner);
        };
        let incoming = if cleaner == self.request.cleaner { self.request.bytes } else { 0 };
        for _ in 0..EVICTIONS_PER_LOCK {
            if shard.credit() >= bytes {
                break;
            }
            let Some(victim) = shard.pop_victim(incoming) else { break };
            shard.evict(victim);
        }
        if cleaner != self.request.cleaner && self.request.standing == Standing::DemandHit {
            self.pay_for(shard.credit().min(bytes), cleaner);
        }
        self.collect(shard, bytes);
    }

    fn pay_for(&self, bytes: u64, owner: usize) {
        let (layers, demand) = (&self.budget.layers, &self.budget.cleaner(owner).quota.demand);
        demand.discount_if_unused(|| {
            let counts = layers.of_cleaner(owner).map(|layer| layer.counters.snapshot());
            counts.fold((0u64, 0u64), |(hits, misses), it| {
                (hits.wrapping_add(it.hits), misses.wrapping_add(it.misses))
            })
        });
        self.cleaner.quota.demand.pay_for(bytes, demand);
    }

    /// Removes one batch of expired entries.
    fn expire(&mut self, cleaner: usize, bytes: u64, now: u64) {
        let cleaner = self.budget.cleaner(cleaner);
        let mut shard = self
            .lock_a_shard(cleaner)
            .unwrap_or_else(|| self.budget.lock_remote(self.thread, cleaner, 0));
        for _ in 0..EVICTIONS_PER_LOCK {
            if shard.credit() >= bytes {
                break;
            }
            match shard.expire_next(now) {
                Some(Due::Expired { .. }) => {}
                Some(Due::Early { timers_moved }) => self.early_timers += timers_moved,
                None => break,
            }
        }
        self.collect(shard, bytes);
    }

    /// Takes up to `bytes` of a shard's credit, and releases the rest.
    fn collect(&mut self, mut shard: ShardGuard<'a>, bytes: u64) {
        self.reservation.absorb(&mut shard, bytes);
        self.budget.unlock(shard, Cleanup::ReturnCredit);
    }

    /// Prefers a shard that is free, since the holder of another may have been preempted. `None` if
    /// all are empty.
    fn lock_a_shard(&mut self, cleaner: &'a CleanerShared) -> Option<ShardGuard<'a>> {
        for _ in 1..cleaner.shards.opened() {
            let shard = self.choose_shard(cleaner)?;
            if let Some(shard) = ShardGuard::try_lock_remote(cleaner, self.thread, shard) {
                return Some(self.budget.catch_up(shard));
            }
        }
        let shard = self.choose_shard(cleaner)?;
        Some(self.budget.lock_remote(self.thread, cleaner, shard))
    }

    /// Chooses in proportion to their bytes, which keeps the shards' evictions equally old.
    fn choose_shard(&mut self, cleaner: &CleanerShared) -> Option<usize> {
        self.turn = self.turn.wrapping_add(1);
        let random = u128::from(self.turn.wrapping_mul(FIBONACCI));
        let total = sum(cleaner.shards.iter().map(|shard| shard.queued_bytes()));
        let mut offset = ((random * u128::from(total)) >> u64::BITS) as u64;
        let mut chosen = None;
        for shard in cleaner.shards.iter().filter(|shard| shard.queued_bytes() > 0) {
            chosen = Some(shard.index);
            let Some(rest) = offset.checked_sub(shard.queued_bytes()) else { break };
            offset = rest;
        }
        chosen
    }

    fn shed(&mut self, request: ShedRequest) {
        // A bucket may take long, and may need room itself.
        self.reservation.release();
        self.shed_order.make(request);
    }

    /// Completes the reservation from the room that is free under the caps that `cap_of` gives.
    fn take(&mut self, layer: &LayerState, cap_of: fn(&Limit) -> u64) -> Option<ShardGuard<'a>> {
        let mut shard = self.budget.lock(self.thread, layer);
        self.reservation.reserve(&mut shard, cap_of);
        if self.reservation.is_complete() {
            self.reservation.spend(&mut shard);
            return Some(shard);
        }
        self.budget.unlock(shard, Cleanup::Usual);
        None
    }

    fn take_while_lowering(
        &mut self,
        layer: &LayerState,
        cap_of: fn(&Limit) -> u64,
    ) -> Option<ShardGuard<'a>> {
        if self.is_being_lowered() { self.take(layer, cap_of) } else { None }
    }

    /// Says whether room that is on its way from one holder to another is worth waiting for.
    fn try_again(&mut self) -> bool {
        self.reservation.release();
        self.drained = CleanerSet::default();
        self.shed_order.refresh();
        let is_sharded = self.budget.cleaners.iter().any(|it| it.shared.shards.opened() > 1);
        if is_sharded && !self.has_returned_credit {
            self.has_returned_credit = true;
            set_limit::return_credit(self.budget, self.thread, &self.budget.total);
            return true;
        }
        if self.backoff.is_spent() {
            return false;
        }
        let is_in_flux = self.reservation.has_rivals() || self.is_being_lowered();
        let may_wait = is_in_flux && wait_rule(Obstacle::Room) == WaitRule::Wait;
        self.backoff.wait();
        // What a rival held may have turned up since the last look.
        may_wait || !matches!(self.next_step(), Step::Stuck)
    }

    fn is_enforcing(&self) -> bool {
        self.request.standing == Standing::Enforcing
    }

    fn is_being_lowered(&self) -> bool {
        self.cleaner.quota.limits.iter().any(Limit::is_being_lowered)
    }

    fn arbiter(&self) -> Arbiter<'a, CleanerState> {
        let (cleaners, held) = (&*self.budget.cleaners, self.reservation.held());
        Arbiter { cleaners, request: self.request, held }
    }
}

fn sum(bytes: impl Iterator<Item = u64>) -> u64 {
    bytes.fold(0, u64::saturating_add)
}
