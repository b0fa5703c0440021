//! Calling a bucket's `shed`: on which thread, and what it gave.

use super::AccountState;
use super::Bucket;
use crate::callback::{self, CriticalSection};
use crate::util::sync::thread_local;
use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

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

pub(super) enum Answer {
    Gave(u64),
    /// It is still running on a helper thread, or waiting there for this one.
    Late,
}

/// Asks a bucket for `bytes`. With `may_use_helper`, it may be run on another thread.
pub(super) fn ask(account: &Arc<AccountState>, bytes: u64, may_use_helper: bool) -> Answer {
    let Some(bucket) = account.bucket.upgrade() else { return Answer::Gave(0) };
    let (is_nested, is_own) = calls_under_way(account);
    let sheds_anywhere = bucket.sheds_anywhere();
    let needs_helper = CriticalSection::is_active() && !sheds_anywhere;
    // Buckets that store as they shed would otherwise call one another without end.
    if is_own || is_nested && !sheds_anywhere || needs_helper && !may_use_helper {
        CriticalSection::defer(0, move || drop(bucket));
        return Answer::Gave(0);
    }
    if !needs_helper {
        return Answer::Gave(shed_here(account, bucket, bytes));
    }
    let account = Arc::clone(account);
    let given = callback::run_elsewhere(move || shed_here(&account, bucket, bytes));
    given.map_or(Answer::Late, Answer::Gave)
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

/// Whether this thread is in any bucket's `shed`, and whether it is in this account's.
fn calls_under_way(account: &AccountState) -> (bool, bool) {
    let look = |calls: &RefCell<Vec<Shedding>>| {
        let calls = calls.borrow();
        (!calls.is_empty(), calls.iter().any(|call| std::ptr::eq(call.account, account)))
    };
    SHEDDING.try_with(look).unwrap_or_default()
}

fn shed_here(account: &AccountState, bucket: Arc<dyn Bucket>, bytes: u64) -> u64 {
    let call = Shedding { account, given: 0 };
    let _ = SHEDDING.try_with(|calls| calls.borrow_mut().push(call));
    let mut given = 0;
    // What it defers runs after this, when the bucket may be asked again.
    callback::run(|| {
        let has_returned = callback::contain(|| bucket.shed(bytes));
        if !has_returned {
            account.layer.callback_panics.fetch_add(1, Relaxed);
        }
        let call = SHEDDING.try_with(|calls| calls.borrow_mut().pop()).ok().flatten();
        given = call.map_or(0, |call| call.given);
        // Its owner may have let go meanwhile, and a destructor is a callback.
        if Arc::strong_count(&bucket) == 1 {
            CriticalSection::defer(0, move || drop(bucket));
        }
    });
    given.clamp(0, u64::MAX.into()) as u64
}
