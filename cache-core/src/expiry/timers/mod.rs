//! The deadlines of a cleaner's entries, in a schedule for each of its shards.
//!
//! An entry is in the schedule of the shard that admitted it, from then until it is uncharged. A
//! schedule has a lock of its own, under which no other is taken, so any thread can reach it.

mod chunk;
mod heap;
mod lists;
mod paged_vec;
mod schedule;
#[cfg(all(test, not(any(shuttle, cache_loom))))]
mod tests;

pub(crate) use schedule::SCHEDULE_BYTES_PER_ENTRY;

use crate::expiry::clock::NEVER;
use crate::raw::{ErasedArc, Node, Scheduled, State, Timer, Unlinked};
use crate::util::sync::{Mutex, MutexGuard};
use crossbeam_utils::CachePadded;
use schedule::{ExpiryStep, Schedule};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

/// A renewed timer is moved in its schedule each time that it has gained about this part of its time
/// left. So few are found due and not expired, however many are read.
const MOVE_DIVISOR: u64 = 32;

pub(crate) struct Timers {
    /// No later than any deadline.
    earliest: CachePadded<AtomicU64>,
    schedules: Box<[CachePadded<SharedSchedule>]>,
}

struct SharedSchedule {
    schedule: Mutex<Schedule>,
    earliest: AtomicU64,
}

/// What the look at the earliest deadline found.
#[derive(Clone, Copy)]
pub(crate) enum Due {
    /// The entry has left its schedule, and must be unlinked. The caller has no count on it.
    Expired { cache: u32, hash: u32, address: usize },
    /// So many timers came up too early, as they do if reads have put them off.
    Early { timers_moved: usize },
}

impl Timers {
    pub(crate) fn new(shards: usize) -> Self {
        let schedule =
            |_| SharedSchedule { schedule: Mutex::default(), earliest: NEVER.into() }.into();
        Self {
            earliest: AtomicU64::new(NEVER).into(),
            schedules: (0..shards).map(schedule).collect(),
        }
    }

    /// Like [`Node::admit`], and puts the entry in the shard's schedule.
    #[inline(never)]
    pub(crate) fn admit(&self, entry: &ErasedArc, shard: usize) -> Option<(Node, State)> {
        let timer = entry.borrow().timer()?;
        // First, so that whoever uncharges the entry knows which schedule to look in.
        timer.assign_schedule(shard);
        let admitted = Node::admit(entry, shard)?;
        let shared = &self.schedules[timer.schedule().unwrap_or(shard)];
        let mut schedule = shared.schedule.lock();
        // Whoever unlinks it later comes here afterwards.
        if !entry.header().state().is_unlinked()
            && let Some(scheduled) = Scheduled::new(entry)
        {
            schedule.push(scheduled);
            self.publish(shared, schedule);
        }
        Some(admitted)
    }

    #[inline(never)]
    pub(crate) fn remove(&self, entry: &Unlinked) {
        let Some(timer) = entry.borrow().timer() else { return };
        let Some(shared) = timer.schedule().map(|index| &self.schedules[index]) else { return };
        let mut schedule = shared.schedule.lock();
        if let Some(position) = timer.position() {
            schedule.remove(position).release();
            self.publish(shared, schedule);
        }
    }

    /// Follows a read's change of a deadline. It waits for a lock only if that came forward.
    pub(crate) fn renew(&self, timer: &Timer, from: u64, to: u64, now: u64) {
        let Some(shared) = timer.schedule().map(|index| &self.schedules[index]) else { return };
        let step = (to.saturating_sub(now) / MOVE_DIVISOR).max(1).ilog2();
        let schedule = if to < from {
            Some(shared.schedule.lock())
        } else if to >> step != from >> step {
            shared.schedule.try_lock()
        } else {
            None
        };
        if let Some(mut schedule) = schedule
            && let Some(position) = timer.position()
        {
            schedule.update(position);
            self.publish(shared, schedule);
        }
    }

    /// False only if nothing has expired.
    #[inline]
    pub(crate) fn may_be_due(&self, now: u64) -> bool {
        self.earliest.load(SeqCst) <= now
    }

    /// Takes one step through the timers that are due, in the schedule `own` first. `None` if none is.
    pub(crate) fn next_due(&self, own: usize, now: u64) -> Option<Due> {
        if !self.may_be_due(now) {
            return None;
        }
        let mut schedules = self.schedules[own..].iter().chain(&self.schedules[..own]);
        let Some(shared) = schedules.find(|shared| shared.earliest.load(SeqCst) <= now) else {
            self.earliest.store(self.earliest_of_all(), SeqCst);
            // That may have overwritten the deadline of an entry that was being added.
            self.earliest.fetch_min(self.earliest_of_all(), SeqCst);
            return None;
        };
        let mut schedule = shared.schedule.lock();
        let due = match schedule.expire_one(now) {
            ExpiryStep::Expired(entry) => {
                let header = entry.header();
                let (cache, hash, address) = (header.cache(), header.hash(), header.address());
                entry.release();
                Due::Expired { cache, hash, address }
            }
            ExpiryStep::NothingExpired { timers_moved } => Due::Early { timers_moved },
        };
        self.publish(shared, schedule);
        Some(due)
    }

    fn earliest_of_all(&self) -> u64 {
        self.schedules.iter().map(|shared| shared.earliest.load(SeqCst)).min().unwrap_or(NEVER)
    }

    fn publish(&self, shared: &SharedSchedule, schedule: MutexGuard<'_, Schedule>) {
        let earliest = schedule.earliest();
        if shared.earliest.load(SeqCst) != earliest {
            shared.earliest.store(earliest, SeqCst);
            if earliest < self.earliest.load(SeqCst) {
                self.earliest.fetch_min(earliest, SeqCst);
            }
        }
    }
}
