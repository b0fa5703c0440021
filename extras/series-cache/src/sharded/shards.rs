//! The shards of a cache: writing to them, reading them, and paying the budget for them.

use crate::entry::{Entry, Name};
use crate::generation_counts::GENERATIONS;
use crate::outbox::{Admission, MaybePanic, Outbox, Retry, Round, SinkFn};
use crate::runs::Runs;
use crate::table::{Table, hash_buckets_for};
use crate::{OffsetOverflow, Run, SinkError};
use bytemuck::Pod;
use cache_core::{Account, Bucket, CriticalSection, Layer};
use crossbeam_utils::CachePadded;
use foldhash::fast::RandomState;
use parking_lot::{Mutex, MutexGuard};
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, Weak};

pub(super) const SHARDS: usize = 16;
/// A shard reserves this much ahead, so that few inserts go to the budget.
const MAX_CREDIT_BYTES: u64 = 16 << 10;
const CREDITS_PER_LIMIT: u64 = 64 * SHARDS as u64;
/// A call that needs room gives up once the sink has failed on so many of its victims.
const MAX_FAILED_VICTIMS: usize = 8;

/// A shard's lock is taken before the outbox's.
pub(super) struct Shards<P> {
    this: Weak<Self>,
    /// Made on first use, since they are not charged.
    shards: OnceLock<Box<AllShards<P>>>,
    pub(super) hasher: RandomState,
    pub(super) account: Arc<Account>,
    credit_bytes: u64,
    pub(super) outbox: Arc<Outbox<P>>,
    next_to_shed: AtomicUsize,
}

type AllShards<P> = [CachePadded<Mutex<Shard<P>>>; SHARDS];

pub(super) struct Shard<P> {
    pub(super) table: Table<P>,
    reserved_bytes: u64,
}

struct Victim {
    hash: u64,
    bytes: u64,
}

impl<P: Pod + Send> Shards<P> {
    pub(super) fn new(layer: &Layer, sink: SinkFn<P>) -> Arc<Self> {
        let (hasher, limit) = (RandomState::default(), layer.max_bytes());
        Arc::new_cyclic(|this: &Weak<Self>| {
            let account = Arc::new(Account::new(layer, this.clone()));
            Self {
                this: this.clone(),
                shards: OnceLock::new(),
                hasher,
                account: Arc::clone(&account),
                credit_bytes: (limit / CREDITS_PER_LIMIT).min(MAX_CREDIT_BYTES),
                outbox: Outbox::new(sink, account),
                next_to_shed: AtomicUsize::new(0),
            }
        })
    }

    #[inline]
    pub(super) fn name<'a>(&self, bucket: &'a [u8], key: &'a [u8]) -> Name<'a> {
        Name::new(&self.hasher, bucket, key)
    }

