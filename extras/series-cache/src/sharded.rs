//! The cache for several writers, on a budget that it may share.

use crate::outbox::{Evictee, IfBusy, Outbox};
use crate::selection::Selection;
use crate::table::{GENERATIONS, Name, Table, hash_buckets_for};
use crate::{GenerationStats, OffsetOverflow, Run, Series};
use bytemuck::Pod;
use cache_core::{Account, Bucket, CriticalSection, Layer};
use crossbeam_utils::CachePadded;
use foldhash::fast::RandomState;
use parking_lot::Mutex;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};

const SHARDS: usize = 16;
/// A shard reserves this much ahead, so that few inserts go to the budget.
const MOST_CREDIT_BYTES: u64 = 16 << 10;
const CREDITS_PER_LIMIT: u64 = 64 * SHARDS as u64;

/// A write buffer for several threads, charged to a [`Layer`].
///
/// Whatever is evicted goes to the sink, in order and one series at a time, on the thread that
/// needed the room. That may be a thread using another cache of the same budget. Dropping the
/// cache hands the sink all that is left.
///
/// The sink may use any cache, pool, buffer or manager of the budget. A thread that is in a
/// [`CriticalSection`], such as a loader or the holder of a page guard, runs it on leaving the
/// section.
///
/// If the sink panics, that series is kept and offered again later, still ahead of its key's later
/// points, and other keys go on. The panic reaches the `insert` or the drop of this cache that ran
/// it, and no other caller. Once more than 1 MiB waits for a failing sink, nothing more is evicted,
/// and each `insert` tries the sink first, and panics before it has inserted anything if that fails.
/// [`drain`](Self::drain) returns what is waiting too. A drop offers it three more times, and no more.
///
/// In the layer's metrics, an insert to a buffered key is a hit and one to a new key is a miss.
pub struct ShardedSeriesCache<P: Pod + Send>(Arc<Shards<P>>);

struct Shards<P> {
    shards: [CachePadded<Mutex<Shard<P>>>; SHARDS],
    hasher: RandomState,
    account: Account,
    credit_bytes: u64,
    outbox: Arc<Outbox<P>>,
    next_to_shed: AtomicUsize,
}

struct Shard<P> {
    table: Table<P>,
    reserved_bytes: u64,
}

impl<P: Pod + Send> ShardedSeriesCache<P> {
    /// An empty cache. For a limit of its own, pass `&Cleaner::new(limit).layer("series")`.
    pub fn new(layer: &Layer, sink: impl FnMut(Series<P>) + Send + 'static) -> Self {
        let (hasher, limit) = (RandomState::default(), layer.max_bytes());
        let table = || Table::new(hash_buckets_for(limit / SHARDS as u64), hasher.clone());
        Self(Arc::new_cyclic(|this: &Weak<Shards<P>>| Shards {
            shards: std::array::from_fn(|_| {
                Mutex::new(Shard { table: table(), reserved_bytes: 0 }).into()
            }),
            hasher: hasher.clone(),
            account: Account::new(layer, this.clone()),
            credit_bytes: (limit / CREDITS_PER_LIMIT).min(MOST_CREDIT_BYTES),
            outbox: Outbox::new(sink),
            next_to_shed: AtomicUsize::new(0),
        }))
    }

    /// Ages it about every `inserts` inserts: each shard counts its own part of them.
    #[must_use]
    pub fn age_every(self, inserts: u64) -> Self {
        self.0
            .shards
            .iter()
            .for_each(|shard| shard.lock().table.age_every = inserts.div_ceil(SHARDS as u64));
        self
    }

