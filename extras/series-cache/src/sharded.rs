//! The cache for several writers, on a budget that it may share.

use crate::outbox::{IfBusy, Outbox};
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
/// section. If the sink panics, it has had that series, and gets the rest all the same. The panic
/// reaches the `insert` or the drop of this cache that ran it, and no other caller.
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
        shard.lock().table.get(name)
    }

    /// Removes a key. On return, the sink has all that was evicted before. In a critical section the
    /// sink cannot run, so the result includes the key's points that were still on their way to it.
    pub fn take(&self, bucket: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Option<Series<P>> {
        let (name, shard) = self.0.locate(bucket.as_ref(), key.as_ref());
        let is_wanted = |of_bucket: &[u8], of_key: &[u8]| {
            (of_bucket, of_key) == (bucket.as_ref(), key.as_ref())
        };
        let taken = self.0.remove_from(shard, |table| table.take(name));
        self.0.hand_out(taken.into_iter().collect(), is_wanted).pop()
    }

    /// Removes a series of the oldest generation.
    pub fn pop(&self) -> Option<Series<P>> {
        let popped = self.0.in_eviction_order().find_map(|(generation, shard)| {
            self.0.remove_from(shard, |table| table.pop_from(generation))
        });
        let name = popped.as_ref().map(|series| (series.bucket.clone(), series.key.clone()));
        let is_wanted = |bucket: &[u8], key: &[u8]| {
            name.as_ref().is_some_and(|name| name.0 == bucket && name.1 == key)
        };
        self.0.hand_out(popped.into_iter().collect(), is_wanted).pop()
    }

    /// Removes every series.
    pub fn drain(&self) -> Vec<Series<P>> {
        self.take_buckets(|_| true)
    }

    /// Removes every series of a bucket.
    pub fn remove_bucket(&self, bucket: impl AsRef<[u8]>) -> Vec<Series<P>> {
        self.take_buckets(|name| name == bucket.as_ref())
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

    fn take_buckets(&self, is_wanted: impl Fn(&[u8]) -> bool) -> Vec<Series<P>> {
        self.0.hand_out(self.0.remove_buckets(&is_wanted), |bucket, _| is_wanted(bucket))
    }
}

impl<P: Pod + Send> Shards<P> {
    #[inline]
    fn locate<'a>(&self, bucket: &'a [u8], key: &'a [u8]) -> (Name<'a>, &Mutex<Shard<P>>) {
        let name = Name::new(&self.hasher, bucket, key);
        // Between the bits that pick the hash bucket and those that hashbrown takes.
        (name, &self.shards[(name.hash >> 48) as usize % SHARDS])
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
        self.outbox.push(series, bytes);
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

    fn remove_from<T>(
        &self,
        shard: &Mutex<Shard<P>>,
        remove: impl FnOnce(&mut Table<P>) -> T,
    ) -> T {
        let mut shard = shard.lock();
        let removed = remove(&mut shard.table);
        self.refund(&mut shard, 0);
        removed
    }

    fn remove_buckets(&self, is_wanted: &impl Fn(&[u8]) -> bool) -> Vec<Series<P>> {
        let take = |shard| self.remove_from(shard, |table| table.take_buckets(is_wanted));
        self.shards.iter().flat_map(|shard| take(shard)).collect()
    }

    /// Makes sure that no older points of the `removed` series reach the sink after the caller has
    /// stored these.
    fn hand_out(
        &self,
        removed: Vec<Series<P>>,
        is_wanted: impl Fn(&[u8], &[u8]) -> bool,
    ) -> Vec<Series<P>> {
        if !CriticalSection::is_active() {
            // The panic hook has reported it, and passing it on would lose what has been removed.
            let _ = catch_unwind(AssertUnwindSafe(|| self.outbox.deliver()));
            return removed;
        }
        let older =
            if self.outbox.is_idle() { Vec::new() } else { self.outbox.take_back(is_wanted) };
        if older.is_empty() {
            return removed;
        }
        let mut merged = Table::new(1, self.hasher.clone());
        for series in older.iter().chain(&removed) {
            let name = Name::new(&self.hasher, &series.bucket, &series.key);
            for run in &series.runs {
                merged.insert(name, run.offset, &run.points).expect("it was inserted once before");
            }
        }
        merged.take_buckets(|_| true)
    }

    /// Every shard for the oldest generation, then for the next, starting from each shard in turn.
    fn in_eviction_order(&self) -> impl Iterator<Item = (usize, &Mutex<Shard<P>>)> {
        let first = self.next_to_shed.fetch_add(1, Relaxed) % SHARDS;
        let shards = move |generation| {
            (first..first + SHARDS).map(move |at| (generation, &*self.shards[at % SHARDS]))
        };
        (0..GENERATIONS).rev().flat_map(shards)
    }
}

impl<P: Pod + Send> Bucket for Shards<P> {
    fn shed(&self, bytes: u64) {
        let mut freed = 0;
        for (generation, shard) in self.in_eviction_order() {
            let mut shard = shard.lock();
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
        for series in self.0.remove_buckets(&|_| true) {
            self.0.outbox.push(series, 0);
        }
        self.0.outbox.deliver();
    }
}

impl<P: Pod + Send> fmt::Debug for ShardedSeriesCache<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ShardedSeriesCache").field("layer", self.layer()).finish_non_exhaustive()
    }
}
