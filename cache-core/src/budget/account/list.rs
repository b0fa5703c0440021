//! A cleaner's accounts, in the order of their last use.
//!
//! A use only stores the time in its account. The order catches up with that when it is read, so
//! neither costs more as accounts are added.

use super::AccountState;
use crate::util::sync::Mutex;
use slab::Slab;
use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Unbounded};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed, Ordering::SeqCst};

#[derive(Default)]
pub(in crate::budget) struct Accounts {
    list: Mutex<List>,
    /// Until then, no account's uses need be timed.
    has_had_two: AtomicBool,
}

/// Each account that holds bytes is in `order`, at a time no later than its last use.
#[derive(Default)]
struct List {
    open: Slab<Member>,
    order: BTreeSet<Rank>,
}

struct Member {
    account: Arc<AccountState>,
    rank: Option<Rank>,
}

/// A time of use, and an account's number.
type Rank = (u64, Reverse<usize>);

impl Accounts {
    /// Returns the account's number.
    pub(super) fn open(&self, account: Arc<AccountState>) -> usize {
        let number = self.list.lock().open.insert(Member { account, rank: None });
        self.has_had_two.fetch_or(number > 0, Relaxed);
        number
    }

    pub(super) fn close(&self, number: usize) {
        let mut list = self.list.lock();
        list.unrank(number);
        list.open.remove(number);
    }

    #[inline]
    pub(super) fn has_had_two(&self) -> bool {
        self.has_had_two.load(Relaxed)
    }

    /// Called after bytes have been added to an account.
    pub(super) fn note_charged(&self, number: usize, account: &AccountState) {
        if !account.is_ranked.load(SeqCst) {
            self.list.lock().rank_again(number);
        }
    }

    /// Visits those that hold bytes, the least recently used first, until `visit` has seen enough.
    pub(super) fn visit_in_order(
        &self,
        mut visit: impl FnMut(&Arc<AccountState>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut list = self.list.lock();
        // Accounts that are in constant use must not keep this going.
        let mut moves_left = list.order.len();
        let mut after = Unbounded;
        while let Some(&rank @ (time, Reverse(number))) =
            list.order.range((after, Unbounded)).next()
        {
            after = Excluded(rank);
            let account = &list.open[number].account;
            if account.bytes() > 0 && (account.last_used() <= time || moves_left == 0) {
                visit(account)?;
            } else {
                moves_left = moves_left.saturating_sub(1);
                list.rank_again(number);
            }
        }
        ControlFlow::Continue(())
    }

    pub(in crate::budget) fn bytes(&self) -> u64 {
        self.list.lock().open.iter().map(|(_, member)| member.account.bytes()).sum()
    }
}

impl List {
    /// Moves an account to the time of its last use, or out of the order if it is empty.
    fn rank_again(&mut self, number: usize) {
        self.unrank(number);
        let Member { account, rank } = &mut self.open[number];
        // First, so that a charge which the next line misses comes here afterwards.
        account.is_ranked.store(false, SeqCst);
        if account.bytes.load(SeqCst) > 0 {
            account.is_ranked.store(true, SeqCst);
            self.order.insert(*rank.insert((account.last_used(), Reverse(number))));
        }
    }

    fn unrank(&mut self, number: usize) {
        if let Some(rank) = self.open[number].rank.take() {
            self.order.remove(&rank);
        }
    }
}
