//! A store behind a sink, which keeps the last value of each point.

use series_cache::cache_core::Cleaner;
use series_cache::{Run, Series, ShardedSeriesCache};
use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard};

pub type Points = BTreeMap<(Vec<u8>, u64), u64>;

/// Values only rise in these tests, so one that falls has come out of order.
#[derive(Clone, Default)]
pub struct Store(Arc<Mutex<Points>>);

impl Store {
    pub fn put(&self, all: impl IntoIterator<Item = Series<u64>>) {
        for series in all {
            let mut points = self.points();
            for (offset, value) in points_of(&series.runs) {
                let former = points.insert((series.key.clone(), offset), value);
                assert!(former <= Some(value), "{value} replaced {former:?}");
            }
        }
    }

    /// Panics if [`Self::put`] has, even inside a sink.
    pub fn points(&self) -> MutexGuard<'_, Points> {
        self.0.lock().unwrap()
    }

    /// A cache whose sink stores the series that `check` passes.
    pub fn behind(
        &self,
        limit: u64,
        mut check: impl FnMut(&Series<u64>) -> io::Result<()> + Send + 'static,
    ) -> ShardedSeriesCache<u64> {
        let store = self.clone();
        let sink = move |series| check(&series).map(|()| store.put([series]));
        ShardedSeriesCache::with_fallible_sink(&Cleaner::new(limit).layer("series"), sink)
    }
}

pub fn points_of(runs: &[Run<u64>]) -> impl Iterator<Item = (u64, u64)> {
    runs.iter().flat_map(|run| (run.offset..).zip(run.points.iter().copied()))
}

pub fn disk(is_full: bool) -> io::Result<()> {
    if is_full { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
}
