//! The cache for one writer.

use crate::entry::Name;
use crate::generation_counts::GENERATIONS;
use crate::runs::{ALL_OFFSETS, half_open};
use crate::table::{Table, hash_buckets_for};
use crate::{OffsetOverflow, Run, Series};
use bytemuck::Pod;
use std::fmt;
use std::ops::RangeBounds;

/// A write buffer of points of type `P`, whose size is a multiple of 8 bytes, for one thread.
///
/// Dropping it drops what it holds, so [`drain`](Self::drain) it first.
///
/// ```
/// let mut cache = series_cache::SeriesCache::<f64>::new(64 << 10);
/// let mut store = Vec::new();
/// for host in 0..100 {
///     store.extend(cache.insert("hosts", format!("web-{host}"), 0, &[0.5; 500])?);
/// }
/// assert!(cache.bytes() <= 64 << 10);
///
/// store.extend(cache.drain());
/// assert_eq!(store.len(), 100); // none was lost
/// # Ok::<(), series_cache::OffsetOverflow>(())
/// ```
pub struct SeriesCache<P> {
    table: Table<P>,
    limit_bytes: u64,
}

/// What one generation holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct GenerationStats {
    /// Keys.
    pub series: u64,
    /// Their points.
    pub points: u64,
    /// Their heap, without the tables.
    pub bytes: u64,
}

impl<P: Pod> SeriesCache<P> {
    /// An empty cache that keeps its heap within `limit_bytes`.
    pub fn new(limit_bytes: u64) -> Self {
        Self { table: Table::new(hash_buckets_for(limit_bytes), Default::default()), limit_bytes }
    }

    /// Ages it after every `inserts` inserts, as well as by [`Self::age`].
    #[must_use]
    pub fn age_every(mut self, inserts: u64) -> Self {
        self.table.age_every = inserts;
        self
    }

    /// Writes points from `offset` on, over any that are there, and makes the key the youngest.
    /// Returns the series that no longer fit, which the caller must store.
    ///
    /// ```
    /// # let mut cache = series_cache::SeriesCache::<u64>::new(1 << 20);
    /// let mut store = Vec::new();
    /// store.extend(cache.insert("hosts", "load", 100, &[1, 2, 3])?);
    /// store.extend(cache.insert("hosts", "load", 102, &[30, 40])?);
    /// assert_eq!(cache.get("hosts", "load").unwrap()[0].points, [1, 2, 30, 40]);
    /// # Ok::<(), series_cache::OffsetOverflow>(())
    /// ```
    ///
    /// # Errors
    /// If the points would end past offset `u64::MAX`. None is inserted then.
    #[inline]
    pub fn insert(
        &mut self,
        bucket: impl AsRef<[u8]>,
        key: impl AsRef<[u8]>,
        offset: u64,
        points: &[P],
    ) -> Result<Evicted<P>, OffsetOverflow> {
        self.table.insert(self.name(bucket.as_ref(), key.as_ref()), offset, points)?;
        Ok(if self.bytes() > self.limit_bytes { self.overflow() } else { Evicted(None) })
    }

    /// Changes the limit. Returns the series that no longer fit, which the caller must store.
    ///
    /// ```
    /// # let mut cache = series_cache::SeriesCache::<u64>::new(1 << 20);
    /// assert_eq!(cache.insert("hosts", "load", 0, &[7; 10_000])?.count(), 0);
    /// let to_store: Vec<_> = cache.set_limit(32 << 10).collect();
    /// assert_eq!(to_store[0].runs[0].points.len(), 10_000);
    /// # Ok::<(), series_cache::OffsetOverflow>(())
    /// ```
    pub fn set_limit(&mut self, limit_bytes: u64) -> Evicted<P> {
        self.limit_bytes = limit_bytes;
        self.overflow()
    }

    /// Merges the second generation into the third, and makes the first the second.
    ///
    /// ```
    /// # let mut cache = series_cache::SeriesCache::<u64>::new(1 << 20);
    /// cache.insert("hosts", "idle", 0, &[1])?.for_each(drop);
    /// cache.age();
    /// cache.insert("hosts", "busy", 0, &[1])?.for_each(drop);
    /// assert_eq!(cache.generations().map(|generation| generation.series), [1, 1, 0]);
    /// assert_eq!(cache.pop().unwrap().key, b"idle");
    /// # Ok::<(), series_cache::OffsetOverflow>(())
    /// ```
    pub fn age(&mut self) {
        self.table.age();
    }

