//! Finding room beyond one shard: in other shards, in other cleaners, and in accounts.
//!
//! A claim works in short steps, with one lock or none, and the user's code may run between them.
//! It evicts only once the caches alone can supply all that is missing, so it asks accounts first
//! for the rest. Each step gains room that no one else can take, or uses up an account's turn.

use super::cleaner::CleanerState;
use super::credit::EVICTIONS_PER_LOCK;
use super::donor::{Bid, Contest};
use super::grant::Grant;
use super::level::{CleanerSet, Level};
use super::shed::ShedRequests;
use super::writer::Writer;
use super::{BudgetState, LayerState};
use crate::callbacks;
use crate::raw::Thread;
use crate::sync::Backoff;
use std::sync::atomic::Ordering::Relaxed;

const CAP_PER_SMALL_CLAIM: u64 = 1024;

pub(super) struct Claim<'a> {
    budget: &'a BudgetState,
    cleaner: &'a CleanerState,
    thread: &'a Thread,
    bid: Bid,
    is_settlement: bool,
    grant: Grant<'a>,
    requests: ShedRequests,
    /// Cleaners whose caches, or whose accounts, have nothing more to give.
    drained_caches: CleanerSet,
    drained_accounts: CleanerSet,
    has_recalled_credit: bool,
    backoff: Backoff,
    turn: u64,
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
    Shed {
        donor: usize,
        bytes: u64,
    },
    /// No level is too full.
    Take,
    Stuck,
}

impl<'a> Claim<'a> {
    pub(super) fn new(budget: &'a BudgetState, thread: &'a Thread, bid: Bid) -> Self {
        let cleaner = &budget.cleaners[bid.cleaner];
        Self {
            budget,
            cleaner,
            thread,
            bid,
            is_settlement: false,
            grant: Grant::new(budget, cleaner, bid.bytes),
            requests: ShedRequests::default(),
            drained_caches: CleanerSet::default(),
            drained_accounts: CleanerSet::default(),
            has_recalled_credit: false,
            backoff: Backoff::default(),
            turn: cleaner.common.admitted.ticks().wrapping_add(cleaner.used()),
        }
    }

    /// Evicts until a cleaner's levels hold, or nothing more will go.
    pub(super) fn settle(budget: &'a BudgetState, thread: &'a Thread, cleaner: usize) {
        let bid = Bid { cleaner, bytes: 0, is_justified: true };
        let mut claim = Self { is_settlement: true, ..Self::new(budget, thread, bid) };
        loop {
            match claim.next_step() {
                Step::Evict { donor, bytes } => claim.evict(donor, bytes),
                Step::Shed { donor, bytes } => claim.shed(donor, bytes),
                Step::Take | Step::Stuck => return,
            }
        }
    }

    /// Takes over what a shard has already freed for this claim.
    pub(super) fn keep_credit(&mut self, writer: &mut Writer<'_>) {
        let freed = writer.state().credit.min(self.bid.bytes);
        if freed > 0 {
            writer.state().credit -= freed;
            self.grant.absorb(writer, freed);
        }
    }

