//! The cache for several writers, on a budget that it may share.

mod flush;
mod removal;
mod shards;

use crate::outbox::{BoxError, Retry};
use crate::runs::half_open;
use crate::{GenerationStats, OffsetOverflow, Run, Series, WriteError};
use bytemuck::Pod;
use cache_core::{CriticalSection, Layer};
use flush::Timer;
use removal::Selection;
use shards::{SHARDS, Shards};
use std::convert::Infallible;
use std::error::Error;
use std::ops::RangeBounds;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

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
/// If the sink returns an error or panics, the series is kept and offered again. See
/// [When the sink fails](crate#when-the-sink-fails).
///
/// In the layer's metrics, an insert to a buffered key is a hit and one to a new key is a miss.
///
/// ```
/// use series_cache::{ShardedSeriesCache, cache_core::Cleaner};
///
/// let (store, stored) = std::sync::mpsc::channel();
/// let layer = Cleaner::new(1 << 20).layer("series");
/// let cache = ShardedSeriesCache::new(&layer, move |series| store.send(series).unwrap());
/// std::thread::scope(|scope| {
///     scope.spawn(|| cache.insert("hosts", "load", 100, &[0.5]).unwrap());
///     scope.spawn(|| cache.insert("hosts", "load", 101, &[0.7]).unwrap());
/// });
/// drop(cache);
/// assert_eq!(stored.recv().unwrap().runs[0].points, [0.5, 0.7]);
/// ```
pub struct ShardedSeriesCache<P: Pod + Send> {
    shards: Arc<Shards<P>>,
    timer: Option<Timer>,
}

impl<P: Pod + Send> ShardedSeriesCache<P> {
    /// An empty cache. For a limit of its own, pass `&Cleaner::new(limit).layer("series")`.
    pub fn new(layer: &Layer, mut sink: impl FnMut(Series<P>) + Send + 'static) -> Self {
        Self::with_fallible_sink(layer, move |series| {
            sink(series);
            Ok::<(), Infallible>(())
        })
    }

    /// An empty cache whose sink can return an error. Write with [`Self::try_insert`].
    ///
    /// ```
    /// use series_cache::{Series, ShardedSeriesCache, cache_core::Cleaner};
    /// use std::io::{self, ErrorKind};
    ///
    /// let full_disk = |_: Series<f64>| Err(io::Error::from(ErrorKind::StorageFull));
    /// let layer = Cleaner::new(1 << 20).layer("series");
    /// let cache = ShardedSeriesCache::with_fallible_sink(&layer, full_disk);
    /// cache.try_insert("hosts", "load", 100, &[0.5])?;
    /// assert!(cache.flush().is_err());
    /// assert_eq!(cache.drain()[0].runs[0].points, [0.5]); // it was kept
    /// # Ok::<(), series_cache::WriteError>(())
    /// ```
    pub fn with_fallible_sink<E: Into<Box<dyn Error + Send + Sync>>>(
        layer: &Layer,
        mut sink: impl FnMut(Series<P>) -> Result<(), E> + Send + 'static,
    ) -> Self {
        let sink = move |series| sink(series).map_err(Into::<BoxError>::into);
        Self { shards: Shards::new(layer, Box::new(sink)), timer: None }
    }

    /// Ages it about every `inserts` inserts: each shard counts its own part of them.
    #[must_use]
    pub fn age_every(self, inserts: u64) -> Self {
        for mut shard in self.shards.each() {
            shard.table.age_every = inserts.div_ceil(SHARDS as u64);
        }
        self
    }

    /// Starts a thread that flushes each series once it has been buffered for `age`, however often
    /// it is written. The thread looks four times in each `age`, so a series may stay half as long
    /// again, and it also retries what has failed.
    ///
    /// ```
    /// use series_cache::{Series, ShardedSeriesCache, cache_core::Cleaner};
    /// use std::{sync::mpsc, time::Duration};
    ///
    /// let (store, stored) = mpsc::channel::<Series<f64>>();
    /// let layer = Cleaner::new(1 << 20).layer("series");
    /// let cache = ShardedSeriesCache::with_fallible_sink(&layer, move |series| store.send(series))
    ///     .flush_after(Duration::from_millis(20))?;
    /// cache.try_insert("hosts", "load", 100, &[0.5])?;
    /// assert_eq!(stored.recv()?.key, b"load");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If the thread cannot be started.
    pub fn flush_after(mut self, age: Duration) -> io::Result<Self> {
        self.timer = Some(Timer::start(&self.shards, age)?);
        Ok(self)
    }

