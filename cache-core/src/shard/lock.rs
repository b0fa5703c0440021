//! One shard, and the two ways to lock it: as the thread's own, or as a remote one.

use super::ledger::Ledger;
use super::pending::Pending;
use super::queues::Queues;
use super::rebalance::{Balance, PublishedBalance};
use super::remote::RemoteRemovalQueue;
use crate::Policy;
use crate::quota::ShardDemand;
use crate::util::sync::{Mutex, MutexGuard};
use crossbeam_utils::CachePadded;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

/// Some microseconds: as long as a remote holder takes unless it is preempted.
const SPINS_FOR_A_REMOTE_HOLDER: u32 = 400;

pub(crate) struct Shard {
    state: CachePadded<Mutex<ShardState>>,
    pub(crate) index: usize,
    summary: CachePadded<Summary>,
    pub(crate) remote_removals: CachePadded<RemoteRemovalQueue>,
}

/// What other threads may know of a shard without its lock.
#[derive(Default)]
struct Summary {
    queued_bytes: AtomicU64,
    balance: PublishedBalance,
    /// Threads that want the lock, and not the shard as their own.
    remote_holders: AtomicU32,
}

/// Each part keeps its own invariant.
pub(super) struct ShardState {
    pub(super) queues: Queues,
    pub(super) ledger: Ledger,
    pub(super) pending: Pending,
    pub(super) demand: ShardDemand,
    pub(super) balance: Balance,
    /// The parts cache what they know of the cleaner's size, for so many more writes.
    pub(super) writes_until_refresh: usize,
    /// What has yet to be added to the cleaner's number of entries.
    pub(super) uncounted_entries: isize,
}

/// A shard with its lock taken.
pub(super) struct Locked<'a> {
    pub(super) shard: &'a Shard,
    pub(super) state: MutexGuard<'a, ShardState>,
    _remote: Option<RemoteHolder<'a>>,
}

impl Shard {
    pub(super) fn new(index: usize, policy: Policy) -> Self {
        let state = Mutex::new(ShardState {
            queues: Queues::new(policy),
            ledger: Ledger::default(),
            pending: Pending::default(),
            demand: ShardDemand::default(),
            balance: Balance::default(),
            writes_until_refresh: 0,
            uncounted_entries: 0,
        });
        let (summary, remote_removals) = Default::default();
        Self { state: state.into(), index, summary, remote_removals }
    }

    #[inline]
    pub(super) fn try_lock(&self) -> Option<Locked<'_>> {
        Some(Locked { shard: self, state: self.state.try_lock()?, _remote: None })
    }

    pub(super) fn lock(&self) -> Locked<'_> {
        Locked { shard: self, state: self.state.lock(), _remote: None }
    }

    /// Locks a shard that may be another thread's, without driving that thread away.
    pub(super) fn lock_remote(&self) -> Locked<'_> {
        let remote = RemoteHolder::begin(self);
        Locked { shard: self, state: self.state.lock(), _remote: Some(remote) }
    }

    pub(super) fn try_lock_remote(&self) -> Option<Locked<'_>> {
        let remote = RemoteHolder::begin(self);
        Some(Locked { shard: self, state: self.state.try_lock()?, _remote: Some(remote) })
    }

    /// Gives the processor to the lock's holder, if that has been preempted.
    pub(crate) fn wait_until_unlocked(&self) {
        drop(self.lock_remote());
    }

    /// `None` if the holder is a rival for the shard, or is slow to leave.
    pub(super) fn spin_while_remote_holds(&self) -> Option<Locked<'_>> {
        let mut spins = 0;
        while self.summary.remote_holders.load(Relaxed) > 0 && spins < SPINS_FOR_A_REMOTE_HOLDER {
            std::hint::spin_loop();
            spins += 1;
        }
        if spins > 0 { self.try_lock() } else { None }
    }

    /// The charge of the entries in its policy's queues, as of its last unlock.
    #[inline]
    pub(crate) fn queued_bytes(&self) -> u64 {
        self.summary.queued_bytes.load(Relaxed)
    }

    pub(super) fn balance(&self) -> &PublishedBalance {
        &self.summary.balance
    }
}

impl Locked<'_> {
    #[inline(always)]
    pub(super) fn publish_queued_bytes(&self) {
        if self.shard.queued_bytes() != self.state.queues.bytes() {
            self.shard.summary.queued_bytes.store(self.state.queues.bytes(), Relaxed);
        }
    }
}

/// Is counted for as long as it lives.
struct RemoteHolder<'a>(&'a Shard);

impl<'a> RemoteHolder<'a> {
    fn begin(shard: &'a Shard) -> Self {
        shard.summary.remote_holders.fetch_add(1, Relaxed);
        Self(shard)
    }
}

impl Drop for RemoteHolder<'_> {
    fn drop(&mut self) {
        self.0.summary.remote_holders.fetch_sub(1, Relaxed);
    }
}
