//! Finding room beyond one shard: in other shards, in other cleaners, and in accounts.
//!
//! A claim works in short steps, with one lock or none, and the user's code may run between them.
//! It evicts only once the caches alone can supply all that is missing, so it asks accounts first
//! for the rest. Each step gains room that no one else can take, or uses up an account's turn.

use super::cleaner::CleanerState;
use super::credit::EVICTIONS_PER_LOCK;
use super::donor::{Arbiter, SpaceRequest};
use super::grant::Reservation;
use super::level::{CleanerSet, Limit};
use super::requests::{Request, ShedOrder};
use super::writer::ShardGuard;
use super::{BudgetState, LayerState};
use crate::callback;
use crate::expiry::Due;
use crate::raw::LocalHandle;
use crate::util::FIBONACCI;
use crate::util::sync::Backoff;
use std::sync::atomic::Ordering::Relaxed;

const SMALL_REQUEST_DIVISOR: u64 = 1024;
/// A write that has met so many timers which were not due after all evicts rather than stall.
const MAX_EARLY_TIMERS: usize = 1 << 15;

pub(super) struct SlowPath<'a> {
    budget: &'a BudgetState,
    cleaner: &'a CleanerState,
    thread: &'a LocalHandle,
    bid: SpaceRequest,
    is_settlement: bool,
    grant: Reservation<'a>,
    requests: ShedOrder,
    /// Cleaners whose caches have nothing more to give.
    drained: CleanerSet,
    has_recalled_credit: bool,
    backoff: Backoff,
    turn: u64,
    /// When it began, if entries can expire. A later time could keep it expiring for ever.
    now: Option<u64>,
    early_timers: usize,
}

/// A level that is too full, and by how much.
#[derive(Clone, Copy)]
struct Shortfall {
    members: CleanerSet,
    bytes: u64,
}

enum Step {
    Evict {
        donor: usize,
        bytes: u64,
    },
    Expire {
        donor: usize,
        bytes: u64,
        now: u64,
    },
    Shed(Request),
    /// No level is too full.
    Take,
    Stuck,
}

impl<'a> SlowPath<'a> {
    pub(super) fn new(budget: &'a BudgetState, thread: &'a LocalHandle, bid: SpaceRequest) -> Self {
        let cleaner = &budget.cleaners[bid.cleaner];
        Self {
            budget,
            cleaner,
            thread,
            bid,
            is_settlement: false,
            grant: Reservation::new(budget, cleaner, bid.bytes),
            requests: ShedOrder::default(),
            drained: CleanerSet::default(),
            has_recalled_credit: false,
            backoff: Backoff::default(),
            turn: cleaner.common.admitted.ticks().wrapping_add(cleaner.used()),
            now: budget.has_timers.load(Relaxed).then(|| budget.clock.now()),
            early_timers: 0,
        }
    }

    /// Evicts until a cleaner's levels hold, or nothing more will go.
    pub(super) fn settle(budget: &'a BudgetState, thread: &'a LocalHandle, cleaner: usize) {
        let bid = SpaceRequest { cleaner, bytes: 0, is_ghost_hit: true };
        let mut claim = Self { is_settlement: true, ..Self::new(budget, thread, bid) };
        loop {
            match claim.next_step() {
                Step::Evict { donor, bytes } => claim.evict(donor, bytes),
                Step::Expire { donor, bytes, now } => claim.expire(donor, bytes, now),
                Step::Shed(request) => claim.shed(request),
                Step::Take | Step::Stuck => return,
            }
            budget.levels().for_each(Limit::tighten);
        }
    }

    /// Takes over what a shard has already freed for this claim.
    pub(super) fn keep_credit(&mut self, writer: &mut ShardGuard<'_>) {
        let freed = writer.state().credit.min(self.bid.bytes);
        if freed > 0 {
            writer.state().credit -= freed;
            self.grant.absorb(writer, freed);
        }
    }