    /// If the sink still fails when the cache is dropped, `rescue` gets all that it has not taken.
    /// A key may come more than once, and then the later series has the newer points.
    ///
    /// ```
    /// use series_cache::{Series, ShardedSeriesCache, cache_core::Cleaner};
    ///
    /// let (spare, rescued) = std::sync::mpsc::channel();
    /// let full_disk = |_: Series<f64>| Err("the disk is full");
    /// let layer = Cleaner::new(1 << 20).layer("series");
    /// let cache = ShardedSeriesCache::with_fallible_sink(&layer, full_disk)
    ///     .rescue_with(move |series| spare.send(series).unwrap());
    /// cache.try_insert("hosts", "load", 100, &[0.5])?;
    /// drop(cache);
    /// assert_eq!(rescued.recv()?[0].key, b"load");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[must_use]
    pub fn rescue_with(self, rescue: impl FnOnce(Vec<Series<P>>) + Send + 'static) -> Self {
        self.shards.outbox.set_rescue(Box::new(rescue));
        self
    }

    /// Writes points from `offset` on, over any that are there, and makes the key the youngest. Waits
    /// for the sink if it evicts.
    ///
    /// # Errors
    /// If the points would end past offset `u64::MAX`. None is inserted then.
    ///
    /// # Panics
    /// If this call runs the sink and the sink panics; the points have been inserted by then. Also
    /// where [`Self::try_insert`] would return the sink's error; they have not been inserted then.
    pub fn insert(
        &self,
        bucket: impl AsRef<[u8]>,
        key: impl AsRef<[u8]>,
        offset: u64,
        points: &[P],
    ) -> Result<(), OffsetOverflow> {
        OffsetOverflow::check(offset, points.len())?;
        let name = self.shards.name(bucket.as_ref(), key.as_ref());
        // In a destructor that is unwinding, passing the limit is better than an abort.
        if let Err(error) = self.shards.admit(name, points)
            && !std::thread::panicking()
        {
            panic!("there is no room for more points, since {error}");
        }
        self.shards.insert(name, offset, points)?.resume();
        Ok(())
    }

    /// Writes points as [`Self::insert`] does, but no failure of the sink makes it panic.
    ///
    /// Here `try_` does not mean that it never waits: it waits for the sink if it evicts.
    /// After `Ok` the cache has the points, even if the sink failed meanwhile.
    ///
    /// ```
    /// # use series_cache::{ShardedSeriesCache, cache_core::Cleaner};
    /// # let cache = ShardedSeriesCache::<u64>::new(&Cleaner::new(1 << 20).layer("series"), drop);
    /// use series_cache::WriteError;
    ///
    /// assert!(cache.try_insert("hosts", "load", 100, &[1, 2]).is_ok());
    /// let past_the_end = cache.try_insert("hosts", "load", u64::MAX, &[1, 2]);
    /// assert!(matches!(past_the_end, Err(WriteError::OffsetOverflow(_))));
    /// ```
    ///
    /// # Errors
    /// Nothing is inserted after either of these:
    ///
    /// - [`WriteError::Sink`] if the sink is failing and there is no room left, or too much is waiting
    ///   and it fails on this very key.
    /// - [`WriteError::OffsetOverflow`] if the points would end past offset `u64::MAX`.
    pub fn try_insert(
        &self,
        bucket: impl AsRef<[u8]>,
        key: impl AsRef<[u8]>,
        offset: u64,
        points: &[P],
    ) -> Result<(), WriteError> {
        OffsetOverflow::check(offset, points.len())?;
        let name = self.shards.name(bucket.as_ref(), key.as_ref());
        self.shards.admit(name, points)?;
        self.shards.insert(name, offset, points)?;
        Ok(())
    }

    /// Hands the sink every point that was inserted before the call, and removes it from the cache.
    ///
    /// Other threads may go on writing. The series take the same way as evicted ones, so the sink
    /// never gets an older value after a newer one. If it fails on some, they are kept and its
    /// error is returned. The others are still offered, unless the sink
    /// [turns out to be down](crate#when-the-sink-fails).
    ///
    /// ```
    /// use series_cache::{Series, ShardedSeriesCache, cache_core::Cleaner};
    ///
    /// let (store, stored) = std::sync::mpsc::channel::<Series<f64>>();
    /// let layer = Cleaner::new(1 << 20).layer("series");
    /// let cache = ShardedSeriesCache::with_fallible_sink(&layer, move |series| store.send(series));
    /// cache.try_insert("hosts", "load", 100, &[0.5])?;
    /// cache.flush()?;
    /// assert_eq!(stored.try_iter().count(), 1);
    /// # Ok::<(), series_cache::WriteError>(())
    /// ```
    ///
    /// # Errors
    /// [`WriteError::Sink`] if the sink fails on any series. [`WriteError::InCriticalSection`] if this
    /// thread is in a [`CriticalSection`], where the sink cannot run.
    pub fn flush(&self) -> Result<(), WriteError> {
        if CriticalSection::is_active() {
            return Err(WriteError::InCriticalSection);
        }
        Ok(self.shards.flush(self.shards.snapshot(), Retry::Now)?)
    }

