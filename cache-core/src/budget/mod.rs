//! A byte budget, the cleaners that share it, and the layers that they look after.

mod account;
mod builder;
mod chores;
mod demand;
mod ledger;
mod parts;
mod room;

pub use account::{Account, Bucket};
pub use builder::{BudgetBuilder, Share, Sharing};
pub(crate) use chores::Chores;
pub(crate) use ledger::{Ledger, Listener};
pub(crate) use room::{Claim, Room};

use crate::counters::HitCounters;
use crate::raw::Header;
use crate::sync::{Mutex, MutexGuard};
use crate::{Policy, Stats};
use std::fmt;
use std::sync::Arc;

/// A hard limit on the memory of any number of caches. Clones share it.
///
/// The limit holds whenever a call returns; no background thread is needed.
#[derive(Clone)]
pub struct Budget {
    ledger: Arc<Mutex<Ledger>>,
}

/// Evicts from the caches of its layers, by one policy, within its share of a [`Budget`].
#[derive(Clone, Debug)]
pub struct Cleaner {
    budget: Budget,
    index: usize,
}

/// A kind of cached data. Caches are made in a layer, and metrics are kept per layer.
#[derive(Clone)]
pub struct Layer {
    pub(crate) budget: Budget,
    pub(crate) counters: Arc<HitCounters>,
    pub(crate) index: usize,
}

impl Budget {
    /// Starts describing a budget of `limit_bytes` for several cleaners.
    pub fn builder(limit_bytes: u64) -> BudgetBuilder {
        BudgetBuilder::new(limit_bytes)
    }

    /// The present limit.
    pub fn limit(&self) -> u64 {
        self.lock().limit
    }

    /// Changes the limit, and evicts down to it before returning. Pinned entries stay until they
    /// are unpinned.
    pub fn set_limit(&self, limit_bytes: u64) {
        self.lock().set_limit(limit_bytes);
        self.settle();
        self.maintain();
    }

    /// The layer of that name.
    pub fn layer(&self, name: &str) -> Option<Layer> {
        let ledger = self.lock();
        let index = ledger.layers.iter().position(|layer| layer.stats.name == name)?;
        Some(self.layer_at(&ledger, index))
    }

    /// The cleaners, in the order of their shares.
    pub fn cleaners(&self) -> Vec<Cleaner> {
        (0..self.lock().cleaners.len())
            .map(|index| Cleaner { budget: self.clone(), index })
            .collect()
    }

    /// Frees the last batch of evicted values and trims the bookkeeping. Busy caches do this as
    /// they go; call it now and then to have idle ones do it too. The cost does not grow with the
    /// number of caches.
    pub fn maintain(&self) {
        self.lock().tidy();
        self.reclaim();
    }

    /// A snapshot of the metrics.
    pub fn stats(&self) -> Stats {
        self.lock().stats()
    }

    /// Recounts every entry and compares the result with the books. For tests.
    ///
    /// # Panics
    /// If they disagree, or a limit is exceeded by more than what is pinned.
    pub fn validate(&self) {
        self.lock().validate();
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock()
    }

    fn layer_at(&self, ledger: &Ledger, index: usize) -> Layer {
        Layer { budget: self.clone(), counters: Arc::clone(&ledger.layers[index].counters), index }
    }

    /// Evicts until every cleaner is within its limits.
    fn settle(&self) {
        let cleaners = self.lock().cleaners.len();
        for cleaner in 0..cleaners {
            let mut claim = Claim::settlement(cleaner);
            while self
                .with_chores(self.lock(), |ledger, chores| ledger.make_room(&mut claim, chores))
                == Room::AfterChores
            {}
        }
    }
}

impl Cleaner {
    /// A cleaner with a budget of its own and the default policy.
    pub fn new(limit_bytes: u64) -> Self {
        Self::with_policy(limit_bytes, Policy::default())
    }

    /// A cleaner with a budget of its own.
    pub fn with_policy(limit_bytes: u64, policy: Policy) -> Self {
        Self { budget: BudgetBuilder::undivided(limit_bytes, policy), index: 0 }
    }

    /// The budget's layer of that name, added to this cleaner if there is none.
    pub fn layer(&self, name: &str) -> Layer {
        let mut ledger = self.budget.lock();
        let known = ledger.layers.iter().position(|layer| layer.stats.name == name);
        let index = known.unwrap_or_else(|| ledger.add_layer(self.index, name));
        self.budget.layer_at(&ledger, index)
    }

    /// The budget that it draws on.
    pub fn budget(&self) -> &Budget {
        &self.budget
    }
}

impl Layer {
    /// The name that its metrics carry.
    pub fn name(&self) -> String {
        self.budget.lock().layers[self.index].stats.name.clone()
    }

    /// The budget that it draws on.
    pub fn budget(&self) -> &Budget {
        &self.budget
    }

    /// The most that it can hold when nothing else wants the memory.
    pub fn max_bytes(&self) -> u64 {
        let ledger = self.budget.lock();
        ledger.cleaners[ledger.layers[self.index].cleaner].cap
    }

    /// A snapshot of its metrics.
    pub fn stats(&self) -> crate::LayerStats {
        self.budget.lock().layers[self.index].snapshot()
    }

    /// Locks the books, counting a wait against this layer.
    #[inline]
    pub(crate) fn lock(&self) -> MutexGuard<'_, Ledger> {
        self.budget.ledger.try_lock().unwrap_or_else(|| {
            let mut ledger = self.budget.lock();
            ledger.layers[self.index].stats.lock_waits += 1;
            ledger
        })
    }

    /// Runs `change` under the lock, then whatever it left to be done outside.
    #[inline]
    pub(crate) fn edit<R>(&self, change: impl FnOnce(&mut Ledger, &mut Chores) -> R) -> R {
        self.budget.with_chores(self.lock(), change)
    }

    /// Returns an entry that eviction had found pinned to its policy.
    #[cold]
    pub(crate) fn unpark(&self, header: &Header) {
        if self.lock().unpark(self.index, header) {
            self.budget.settle();
        }
    }
}

impl fmt::Debug for Budget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Budget").field("limit", &self.limit()).finish_non_exhaustive()
    }
}

impl fmt::Debug for Layer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Layer").field("name", &self.name()).finish_non_exhaustive()
    }
}
