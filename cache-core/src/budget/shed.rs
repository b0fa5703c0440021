//! Asking accounts to give memory back: whom, how often, and on which thread.

use super::Bucket;
use super::account::AccountState;
use super::cleaner::CleanerState;
use crate::callbacks::{self, CriticalSection};
use crate::sync::thread_local;
use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// Other threads may take the room that a bucket frees. One claim asks it again this many times, or
/// until it has given this many times what it was first asked for, whichever allows more.
const MOST_REPEATS: u64 = 8;

/// The accounts that one claim has asked.
#[derive(Default)]
pub(super) struct ShedRequests(Vec<Request>);

struct Request {
    account: Arc<AccountState>,
    first_asked_for: u64,
    times: u64,
    given: u64,
    is_refused: bool,
}

/// A call to `shed` that is running on this thread.
struct Shedding {
    account: *const AccountState,
    /// What the call itself has released, less what it has reserved. Other threads' traffic on the
    /// account is no sign that asking again would help.
    given: i128,
}

thread_local! {
    static SHEDDING: RefCell<Vec<Shedding>> = const { RefCell::new(Vec::new()) };
}

impl ShedRequests {
    /// What the accounts that may still be asked hold.
    pub(super) fn sheddable(&self, cleaner: &CleanerState) -> u64 {
        let accounts = cleaner.accounts.lock();
        let willing = accounts.iter().filter(|(_, account)| self.may_ask(account));
        willing.fold(0, |sum, (_, account)| sum.saturating_add(account.bytes()))
    }

    /// Asks the account that was used least recently for `bytes`. False if none is left to ask.
    pub(super) fn ask_least_recent(&mut self, cleaner: &CleanerState, bytes: u64) -> bool {
        let accounts = cleaner.accounts.lock();
        let willing = accounts.iter().map(|(_, account)| account).filter(|it| self.may_ask(it));
        let Some(account) = willing.min_by_key(|account| account.last_used()).cloned() else {
            return false;
        };
        drop(accounts);

        let given = ask(&account, bytes.min(account.bytes()).max(1));
        let index = self.position(&account).unwrap_or(self.0.len());
        if index == self.0.len() {
            let first_asked_for = bytes;
            self.0.push(Request {
                account,
                first_asked_for,
                times: 0,
                given: 0,
                is_refused: false,
            });
        }
        let request = &mut self.0[index];
        request.times += 1;
        request.given = request.given.saturating_add(given);
        let has_given_enough = request.times >= MOST_REPEATS
            && request.given / MOST_REPEATS >= request.first_asked_for;
        request.is_refused = given == 0 || has_given_enough;
        true
    }

    fn may_ask(&self, account: &Arc<AccountState>) -> bool {
        let is_refused = self.position(account).is_some_and(|index| self.0[index].is_refused);
        account.bytes() > 0 && !is_refused && !is_shedding(account)
    }

    fn position(&self, account: &Arc<AccountState>) -> Option<usize> {
        self.0.iter().position(|request| Arc::ptr_eq(&request.account, account))
    }
}

/// Notes that this thread has released bytes from an account, or reserved them if negative.
pub(super) fn note_release(account: &AccountState, bytes: i128) {
    let _ = SHEDDING.try_with(|calls| {
        let mut calls = calls.borrow_mut();
        if let Some(call) = calls.iter_mut().find(|call| std::ptr::eq(call.account, account)) {
            call.given += bytes;
        }
    });
}

/// A bucket is not asked again from within its own `shed`.
fn is_shedding(account: &AccountState) -> bool {
    let has_account = |calls: &RefCell<Vec<Shedding>>| {
        calls.borrow().iter().any(|call| std::ptr::eq(call.account, account))
    };
    SHEDDING.try_with(has_account).unwrap_or(false)
}

/// Returns how much the bucket gave.
fn ask(account: &Arc<AccountState>, bytes: u64) -> u64 {
    let Some(bucket) = account.bucket.upgrade() else { return 0 };
    if !CriticalSection::is_active() || bucket.sheds_anywhere() {
        return shed_here(account, bucket, bytes);
    }
    let account = Arc::clone(account);
    callbacks::run_elsewhere(move || shed_here(&account, bucket, bytes)).unwrap_or(0)
}

fn shed_here(account: &AccountState, bucket: Arc<dyn Bucket>, bytes: u64) -> u64 {
    let call = Shedding { account, given: 0 };
    let _ = SHEDDING.try_with(|calls| calls.borrow_mut().push(call));
    let mut given = 0;
    // What it defers runs after this, when the bucket may be asked again.
    callbacks::run(|| {
        if !callbacks::contain(|| bucket.shed(bytes)) {
            account.layer.callback_panics.fetch_add(1, Relaxed);
        }
        let call = SHEDDING.try_with(|calls| calls.borrow_mut().pop()).ok().flatten();
        given = call.map_or(0, |call| call.given);
        // Its owner may have let go meanwhile, and a destructor is a callback.
        if Arc::strong_count(&bucket) == 1 || CriticalSection::is_active() {
            CriticalSection::defer(0, move || drop(bucket));
        }
    });
    given.clamp(0, u64::MAX.into()) as u64
}