    #[inline]
    pub(super) fn lock(&self, number: usize) -> MutexGuard<'_, Shard<P>> {
        self.shards()[number].lock()
    }

    /// Locks each in turn.
    pub(super) fn each(&self) -> impl Iterator<Item = MutexGuard<'_, Shard<P>>> {
        self.shards().iter().map(|shard| shard.lock())
    }

    #[inline]
    fn shards(&self) -> &AllShards<P> {
        self.shards.get_or_init(|| {
            let hash_buckets = hash_buckets_for(self.account.layer().max_bytes() / SHARDS as u64);
            Box::new(std::array::from_fn(|_| {
                let table = Table::growing_to(hash_buckets, self.hasher.clone());
                Mutex::new(Shard { table, reserved_bytes: 0 }).into()
            }))
        })
    }

    /// Fails if the queue is backed up, and these points could only add to that.
    #[inline]
    pub(super) fn admit(&self, name: Name<'_>, points: &[P]) -> Result<(), SinkError> {
        if !self.outbox.is_backed_up() || points.is_empty() {
            return Ok(());
        }
        self.admit_while_backed_up(name, Entry::bytes_for(name, points) as u64)
    }

    #[cold]
    fn admit_while_backed_up(&self, name: Name<'_>, bytes: u64) -> Result<(), SinkError> {
        let (hash, buffered_bytes) = (name.hash, self.evict_if_over_quota(name));
        match self.outbox.admission(hash, buffered_bytes) {
            Admission::Free => return Ok(()),
            Admission::WithRoom => {
                let has_room = self.reserve_ahead(shard_of(hash), bytes);
                if has_room {
                    return Ok(());
                }
                self.outbox.deliver(Round::writer_without_room(self.outbox.retry_for_room()));
            }
            Admission::Refused => self.outbox.retry_key(hash),
        }
        let is_admitted = match self.outbox.admission(hash, buffered_bytes) {
            Admission::Free => true,
            // The deliveries that this thread has waited for may have freed some.
            Admission::WithRoom if self.outbox.failed_keys() == 0 => {
                self.reserve_ahead(shard_of(hash), bytes)
            }
            Admission::WithRoom | Admission::Refused => false,
        };
        if is_admitted { Ok(()) } else { self.outbox.error() }
    }

    /// Finds out whether the sink takes a key, before that has filled the budget with points that
    /// would keep their charge. Returns what the key still has in its shard.
    fn evict_if_over_quota(&self, name: Name<'_>) -> u64 {
        let mut shard = self.lock(shard_of(name.hash));
        let bytes = shard.table.get(name).map_or(0, Entry::heap_bytes) as u64;
        if bytes <= self.outbox.key_quota_bytes() {
            return bytes;
        }
        let entries = Vec::from_iter(shard.table.take(name));
        self.account.record_eviction(name.hash, bytes);
        self.send(&mut shard, entries);
        drop(shard);
        self.outbox.deliver(Round::WRITER);
        0
    }

    /// Gets the budget to pay for `bytes` that a shard has yet to take. False if it has no room.
    fn reserve_ahead(&self, number: usize, bytes: u64) -> bool {
        let lacking = self.lock(number).lacking_for(bytes);
        let is_reserved = lacking == 0 || self.account.reserve(lacking);
        if is_reserved {
            self.lock(number).reserved_bytes += lacking;
        }
        is_reserved
    }

    /// Returns the panic of a sink that it ran, once the points were in.
    #[inline]
    pub(super) fn insert(
        &self,
        name: Name<'_>,
        offset: u64,
        points: &[P],
    ) -> Result<MaybePanic, OffsetOverflow> {
        let number = shard_of(name.hash);
        let (is_new, deficit) = {
            let mut shard = self.lock(number);
            (shard.table.insert(name, offset, points)?, shard.lacking_for(0))
        };
        let bytes = size_of_val(points) as u64;
        if is_new {
            self.account.record_miss(name.hash, bytes, self.outbox.last_delivery());
        } else {
            self.account.record_hit(bytes);
        }
        if deficit == 0 {
            return Ok(MaybePanic::default());
        }
        self.outbox.note_if_oversized(name.hash, size_of_val(points));
        Ok(self.cover(number, deficit))
    }

    /// A key's newest points at those offsets, whether they are buffered or wait for the sink.
    pub(super) fn read(&self, name: Name<'_>, offsets: Range<u64>) -> Vec<Run<P>> {
        let copy = |entry: &Entry<P>| entry.runs.to_runs(offsets.clone());
        let shard = self.lock(shard_of(name.hash));
        let mut versions: Vec<Vec<Run<P>>> = match self.outbox.lock_queue() {
            Some(queue) => queue.entries_of(name).map(copy).collect(),
            None => Vec::new(),
        };
        let buffered = shard.table.get(name).map(copy).unwrap_or_default();
        drop(shard);
        if versions.is_empty() {
            return buffered;
        }
        versions.push(buffered);
        Runs::from_runs(versions.into_iter().flatten()).into_runs()
    }

    /// Gets the budget to pay for what an insert added or, failing that, evicts it. Over the queue
    /// limit it does neither, and the shard admits nothing more until it has paid.
    fn cover(&self, number: usize, deficit: u64) -> MaybePanic {
        let granted = [deficit + self.credit_bytes, deficit]
            .into_iter()
            .find(|&bytes| self.account.reserve(bytes));
        let mut shard = self.lock(number);
        shard.reserved_bytes += granted.unwrap_or(0);
        if granted.is_none() && !self.outbox.is_over_queue_limit() {
            let limit = shard.reserved_bytes;
            (0..GENERATIONS).rev().for_each(|generation| self.evict(&mut shard, generation, limit));
        }
        self.refund(&mut shard, 2 * self.credit_bytes);
        drop(shard);
        self.outbox.deliver(Round::WRITER)
    }

    /// Queues series until `bytes` have been given back, or none is left.
    fn evict_bytes(&self, bytes: u64) {
        let mut freed = 0;
        for (generation, number) in self.in_eviction_order() {
            let mut shard = self.lock(number);
            let before = shard.table.bytes();
            // What an insert has yet to pay for frees nothing.
            let limit = before.min(shard.reserved_bytes).saturating_sub(bytes - freed);
            self.evict(&mut shard, generation, limit);
            // Credit goes last: taking it first would only bring its shard back for more.
            if shard.table.bytes() < before || generation == 0 {
                freed += self.refund(&mut shard, 0);
            }
            if freed >= bytes {
                break;
            }
        }
    }

    /// Queues series of a generation until the shard's table is within `limit`.
    fn evict(&self, shard: &mut Shard<P>, generation: usize, limit: u64) {
        for entry in shard.table.evict_from(generation, limit) {
            let hash = entry.name(&self.hasher).hash;
            self.account.record_eviction(hash, entry.heap_bytes() as u64);
            self.queue(shard, entry, hash);
        }
    }

    /// Hands a series that has left a shard to the outbox, with its charge if it is to keep that.
    fn queue(&self, shard: &mut Shard<P>, entry: Box<Entry<P>>, hash: u64) {
        let spare_bytes = shard.reserved_bytes.saturating_sub(shard.table.bytes());
        shard.reserved_bytes -= self.outbox.push(entry, hash, spare_bytes);
    }

    /// Queues series that have just left a shard, and gives back their room.
    pub(super) fn send(&self, shard: &mut Shard<P>, entries: Vec<Box<Entry<P>>>) {
        for entry in entries {
            let hash = entry.name(&self.hasher).hash;
            self.queue(shard, entry, hash);
        }
        self.refund(shard, 0);
    }

    /// Gives back what a shard has reserved beyond its use and `keep`, and says how much.
    pub(super) fn refund(&self, shard: &mut Shard<P>, keep: u64) -> u64 {
        let surplus = shard.reserved_bytes.saturating_sub(shard.table.bytes() + keep);
        if surplus > 0 {
            shard.reserved_bytes -= surplus;
            self.account.release(surplus);
        }
        surplus
    }

    /// Every shard for the oldest generation, then for the next, starting from each shard in turn.
    pub(super) fn in_eviction_order(&self) -> impl Iterator<Item = (usize, usize)> {
        let first = self.next_to_shed.fetch_add(1, Relaxed) % SHARDS;
        let shards =
            move |generation| (first..first + SHARDS).map(move |at| (generation, at % SHARDS));
        (0..GENERATIONS).rev().flat_map(shards)
    }

    /// Sheds while only a delivery frees room. It offers one victim at a time, which also shows
    /// whether a sink that has failed takes other keys.
    fn shed_through_sink(&self, mut bytes: u64) {
        self.outbox.run(Round::shed_without_room(self.outbox.retry_for_room()));
        let mut failures = 0;
        while self.outbox.keeps_every_charge() {
            if bytes == 0
                || failures == MAX_FAILED_VICTIMS
                || self.outbox.is_oversized_write_stuck()
            {
                return;
            }
            let Some(victim) = self.evict_one() else { break };
            if self.outbox.is_stuck(victim.hash) {
                continue;
            }
            self.outbox.run(Round::shed_without_room(Retry::Never));
            if self.outbox.is_stuck(victim.hash) {
                failures += 1;
            } else {
                bytes = bytes.saturating_sub(victim.bytes);
            }
        }
        if bytes > 0 {
            self.evict_bytes(bytes);
            self.outbox.run(Round::SHED);
        }
    }

    /// Queues the next series to be evicted, if any is buffered.
    fn evict_one(&self) -> Option<Victim> {
        self.in_eviction_order().find_map(|(generation, number)| {
            let mut shard = self.lock(number);
            let entry = shard.table.pop_from(generation)?;
            let (hash, bytes) = (entry.name(&self.hasher).hash, entry.heap_bytes() as u64);
            self.account.record_eviction(hash, bytes);
            self.send(&mut shard, vec![entry]);
            Some(Victim { hash, bytes })
        })
    }
}

impl<P: Pod> Shard<P> {
    /// What it must reserve to pay for its table and for `more` bytes.
    #[inline]
    fn lacking_for(&self, more: u64) -> u64 {
        (self.table.bytes() + more).saturating_sub(self.reserved_bytes)
    }
}

impl<P: Pod + Send> Bucket for Shards<P> {
    fn shed(&self, bytes: u64) {
        if !self.outbox.keeps_every_charge() {
            self.evict_bytes(bytes);
            self.outbox.deliver_as_callback(Round::SHED);
        } else if CriticalSection::is_active() {
            // The claim will have ended by the time that the sink can run.
            self.outbox.deliver_as_callback(Round::shed_without_room(self.outbox.retry_for_room()));
        } else if let Some(this) = self.this.upgrade() {
            CriticalSection::defer(0, move || this.shed_through_sink(bytes));
        }
    }

    /// It takes the shards' locks alone, under which nothing asks for room.
    fn sheds_anywhere(&self) -> bool {
        true
    }
}

/// By bits between those that pick the hash bucket and those that hashbrown takes.
#[inline]
pub(super) fn shard_of(hash: u64) -> usize {
    (hash >> 48) as usize % SHARDS
}
