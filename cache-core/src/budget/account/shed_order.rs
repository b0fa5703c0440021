//! The accounts that one request may ask: in which order, and how often.

use super::AccountState;
use super::shed::{self, Answer};
use crate::budget::state::CleanerState;
use crate::quota::Standing;
use hashbrown::HashMap;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// Other threads may take the room that a bucket frees. One request asks it again this many times, or
/// until it has given this many times the most that it was asked for, whichever allows more.
const MAX_REPEATS: u64 = 8;
/// This part of what was asked for is a trifle. One that other threads have put back does not count.
const MIN_PROGRESS_DIVISOR: u64 = 64;
/// However little it gives each time.
const MAX_REQUESTS: u64 = 1 << 16;
/// One slow bucket must not keep the next from being asked. More helpers would shed too much.
const MAX_LATE_ANSWERS: u32 = 2;
/// A request looks at so many accounts, and at more only if those do not hold enough.
const MIN_CANDIDATES: usize = 16;
/// A request that caches can meet turns to them after so many refusals. The next asks other accounts.
const MAX_REFUSALS: u32 = 16;

pub(in crate::budget) struct ShedOrder {
    standing: Standing,
    /// By cleaner. Each is made when it is first needed.
    candidates_by_cleaner: HashMap<usize, ShedCandidates>,
    /// By the address of the account.
    attempts: HashMap<usize, ShedAttempts>,
    /// Buckets that are still at work on helper threads.
    late_answers: u32,
    refusals: u32,
}

/// A cleaner's accounts that may still be asked, the least recently used last.
struct ShedCandidates {
    accounts: Vec<Waiting>,
    bytes: u64,
    /// If not, the cleaner has more, which were used more recently.
    is_complete: bool,
}

struct Waiting {
    account: Arc<AccountState>,
    /// What it held when it was last looked at.
    bytes: u64,
}

#[derive(Default)]
struct ShedAttempts {
    max_asked_for: u64,
    times: u64,
    given: u64,
    /// The least that the account has held after an answer.
    lowest_balance: Option<u64>,
    futile_answers: u64,
    are_over: bool,
}

/// A request that is about to be made.
#[derive(Clone, Copy)]
pub(in crate::budget) struct ShedRequest {
    cleaner: usize,
    place: usize,
    bytes: u64,
}

impl ShedOrder {
    pub(in crate::budget) fn new(standing: Standing) -> Self {
        let (candidates_by_cleaner, attempts) = Default::default();
        Self { standing, candidates_by_cleaner, attempts, late_answers: 0, refusals: 0 }
    }

    /// What the accounts that may still be asked hold. It may stop counting once it has `wanted`.
    pub(in crate::budget) fn sheddable(&mut self, cleaner: &CleanerState, wanted: u64) -> u64 {
        self.candidates(cleaner, wanted).bytes
    }

    pub(in crate::budget) fn has_met_many_refusals(&self) -> bool {
        self.refusals >= MAX_REFUSALS
    }

    pub(in crate::budget) fn least_recent(
        &mut self,
        cleaner: &CleanerState,
        bytes: u64,
    ) -> Option<ShedRequest> {
        let place = self.candidates(cleaner, 1).accounts.len().checked_sub(1)?;
        Some(ShedRequest { cleaner: cleaner.shared.quota.index, place, bytes })
    }

    /// Asks for what the request cannot do without: of the accounts that refused last time, or of one
    /// large account. If that is not given, then no other account has shed in vain.
    pub(in crate::budget) fn indispensable(
        &mut self,
        cleaner: &CleanerState,
        slack: u64,
    ) -> Option<ShedRequest> {
        let candidates = self.candidates(cleaner, 0);
        if !candidates.is_complete {
            return None;
        }
        let accounts = || candidates.accounts.iter().enumerate();
        let doubtful = || accounts().filter(|(_, it)| it.account.has_refused.load(Relaxed));
        let mut at_stake = doubtful().fold(0, |sum, (_, it)| it.bytes.saturating_add(sum));
        let mut chosen = doubtful().max_by_key(|(_, it)| it.bytes);
        if at_stake <= slack {
            chosen = accounts().max_by_key(|(_, it)| it.bytes);
            at_stake = chosen?.1.bytes;
        }
        if at_stake <= slack {
            return None;
        }
        let (place, waiting) = chosen?;
        Some(ShedRequest {
            cleaner: cleaner.shared.quota.index,
            place,
            bytes: waiting.bytes.min(at_stake - slack),
        })
    }