    /// The thread's own shard, with credit enough for the bid. `None` if there is no room to be had.
    pub(super) fn run(&mut self, layer: &LayerState) -> Option<ShardGuard<'a>> {
        if let Some(level) = self.cleaner.levels.lent_out(self.bid.bytes) {
            self.budget.recall_credit(self.thread, level);
        }
        // The thread that is lowering the limit keeps the other shards busy, and will make up for it.
        if self.bid.bytes <= self.cleaner.cap() / SMALL_REQUEST_DIVISOR
            && let Some(writer) = self.take_while_lowering(layer, Limit::interim_cap)
        {
            return Some(writer);
        }
        loop {
            match self.next_step() {
                Step::Evict { donor, bytes } => self.evict(donor, bytes),
                Step::Expire { donor, bytes, now } => self.expire(donor, bytes, now),
                Step::Shed(request) => self.shed(request),
                Step::Take => {
                    if let Some(writer) = self.take(layer, Limit::cap) {
                        return Some(writer);
                    }
                }
                Step::Stuck => {
                    if let Some(writer) = self.take_while_lowering(layer, Limit::former_cap) {
                        return Some(writer);
                    }
                    if !self.try_again() {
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
        // A settlement takes what it can get. Anything else must be sure of all that it needs.
        if !self.is_settlement {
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
        shortfalls.iter().find_map(|&it| self.step_for_donor(it)).unwrap_or(Step::Stuck)
    }

    /// Expired entries go first, whatever their cleaner's floor.
    fn step_for_expired(&self, Shortfall { members, bytes }: Shortfall) -> Option<Step> {
        if self.early_timers >= MAX_EARLY_TIMERS && !self.is_settlement {
            return None;
        }
        let now = self.now?;
        Some(Step::Expire { donor: self.budget.with_expired(members, now)?, bytes, now })
    }

    /// `None` if the caches alone can make up the shortfall.
    fn step_beyond_caches(&mut self, Shortfall { members, bytes }: Shortfall) -> Option<Step> {
        let (contest, cleaners) = (self.contest(), &self.budget.cleaners);
        let mut beyond_caches = bytes;
        let mut in_accounts = vec![0; cleaners.len()];
        for cleaner in members.iter() {
            let spare = contest.spare(cleaner);
            let in_caches = spare.min(self.evictable(cleaner));
            beyond_caches = beyond_caches.saturating_sub(in_caches);
            in_accounts[cleaner] = spare - in_caches;
        }
        if beyond_caches == 0 {
            return None;
        }
        let mut slack_of_each = vec![0; cleaners.len()];
        for cleaner in members.iter() {
            let sheddable = self.requests.sheddable(&cleaners[cleaner]);
            in_accounts[cleaner] = in_accounts[cleaner].min(sheddable);
            slack_of_each[cleaner] = sheddable - in_accounts[cleaner];
        }
        let Some(slack) = sum(in_accounts.iter().copied()).checked_sub(beyond_caches) else {
            return Some(Step::Stuck);
        };
        let indispensable = members.iter().find_map(|cleaner| {
            let slack = slack.saturating_add(slack_of_each[cleaner]);
            self.requests.indispensable(&cleaners[cleaner], slack)
        });
        let request = indispensable.or_else(|| {
            let donor = contest.choose_donor(members, |cleaner| in_accounts[cleaner] > 0)?;
            self.requests.least_recent(&cleaners[donor], beyond_caches.min(in_accounts[donor]))
        });
        Some(request.map_or(Step::Stuck, Step::Shed))
    }

    /// Takes from whichever cleaner should give way. `None` if none can.
    fn step_for_donor(&mut self, Shortfall { members, bytes }: Shortfall) -> Option<Step> {
        let (contest, mut empty) = (self.contest(), CleanerSet::default());
        loop {
            let donor = contest.choose_donor(members, |cleaner| !empty.contains(cleaner))?;
            let bytes = bytes.min(contest.spare(donor));
            if self.evictable(donor) > 0 {
                return Some(Step::Evict { donor, bytes });
            }
            match self.requests.least_recent(&self.budget.cleaners[donor], bytes) {
                Some(request) => return Some(Step::Shed(request)),
                None => empty.insert(donor),
            }
        }
    }

    /// Narrowest first.
    fn shortfalls(&self) -> impl Iterator<Item = Shortfall> {
        self.grant.missing().filter_map(|(level, missing)| {
            // While a limit is being lowered, a claim pays for its own bytes alone.
            let is_excused = !self.is_settlement && level.is_being_lowered();
            let overage = if is_excused { 0 } else { level.overage() };
            let bytes = missing.saturating_sub(level.free()).saturating_add(overage);
            (bytes > 0).then_some(Shortfall { members: level.members, bytes })
        })
    }

    /// What eviction can free in a cleaner.
    fn evictable(&self, cleaner: usize) -> u64 {
        if self.drained.contains(cleaner) {
            return 0;
        }
        let cleaner = &self.budget.cleaners[cleaner];
        let queued = sum(cleaner.shards().map(|shard| shard.queued_bytes()));
        // A settlement has to meet pinned entries, so that unpinning them evicts.
        let pinned = if self.is_settlement { 0 } else { self.budget.pinned_bytes(cleaner) };
        queued.saturating_sub(pinned.saturating_sub(cleaner.parked_bytes.load(Relaxed)))
    }

    /// Evicts one batch.
    fn evict(&mut self, donor: usize, bytes: u64) {
        let Some(mut writer) = self.visit_a_shard(&self.budget.cleaners[donor]) else {
            return self.drained.insert(donor);
        };
        let incoming = if donor == self.bid.cleaner { self.bid.bytes } else { 0 };
        for _ in 0..EVICTIONS_PER_LOCK {
            if writer.state().credit >= bytes {
                break;
            }
            let Some(victim) = writer.pop_victim(incoming) else { break };
            writer.evict(victim);
        }
        self.collect(writer, bytes);
    }

    /// Removes one batch of expired entries.
    fn expire(&mut self, donor: usize, bytes: u64, now: u64) {
        let donor = &self.budget.cleaners[donor];
        let mut writer =
            self.visit_a_shard(donor).unwrap_or_else(|| self.budget.visit(self.thread, donor, 0));
        for _ in 0..EVICTIONS_PER_LOCK {
            if writer.state().credit >= bytes {
                break;
            }
            match writer.expire_next(now) {
                Some(Due::Expired { .. }) => {}
                Some(Due::Early { timers_moved }) => self.early_timers += timers_moved,
                None => break,
            }
        }
        self.collect(writer, bytes);
    }

    /// Takes up to `bytes` of a shard's credit, and frees the rest.
    fn collect(&mut self, mut writer: ShardGuard<'a>, bytes: u64) {
        let freed = writer.state().credit.min(bytes);
        writer.state().credit -= freed;
        self.grant.absorb(&mut writer, freed);
        writer.finish_without_credit();
    }

    /// Prefers a shard that is free, since the holder of another may have been preempted. `None` if
    /// all are empty.
    fn visit_a_shard(&mut self, cleaner: &'a CleanerState) -> Option<ShardGuard<'a>> {
        for _ in 1..cleaner.opened_shards() {
            let shard = self.choose_shard(cleaner)?;
            if let Some(writer) = self.budget.try_visit(self.thread, cleaner, shard) {
                return Some(writer);
            }
        }
        let shard = self.choose_shard(cleaner)?;
        Some(self.budget.visit(self.thread, cleaner, shard))
    }

    /// Chooses in proportion to their bytes, which keeps the shards' evictions equally old.
    fn choose_shard(&mut self, cleaner: &CleanerState) -> Option<usize> {
        self.turn = self.turn.wrapping_add(1);
        let random = u128::from(self.turn.wrapping_mul(FIBONACCI));
        let total = sum(cleaner.shards().map(|shard| shard.queued_bytes()));
        let mut offset = ((random * u128::from(total)) >> u64::BITS) as u64;
        let mut chosen = None;
        for shard in cleaner.shards().filter(|shard| shard.queued_bytes() > 0) {
            chosen = Some(shard.index);
            let Some(rest) = offset.checked_sub(shard.queued_bytes()) else { break };
            offset = rest;
        }
        chosen
    }

    fn shed(&mut self, request: Request) {
        // A bucket may take long, and may need room itself.
        self.grant.give_back();
        self.requests.make(request);
    }

    /// Completes the grant from the room that is free under the caps that `cap_of` gives.
    fn take(&mut self, layer: &LayerState, cap_of: fn(&Limit) -> u64) -> Option<ShardGuard<'a>> {
        let mut writer = self.budget.write(self.thread, layer);
        self.grant.draw(&mut writer, cap_of);
        if self.grant.is_complete() {
            self.grant.spend(&mut writer);
            return Some(writer);
        }
        writer.finish();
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
        self.grant.give_back();
        self.drained = CleanerSet::default();
        self.requests.refresh();
        let is_sharded = self.budget.cleaners.iter().any(|cleaner| cleaner.opened_shards() > 1);
        if is_sharded && !std::mem::replace(&mut self.has_recalled_credit, true) {
            self.budget.recall_credit(self.thread, &self.budget.total);
            return true;
        }
        // A callback would be waiting for the very call that is running it.
        let is_in_flux = self.grant.has_rivals() || self.is_being_lowered();
        if !is_in_flux || self.backoff.is_spent() || callback::is_in_callback() {
            // What a rival held may have turned up since the last look.
            return !self.backoff.is_spent() && self.look_once_more();
        }
        self.backoff.wait();
        true
    }

    fn look_once_more(&mut self) -> bool {
        self.backoff.wait();
        !matches!(self.next_step(), Step::Stuck)
    }

    fn is_being_lowered(&self) -> bool {
        self.cleaner.levels.iter().any(Limit::is_being_lowered)
    }

    fn contest(&self) -> Arbiter<'a> {
        let (held, is_settlement) = (self.grant.held(), self.is_settlement);
        Arbiter { budget: self.budget, bid: self.bid, held, is_settlement }
    }
}

fn sum(bytes: impl Iterator<Item = u64>) -> u64 {
    bytes.fold(0, u64::saturating_add)
}