    /// Ages every shard.
    pub fn age(&self) {
        self.shards.each().for_each(|mut shard| shard.table.age());
    }

    /// A copy of a key's points, including those that the sink has yet to take.
    ///
    /// To miss no point, call this first and read the store second. Where both have an offset, this
    /// has the value that was the newest at the time of the call.
    pub fn get(&self, bucket: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Option<Vec<Run<P>>> {
        Some(self.get_range(bucket, key, ..)).filter(|runs| !runs.is_empty())
    }

    /// A copy of a key's points at those offsets, which is empty if there are none. See [`Self::get`].
    ///
    /// ```
    /// # use series_cache::{ShardedSeriesCache, cache_core::Cleaner};
    /// # let cache = ShardedSeriesCache::<u64>::new(&Cleaner::new(1 << 20).layer("series"), drop);
    /// cache.insert("hosts", "load", 100, &[1, 2, 3, 4])?;
    /// assert_eq!(cache.get_range("hosts", "load", 101..=102)[0].points, [2, 3]);
    /// assert!(cache.get_range("hosts", "load", ..100).is_empty());
    /// # Ok::<(), series_cache::OffsetOverflow>(())
    /// ```
    pub fn get_range(
        &self,
        bucket: impl AsRef<[u8]>,
        key: impl AsRef<[u8]>,
        offsets: impl RangeBounds<u64>,
    ) -> Vec<Run<P>> {
        self.shards.read(self.shards.name(bucket.as_ref(), key.as_ref()), half_open(offsets))
    }

    /// Removes a key. On return, the sink has all that was evicted before. If it could not run, as in
    /// a critical section, or has failed, the result includes the key's points that were waiting for it.
    ///
    /// ```
    /// # use series_cache::{ShardedSeriesCache, cache_core::Cleaner};
    /// # let cache = ShardedSeriesCache::<u64>::new(&Cleaner::new(1 << 20).layer("series"), drop);
    /// cache.insert("hosts", "retired", 100, &[9])?;
    /// assert_eq!(cache.take("hosts", "retired").unwrap().runs[0].offset, 100);
    /// assert!(cache.get("hosts", "retired").is_none());
    /// # Ok::<(), series_cache::OffsetOverflow>(())
    /// ```
    pub fn take(&self, bucket: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Option<Series<P>> {
        self.shards.take(self.shards.name(bucket.as_ref(), key.as_ref()))
    }

    /// Removes a series of the oldest generation or, if none is buffered, one that waits for the
    /// sink. It waits for the sink as [`Self::take`] does.
    pub fn pop(&self) -> Option<Series<P>> {
        self.shards.pop()
    }

    /// Removes every series. It waits for the sink as [`Self::take`] does.
    ///
    /// For a checkpoint while others write, use [`Self::flush`]: the sink may get newer values before
    /// you have stored these.
    pub fn drain(&self) -> Vec<Series<P>> {
        self.shards.remove_everywhere(Selection::All)
    }

    /// Removes every series of a bucket.
    pub fn remove_bucket(&self, bucket: impl AsRef<[u8]>) -> Vec<Series<P>> {
        self.shards.remove_everywhere(Selection::Bucket(bucket.as_ref()))
    }

    /// The three generations, youngest first. This visits every series.
    pub fn generations(&self) -> [GenerationStats; 3] {
        let mut stats = Default::default();
        self.shards.each().for_each(|shard| shard.table.add_stats_to(&mut stats));
        stats
    }

    /// The heap of the series that wait for the sink outside the budget. Once over 1 MiB waits for a
    /// failing sink, further series stay charged to the budget and are not counted here.
    pub fn queued_bytes(&self) -> u64 {
        self.shards.outbox.queued_bytes()
    }

    /// The layer that it is charged to, which leads to its metrics and its budget.
    pub fn layer(&self) -> &Layer {
        self.shards.account.layer()
    }
}

impl<P: Pod + Send> Drop for ShardedSeriesCache<P> {
    fn drop(&mut self) {
        self.timer = None;
        for mut shard in self.shards.each() {
            let entries = shard.table.take_buckets(|_| true);
            self.shards.send(&mut shard, entries);
        }
        self.shards.outbox.close();
    }
}

impl<P: Pod + Send> fmt::Debug for ShardedSeriesCache<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ShardedSeriesCache").field("layer", self.layer()).finish_non_exhaustive()
    }
}