    /// Like [`SeriesCache::insert`](crate::SeriesCache::insert). Waits for the sink if it evicts.
    pub fn insert(
        &self,
        bucket: impl AsRef<[u8]>,
        key: impl AsRef<[u8]>,
        offset: u64,
        points: &[P],
    ) -> Result<(), OffsetOverflow> {
        let (name, shard) = self.0.locate(bucket.as_ref(), key.as_ref());
        if self.0.outbox.is_jammed() {
            self.0.outbox.deliver();
            assert!(!self.0.outbox.is_jammed(), "the sink keeps panicking, so there is no room");
        }
        let shard = &*self.0.shards[shard];
        let (is_new, deficit) = {
            let mut shard = shard.lock();
            (
                shard.table.insert(name, offset, points)?,
                shard.table.bytes().saturating_sub(shard.reserved_bytes),
            )
        };
        let bytes = size_of_val(points) as u64;
        if is_new {
            self.0.account.record_miss(name.hash, bytes, self.0.outbox.last_delivery());
        } else {
            self.0.account.record_hit(bytes);
        }
        if deficit > 0 {
            self.0.cover(shard, deficit);
        }
        Ok(())
    }

    /// Ages every shard.
    pub fn age(&self) {
        self.0.shards.iter().for_each(|shard| shard.lock().table.age());
    }

