//! The accounts that one claim may ask: in which order, and how often.

use super::account::AccountState;
use super::cleaner::CleanerState;
use super::shed::{self, Answer};
use hashbrown::HashMap;
use std::cmp::Reverse;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// Other threads may take the room that a bucket frees. One claim asks it again this many times, or
/// until it has given this many times the most that it was asked for, whichever allows more.
const MOST_REPEATS: u64 = 8;
/// This part of what was asked for is a trifle. One that other threads have put back does not count.
const REQUEST_PER_TRIFLE: u64 = 64;
/// However little it gives each time.
const MOST_REQUESTS: u64 = 1 << 16;
/// One slow bucket must not keep the next from being asked. More helpers would shed too much.
const MOST_LATE_ANSWERS: u32 = 2;

#[derive(Default)]
pub(super) struct Requests {
    /// By cleaner. Each is made when it is first needed.
    lineups: HashMap<usize, Lineup>,
    /// By the address of the account.
    turns: HashMap<usize, Turns>,
    /// Buckets that are still at work on helper threads.
    late_answers: u32,
}

/// A cleaner's accounts that may still be asked, the least recently used last.
struct Lineup {
    accounts: Vec<Waiting>,
    bytes: u64,
}

struct Waiting {
    account: Arc<AccountState>,
    /// What it held when it was last looked at.
    bytes: u64,
}

#[derive(Default)]
struct Turns {
    most_asked_for: u64,
    times: u64,
    given: u64,
    /// The least that the account has held after an answer.
    lowest_balance: Option<u64>,
    futile_answers: u64,
    are_over: bool,
}

/// A request that is about to be made.
#[derive(Clone, Copy)]
pub(super) struct Request {
    cleaner: usize,
    place: usize,
    bytes: u64,
}

impl Requests {
    /// What the accounts that may still be asked hold.
    pub(super) fn sheddable(&mut self, cleaner: &CleanerState) -> u64 {
        self.lineup(cleaner).bytes
    }

    pub(super) fn least_recent(&mut self, cleaner: &CleanerState, bytes: u64) -> Option<Request> {
        let place = self.lineup(cleaner).accounts.len().checked_sub(1)?;
        Some(Request { cleaner: cleaner.index, place, bytes })
    }

    /// Asks for what the claim cannot do without: of the accounts that refused last time, or of one
    /// large account. If that is not given, then no other account has shed in vain.
    pub(super) fn indispensable(&mut self, cleaner: &CleanerState, slack: u64) -> Option<Request> {
        let lineup = self.lineup(cleaner);
        let accounts = || lineup.accounts.iter().enumerate();
        let doubtful = || accounts().filter(|(_, it)| it.account.has_refused.load(Relaxed));
        let mut at_stake = doubtful().fold(0, |sum, (_, it)| it.bytes.saturating_add(sum));
        let mut chosen = doubtful().max_by_key(|(_, it)| it.bytes);
        if at_stake <= slack {
            chosen = accounts().max_by_key(|(_, it)| it.bytes);
            at_stake = chosen?.1.bytes;
        }
        let (place, waiting) = chosen.filter(|_| at_stake > slack)?;
        Some(Request { cleaner: cleaner.index, place, bytes: waiting.bytes.min(at_stake - slack) })
    }

    /// Makes a request that has just been chosen.
    pub(super) fn make(&mut self, Request { cleaner, place, bytes }: Request) {
        let Some(lineup) = self.lineups.get_mut(&cleaner) else { return };
        let waiting = &mut lineup.accounts[place];
        let account = &waiting.account;
        let answer = match bytes.min(account.bytes()) {
            0 => Answer::Gave(0),
            bytes => shed::ask(account, bytes, self.late_answers < MOST_LATE_ANSWERS),
        };
        let given = if let Answer::Gave(given) = answer { given } else { 0 };
        self.late_answers += u32::from(matches!(answer, Answer::Late));
        account.has_refused.store(given == 0, Relaxed);

        let turns = self.turns.entry(Arc::as_ptr(account).addr()).or_default();
        turns.count(bytes, given, account.bytes());
        let left = if turns.are_over { 0 } else { account.bytes() };
        lineup.bytes = lineup.bytes.saturating_sub(waiting.bytes).saturating_add(left);
        waiting.bytes = left;
        if left == 0 {
            lineup.accounts.remove(place);
        }
    }

    /// Has the next look find what other threads have put in accounts meanwhile.
    pub(super) fn refresh(&mut self) {
        self.lineups.clear();
    }

    fn lineup(&mut self, cleaner: &CleanerState) -> &Lineup {
        let Self { lineups, turns, .. } = self;
        lineups.entry(cleaner.index).or_insert_with(|| {
            let mut accounts = Vec::new();
            for (_, account) in &*cleaner.accounts.lock() {
                let turns = turns.get(&Arc::as_ptr(account).addr());
                let bytes = account.bytes();
                if bytes > 0 && !turns.is_some_and(|turns| turns.are_over) {
                    accounts.push(Waiting { account: Arc::clone(account), bytes });
                }
            }
            accounts.sort_by_cached_key(|waiting| Reverse(waiting.account.last_used()));
            let bytes = accounts.iter().fold(0, |sum, waiting| waiting.bytes.saturating_add(sum));
            Lineup { accounts, bytes }
        })
    }
}

impl Turns {
    fn count(&mut self, asked_for: u64, given: u64, balance: u64) {
        self.most_asked_for = self.most_asked_for.max(asked_for);
        self.times += 1;
        self.given = self.given.saturating_add(given);
        let has_given_enough =
            self.times >= MOST_REPEATS && self.given / MOST_REPEATS >= self.most_asked_for;
        if self.lowest_balance.is_none_or(|lowest| balance < lowest) {
            self.lowest_balance = Some(balance);
        } else if given < asked_for / REQUEST_PER_TRIFLE {
            self.futile_answers += 1;
        }
        self.are_over = given == 0
            || has_given_enough
            || self.futile_answers >= MOST_REPEATS
            || self.times >= MOST_REQUESTS;
    }
}