    /// Makes a request that has just been chosen.
    pub(in crate::budget) fn make(&mut self, ShedRequest { cleaner, place, bytes }: ShedRequest) {
        let Some(candidates) = self.candidates_by_cleaner.get_mut(&cleaner) else { return };
        let waiting = &mut candidates.accounts[place];
        let account = &waiting.account;
        let answer = match bytes.min(account.sheddable(self.standing)) {
            0 => Answer::Gave(0),
            bytes => shed::ask(account, bytes, self.late_answers < MAX_LATE_ANSWERS),
        };
        let given = if let Answer::Gave(given) = answer { given } else { 0 };
        self.late_answers += u32::from(matches!(answer, Answer::Late));
        self.refusals = self.refusals.saturating_add((given == 0).into());
        account.has_refused.store(given == 0, Relaxed);
        // Or each later request would have to get past all that refuse.
        if given == 0 && !candidates.is_complete {
            account.touch();
        }

        let attempts = self.attempts.entry(Arc::as_ptr(account).addr()).or_default();
        attempts.count(bytes, given, account.bytes());
        let left = if attempts.are_over { 0 } else { account.sheddable(self.standing) };
        candidates.bytes = candidates.bytes.saturating_sub(waiting.bytes).saturating_add(left);
        waiting.bytes = left;
        if left == 0 {
            candidates.accounts.remove(place);
        }
    }

    /// Has the next look find what other threads have put in accounts meanwhile.
    pub(in crate::budget) fn refresh(&mut self) {
        self.candidates_by_cleaner.clear();
    }

    /// They hold at least `wanted`, if the cleaner's accounts do.
    fn candidates(&mut self, cleaner: &CleanerState, wanted: u64) -> &ShedCandidates {
        let Self { standing, candidates_by_cleaner, attempts, .. } = self;
        let gather = || ShedCandidates::gather(cleaner, wanted, *standing, attempts);
        let known = candidates_by_cleaner.entry(cleaner.shared.quota.index).or_insert_with(gather);
        if !known.is_complete && known.bytes < wanted {
            *known = gather();
        }
        known
    }
}

impl ShedCandidates {
    fn gather(
        cleaner: &CleanerState,
        wanted: u64,
        standing: Standing,
        attempts: &HashMap<usize, ShedAttempts>,
    ) -> Self {
        let (mut accounts, mut sum) = (Vec::new(), 0u64);
        let visited = cleaner.accounts.visit_in_order(|account| {
            // Twice what is wanted, so that a few refusals do not call for another look.
            if accounts.len() >= MIN_CANDIDATES && sum / 2 >= wanted {
                return ControlFlow::Break(());
            }
            let attempts = attempts.get(&Arc::as_ptr(account).addr());
            let bytes = account.sheddable(standing);
            if bytes > 0 && !attempts.is_some_and(|attempts| attempts.are_over) {
                sum = sum.saturating_add(bytes);
                accounts.push(Waiting { account: Arc::clone(account), bytes });
            }
            ControlFlow::Continue(())
        });
        accounts.reverse();
        Self { accounts, bytes: sum, is_complete: visited.is_continue() }
    }
}

impl ShedAttempts {
    fn count(&mut self, asked_for: u64, given: u64, balance: u64) {
        self.max_asked_for = self.max_asked_for.max(asked_for);
        self.times += 1;
        self.given = self.given.saturating_add(given);
        let has_given_enough =
            self.times >= MAX_REPEATS && self.given / MAX_REPEATS >= self.max_asked_for;
        if self.lowest_balance.is_none_or(|lowest| balance < lowest) {
            self.lowest_balance = Some(balance);
        } else if given < asked_for / MIN_PROGRESS_DIVISOR {
            self.futile_answers += 1;
        }
        self.are_over = given == 0
            || has_given_enough
            || self.futile_answers >= MAX_REPEATS
            || self.times >= MAX_REQUESTS;
    }
}