    /// A copy of a key's buffered points. Those on their way to the sink are not among them.
    pub fn get(&self, bucket: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Option<Vec<Run<P>>> {
        let (name, shard) = self.0.locate(bucket.as_ref(), key.as_ref());
        self.0.shards[shard].lock().table.get(name)
    }

    /// Removes a key. On return, the sink has all that was evicted before. If it could not run, as in
    /// a critical section, or has failed, the result includes the key's points that were waiting for it.
    pub fn take(&self, bucket: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Option<Series<P>> {
        let (name, shard) = self.0.locate(bucket.as_ref(), key.as_ref());
        self.0.catch_up();
        self.0.remove(shard, Selection::Key(name)).pop()
    }

    /// Removes a series of the oldest generation. It waits for the sink as [`Self::take`] does.
    pub fn pop(&self) -> Option<Series<P>> {
        self.0.catch_up();
        self.0.in_eviction_order().find_map(|(generation, shard)| {
            self.0.remove(shard, Selection::OneOf { generation }).pop()
        })
    }

    /// Removes every series. It waits for the sink as [`Self::take`] does.
    pub fn drain(&self) -> Vec<Series<P>> {
        self.0.remove_everywhere(Selection::All)
    }

    /// Removes every series of a bucket.
    pub fn remove_bucket(&self, bucket: impl AsRef<[u8]>) -> Vec<Series<P>> {
        self.0.remove_everywhere(Selection::Bucket(bucket.as_ref()))
    }

    /// The three generations, youngest first. This visits every series.
    pub fn generations(&self) -> [GenerationStats; 3] {
        let mut stats = Default::default();
        self.0.shards.iter().for_each(|shard| shard.lock().table.add_stats_to(&mut stats));
        stats
    }

    /// The layer that it is charged to, which leads to its metrics and its budget.
    pub fn layer(&self) -> &Layer {
        self.0.account.layer()
    }
}

impl<P: Pod + Send> Shards<P> {
    #[inline]
    fn locate<'a>(&self, bucket: &'a [u8], key: &'a [u8]) -> (Name<'a>, usize) {
        let name = Name::new(&self.hasher, bucket, key);
        (name, shard_of(name.hash))
    }

    /// Gets the budget to pay for what an insert added or, failing that, evicts it.
    fn cover(&self, shard: &Mutex<Shard<P>>, deficit: u64) {
        let granted = [deficit + self.credit_bytes, deficit]
            .into_iter()
            .find(|&bytes| self.account.reserve(bytes));
        let mut shard = shard.lock();
        shard.reserved_bytes += granted.unwrap_or(0);
        while granted.is_none()
            && shard.table.bytes() > shard.reserved_bytes
            && self.evict(&mut shard, Table::pop)
        {}
        self.refund(&mut shard, 2 * self.credit_bytes);
        drop(shard);
        self.outbox.deliver();
    }

    fn evict(
        &self,
        shard: &mut Shard<P>,
        pop: impl FnOnce(&mut Table<P>) -> Option<Series<P>>,
    ) -> bool {
        let before = shard.table.bytes();
        let Some(series) = pop(&mut shard.table) else { return false };
        let hash = Name::new(&self.hasher, &series.bucket, &series.key).hash;
        let bytes = before.saturating_sub(shard.table.bytes());
        self.account.record_eviction(hash, bytes);
        self.outbox.push(Evictee { series, hash, bytes });
        true
    }

    /// Gives back what a shard has reserved beyond its use and `keep`, and says how much.
    fn refund(&self, shard: &mut Shard<P>, keep: u64) -> u64 {
        let surplus = shard.reserved_bytes.saturating_sub(shard.table.bytes() + keep);
        if surplus > 0 {
            shard.reserved_bytes -= surplus;
            self.account.release(surplus);
        }
        surplus
    }

    /// Gives the sink what is queued, if this thread may run it.
    fn catch_up(&self) {
        if !CriticalSection::is_active() {
            // The panic hook has reported it, and the series is kept.
            let _ = catch_unwind(AssertUnwindSafe(|| self.outbox.deliver()));
        }
    }

    fn remove_everywhere(&self, selection: Selection<'_>) -> Vec<Series<P>> {
        self.catch_up();
        (0..SHARDS).flat_map(|shard| self.remove(shard, selection)).collect()
    }

    /// Takes series from the table and the outbox in one step, so that the table's are the newer.
    fn remove(&self, number: usize, selection: Selection<'_>) -> Vec<Series<P>> {
        let is_here = |evictee: &Evictee<P>| shard_of(evictee.hash) == number;
        loop {
            let mut shard = self.shards[number].lock();
            let recall = self.outbox.recall();
            if recall.should_wait(|it| is_here(it) && selection.may_cover(&it.series)) {
                drop(shard);
                recall.wait();
                continue;
            }
            let removed = selection.remove_from(&mut shard.table);
            let removed = recall.complete(removed, |it, removed| {
                is_here(it) && selection.covers(&it.series, removed)
            });
            self.refund(&mut shard, 0);
            return removed;
        }
    }

    /// Every shard for the oldest generation, then for the next, starting from each shard in turn.
    fn in_eviction_order(&self) -> impl Iterator<Item = (usize, usize)> {
        let first = self.next_to_shed.fetch_add(1, Relaxed) % SHARDS;
        let shards =
            move |generation| (first..first + SHARDS).map(move |at| (generation, at % SHARDS));
        (0..GENERATIONS).rev().flat_map(shards)
    }
}

/// By bits between those that pick the hash bucket and those that hashbrown takes.
#[inline]
fn shard_of(hash: u64) -> usize {
    (hash >> 48) as usize % SHARDS
}

impl<P: Pod + Send> Bucket for Shards<P> {
    fn shed(&self, bytes: u64) {
        let mut freed = 0;
        if self.outbox.is_jammed() {
            return self.outbox.deliver_as_callback(IfBusy::LeaveToIt);
        }
        for (generation, shard) in self.in_eviction_order() {
            let mut shard = self.shards[shard].lock();
            while freed < bytes && self.evict(&mut shard, |table| table.pop_from(generation)) {
                freed += self.refund(&mut shard, 0);
            }
            // Credit goes last: taking it first would only bring its shard back for more.
            freed += if generation == 0 { self.refund(&mut shard, 0) } else { 0 };
            if freed >= bytes {
                break;
            }
        }
        self.outbox.deliver_as_callback(IfBusy::LeaveToIt);
    }

    /// It takes the shards' locks alone, under which nothing asks for room.
    fn sheds_anywhere(&self) -> bool {
        true
    }
}

impl<P: Pod + Send> Drop for ShardedSeriesCache<P> {
    fn drop(&mut self) {
        for shard in &self.0.shards {
            let mut shard = shard.lock();
            for series in shard.table.take_buckets(|_| true) {
                let hash = self.0.locate(&series.bucket, &series.key).0.hash;
                self.0.outbox.push(Evictee { series, hash, bytes: 0 });
            }
            self.0.refund(&mut shard, 0);
        }
        self.0.outbox.deliver_last();
    }
}

impl<P: Pod + Send> fmt::Debug for ShardedSeriesCache<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ShardedSeriesCache").field("layer", self.layer()).finish_non_exhaustive()
    }
}