    /// A copy of a key's points.
    ///
    /// ```
    /// # let mut cache = series_cache::SeriesCache::<u64>::new(1 << 20);
    /// for offset in [10, 11, 20] {
    ///     cache.insert("hosts", "load", offset, &[1])?.for_each(drop);
    /// }
    /// let runs = cache.get("hosts", "load").unwrap();
    /// assert!(runs.iter().map(|run| (run.offset, run.points.len())).eq([(10, 2), (20, 1)]));
    /// # Ok::<(), series_cache::OffsetOverflow>(())
    /// ```
    pub fn get(&self, bucket: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Option<Vec<Run<P>>> {
        let entry = self.table.get(self.name(bucket.as_ref(), key.as_ref()))?;
        Some(entry.runs.to_runs(ALL_OFFSETS))
    }

    /// A copy of a key's points at those offsets, which is empty if it has none there.
    ///
    /// ```
    /// let mut cache = series_cache::SeriesCache::<u64>::new(1 << 20);
    /// assert_eq!(cache.insert("hosts", "load", 100, &[1, 2, 3, 4])?.count(), 0);
    /// let runs = cache.get_range("hosts", "load", 102..);
    /// assert_eq!((runs[0].offset, &runs[0].points[..]), (102, &[3, 4][..]));
    /// # Ok::<(), series_cache::OffsetOverflow>(())
    /// ```
    pub fn get_range(
        &self,
        bucket: impl AsRef<[u8]>,
        key: impl AsRef<[u8]>,
        offsets: impl RangeBounds<u64>,
    ) -> Vec<Run<P>> {
        let entry = self.table.get(self.name(bucket.as_ref(), key.as_ref()));
        entry.map_or_else(Vec::new, |entry| entry.runs.to_runs(half_open(offsets)))
    }

    /// Removes a key, and returns its points.
    ///
    /// ```
    /// # let mut cache = series_cache::SeriesCache::<u64>::new(1 << 20);
    /// cache.insert("hosts", "load", 100, &[5])?.for_each(drop);
    /// assert_eq!(cache.take("hosts", "load").unwrap().runs[0].points, [5]);
    /// assert!(cache.is_empty());
    /// # Ok::<(), series_cache::OffsetOverflow>(())
    /// ```
    pub fn take(&mut self, bucket: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Option<Series<P>> {
        let entry = self.table.take(self.name(bucket.as_ref(), key.as_ref()))?;
        Some(entry.into_series())
    }

    /// Removes the series that would be evicted next.
    pub fn pop(&mut self) -> Option<Series<P>> {
        self.table.pop()
    }

    /// Removes every series.
    pub fn drain(&mut self) -> Vec<Series<P>> {
        self.take_buckets(|_| true)
    }

    /// Removes every series of a bucket.
    ///
    /// ```
    /// # let mut cache = series_cache::SeriesCache::<u64>::new(1 << 20);
    /// for tenant in ["staying", "leaving"] {
    ///     cache.insert(tenant, "load", 0, &[1])?.for_each(drop);
    /// }
    /// assert_eq!((cache.remove_bucket("leaving").len(), cache.len()), (1, 1));
    /// # Ok::<(), series_cache::OffsetOverflow>(())
    /// ```
    pub fn remove_bucket(&mut self, bucket: impl AsRef<[u8]>) -> Vec<Series<P>> {
        self.take_buckets(|name| name == bucket.as_ref())
    }

    /// The number of series.
    pub fn len(&self) -> usize {
        self.table.len()
    }

    /// Whether it has no series.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// All the heap that it owns.
    #[inline]
    pub fn bytes(&self) -> u64 {
        self.table.bytes() + self.table.fixed_bytes()
    }

    /// The three generations, youngest first. This visits every series.
    pub fn generations(&self) -> [GenerationStats; 3] {
        let mut stats = Default::default();
        self.table.add_stats_to(&mut stats);
        stats
    }

    #[inline]
    fn name<'a>(&self, bucket: &'a [u8], key: &'a [u8]) -> Name<'a> {
        Name::new(&self.table.hasher, bucket, key)
    }

    fn take_buckets(&mut self, is_wanted: impl Fn(&[u8]) -> bool) -> Vec<Series<P>> {
        self.table.take_buckets(is_wanted).into_iter().map(|entry| entry.into_series()).collect()
    }

    #[inline(never)]
    fn overflow(&mut self) -> Evicted<P> {
        let limit = self.limit_bytes.saturating_sub(self.table.fixed_bytes());
        let mut evicted = Vec::new();
        for generation in (0..GENERATIONS).rev() {
            let victims = self.table.evict_from(generation, limit);
            evicted.extend(victims.into_iter().map(|entry| entry.into_series()));
        }
        Evicted(Some(evicted.into_iter()))
    }
}

/// Series that have left the cache, and exist nowhere else.
///
/// Iterate over it to store them, as in the example of [`SeriesCache`].
#[derive(Debug)]
#[must_use = "evicted series are lost unless they are stored"]
pub struct Evicted<P>(
    /// Most inserts evict nothing, and dropping even an empty iterator would cost them a call.
    Option<std::vec::IntoIter<Series<P>>>,
);

impl<P> Iterator for Evicted<P> {
    type Item = Series<P>;

    #[inline]
    fn next(&mut self) -> Option<Series<P>> {
        self.0.as_mut()?.next()
    }
}

impl<P: Pod> fmt::Debug for SeriesCache<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SeriesCache")
            .field("len", &self.len())
            .field("bytes", &self.bytes())
            .finish_non_exhaustive()
    }
}