    /// The thread's own shard, with credit enough for the bid. `None` if there is no room to be had.
    pub(super) fn pursue(&mut self, layer: &LayerState) -> Option<Writer<'a>> {
        if let Some(level) = self.cleaner.levels.lent_out(self.bid.bytes) {
            self.budget.recall_credit(self.thread, level);
        }
        // The thread that is lowering the limit keeps the other shards busy, and will make up for it.
        if self.bid.bytes <= self.cleaner.cap() / CAP_PER_SMALL_CLAIM
            && let Some(writer) = self.take_under_former_limit(layer)
        {
            return Some(writer);
        }
        loop {
            match self.next_step() {
                Step::Evict { donor, bytes } => self.evict(donor, bytes),
                Step::Shed { donor, bytes } => self.shed(donor, bytes),
                Step::Take => {
                    if let Some(writer) = self.take(layer, Level::cap) {
                        return Some(writer);
                    }
                }
                Step::Stuck => {
                    if let Some(writer) = self.take_under_former_limit(layer) {
                        return Some(writer);
                    }
                    if !self.try_again() {
                        return None;
                    }
                }
            }
        }
    }

    fn next_step(&self) -> Step {
        let contest = self.contest();
        let shortfalls: Vec<Shortfall> = self.shortfalls().collect();
        if shortfalls.is_empty() {
            return Step::Take;
        }
        // A settlement takes what it can get. Anything else must be sure of all that it needs.
        for &Shortfall { members, bytes } in shortfalls.iter().filter(|_| !self.is_settlement) {
            let in_caches = |cleaner: usize| contest.spare(cleaner).min(self.evictable(cleaner));
            let in_accounts = |cleaner: usize| contest.spare(cleaner).min(self.sheddable(cleaner));
            let beyond_caches = bytes.saturating_sub(sum(members.iter().map(in_caches)));
            if beyond_caches == 0 {
                continue;
            }
            let donor = contest.choose_donor(members, |cleaner| self.sheddable(cleaner) > 0);
            return match donor {
                Some(donor) if sum(members.iter().map(in_accounts)) >= beyond_caches => {
                    Step::Shed { donor, bytes: beyond_caches.min(contest.spare(donor)) }
                }
                _ => Step::Stuck,
            };
        }
        let can_give = |cleaner: usize| self.evictable(cleaner) > 0 || self.sheddable(cleaner) > 0;
        for Shortfall { members, bytes } in shortfalls {
            let Some(donor) = contest.choose_donor(members, can_give) else { continue };
            let bytes = bytes.min(contest.spare(donor));
            return match self.evictable(donor) {
                0 => Step::Shed { donor, bytes },
                _ => Step::Evict { donor, bytes },
            };
        }
        Step::Stuck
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
        if self.drained_caches.contains(cleaner) {
            return 0;
        }
        let cleaner = &self.budget.cleaners[cleaner];
        let queued = sum(cleaner.shards().map(|shard| shard.queued_bytes()));
        // A settlement has to meet pinned entries, so that unpinning them evicts.
        let pinned = if self.is_settlement { 0 } else { self.budget.pinned_bytes(cleaner) };
        queued.saturating_sub(pinned.saturating_sub(cleaner.parked_bytes.load(Relaxed)))
    }

    /// What the accounts of a cleaner that may still be asked hold.
    fn sheddable(&self, cleaner: usize) -> u64 {
        match self.drained_accounts.contains(cleaner) {
            true => 0,
            false => self.requests.sheddable(&self.budget.cleaners[cleaner]),
        }
    }

    /// Evicts one batch.
    fn evict(&mut self, donor: usize, bytes: u64) {
        let cleaner = &self.budget.cleaners[donor];
        let Some(shard) = self.choose_shard(cleaner) else {
            return self.drained_caches.insert(donor);
        };
        let mut writer = self.budget.visit(self.thread, cleaner, shard);
        let incoming = if donor == self.bid.cleaner { self.bid.bytes } else { 0 };
        for _ in 0..EVICTIONS_PER_LOCK {
            if writer.state().credit >= bytes {
                break;
            }
            let Some(victim) = writer.pop_victim(incoming) else { break };
            writer.evict(victim);
        }
        let freed = writer.state().credit.min(bytes);
        writer.state().credit -= freed;
        self.grant.absorb(&mut writer, freed);
        writer.finish_without_credit();
    }

    /// Chooses in proportion to their bytes, which keeps the shards' evictions equally old.
    fn choose_shard(&mut self, cleaner: &CleanerState) -> Option<usize> {
        self.turn = self.turn.wrapping_add(1);
        let random = u128::from(self.turn.wrapping_mul(0x9e37_79b9_7f4a_7c15));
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

    fn shed(&mut self, donor: usize, bytes: u64) {
        // A bucket may take long, and may need room itself.
        self.grant.give_back();
        let cleaner = &self.budget.cleaners[donor];
        if !self.requests.ask_least_recent(cleaner, bytes) {
            self.drained_accounts.insert(donor);
        }
    }

    /// Completes the grant from the room that is free under the caps that `cap_of` gives.
    fn take(&mut self, layer: &LayerState, cap_of: fn(&Level) -> u64) -> Option<Writer<'a>> {
        let mut writer = self.budget.write(self.thread, layer);
        self.grant.draw(&mut writer, cap_of);
        if self.grant.is_complete() {
            self.grant.spend(&mut writer);
            return Some(writer);
        }
        writer.finish();
        None
    }

    fn take_under_former_limit(&mut self, layer: &LayerState) -> Option<Writer<'a>> {
        if self.is_being_lowered() { self.take(layer, Level::former_cap) } else { None }
    }

    /// Says whether room that is on its way from one holder to another is worth waiting for.
    fn try_again(&mut self) -> bool {
        self.grant.give_back();
        self.drained_caches = CleanerSet::default();
        let is_sharded = self.budget.cleaners.iter().any(|cleaner| cleaner.opened_shards() > 1);
        if is_sharded && !std::mem::replace(&mut self.has_recalled_credit, true) {
            self.budget.recall_credit(self.thread, &self.budget.total);
            return true;
        }
        // A callback would be waiting for the very call that is running it.
        let is_in_flux = self.grant.has_rivals() || self.is_being_lowered();
        if !is_in_flux || self.backoff.is_spent() || callbacks::is_in_callback() {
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
        self.cleaner.levels.iter().any(Level::is_being_lowered)
    }

    fn contest(&self) -> Contest<'a> {
        let (held, is_settlement) = (self.grant.held(), self.is_settlement);
        Contest { budget: self.budget, bid: self.bid, held, is_settlement }
    }
}

fn sum(bytes: impl Iterator<Item = u64>) -> u64 {
    bytes.fold(0, u64::saturating_add)
}
