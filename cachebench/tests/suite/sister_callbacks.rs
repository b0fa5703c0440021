//! Sinks, hooks and destructors of the sister crates, on a budget that they share with a cache.

use cache_core::{Budget, Cache, CriticalSection, Layer, Share};
use page_cache::{PageNo, Pool};
use parking_lot::Mutex;
use series_cache::{Series, ShardedSeriesCache};
use std::sync::{Arc, mpsc};
use std::task::{Context, Waker};
use std::time::Duration;
use testkit::within_a_minute;

fn layers(limit: u64) -> [Layer; 3] {
    let names = ["pages", "dirty", "rest"];
    let add = |builder: cache_core::BudgetBuilder, name| builder.share(Share::new([name]));
    let budget = names.into_iter().fold(Budget::builder(limit), add).build().unwrap();
    names.map(|name| budget.layer(name).unwrap())
}

#[test]
fn a_sink_may_write_the_page_whose_guard_its_thread_holds() {
    within_a_minute(|| {
        let ([pages, dirty, rest], dir) = (layers(1 << 20), tempfile::tempdir().unwrap());
        let pool = Pool::builder(4096).build_in(&pages, &dirty).unwrap();
        let file = Arc::new(pool.open(dir.path().join("store")).unwrap());
        let store = Arc::clone(&file);
        let count = move |_: Series<u64>| store.write(PageNo(0)).unwrap()[0] += 1;
        let series = ShardedSeriesCache::new(&rest, count);
        let header = file.allocate().unwrap();
        (0..100u8).for_each(|key| series.insert("bucket", [key], 0, &[7; 1500]).unwrap());
        drop(header);
        assert!(file.read(PageNo(0)).unwrap()[0] > 0);
        drop(series);
        assert_eq!(file.read(PageNo(0)).unwrap()[0], 100);
    });
}

#[test]
fn a_key_taken_in_a_critical_section_includes_what_the_sink_has_yet_to_get() {
    let ([_, _, rest], (sink, stored)) = (layers(100_000), mpsc::channel());
    let series = ShardedSeriesCache::new(&rest, move |series: Series<u64>| drop(sink.send(series)));
    let section = CriticalSection::enter();
    series.insert("bucket", "key", 0, &[1; 20_000]).unwrap();
    series.insert("bucket", "key", 5, &[2]).unwrap();
    let taken = series.take("bucket", "key").unwrap();
    drop(section);
    assert_eq!((taken.runs[0].points.len(), &taken.runs[0].points[4..7]), (20_000, &[1, 2, 1][..]));
    assert!(stored.try_recv().is_err());
}

#[test]
fn a_sink_does_not_wait_for_a_future_that_its_thread_has_to_poll() {
    within_a_minute(|| {
        let [_, _, rest] = layers(1 << 20);
        let cache = Arc::new(Cache::<u8>::new(&rest));
        let theirs = Arc::clone(&cache);
        let series =
            ShardedSeriesCache::new(&rest, move |_: Series<u64>| drop(theirs.get(1, || (7, 0))));
        let mut suspended = Box::pin(cache.get_async(1, std::future::pending()));
        assert!(suspended.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
        series.insert("bucket", "key", 0, &[1]).unwrap();
        drop(series);
        assert_eq!(cache.peek(1).as_deref(), Some(&7));
    });
}

#[test]
fn a_hook_does_not_run_under_the_lock_that_it_takes() {
    within_a_minute(|| {
        let ([pages, dirty, _], dir) = (layers(1 << 20), tempfile::tempdir().unwrap());
        let log = Arc::new(Mutex::new(0));
        let theirs = Arc::clone(&log);
        let builder = Pool::builder(4096).flush_interval(Duration::from_secs(3600));
        let builder = builder.before_write(move |_, _, _| {
            *theirs.lock() += 1;
            Ok(())
        });
        let pool = builder.build_in(&pages, &dirty).unwrap();
        let file = pool.open(dir.path().join("store")).unwrap();
        (0..100).for_each(|_| drop(file.allocate().unwrap()));
        let section = CriticalSection::enter();
        let locked = log.lock();
        Cache::<()>::new(&dirty).insert(1, (), 900 << 10);
        drop(locked);
        drop(section);
        assert!(*log.lock() > 0);
    });
}

#[test]
fn a_pool_may_be_dropped_by_a_destructor_on_its_own_thread() {
    struct Owner(Option<Pool>, mpsc::Sender<bool>);
    impl Drop for Owner {
        fn drop(&mut self) {
            let _ = self.1.send(self.0.take().unwrap().close().is_ok());
        }
    }
    let ([pages, dirty, rest], dir) = (layers(1 << 20), tempfile::tempdir().unwrap());
    let (owners, (sender, closed)) = (Arc::new(Cache::<Owner>::new(&rest)), mpsc::channel());
    let theirs = Arc::clone(&owners);
    let builder = Pool::builder(4096).flush_interval(Duration::from_millis(1));
    let builder = builder.before_write(move |_, _, _| {
        theirs.clear();
        Ok(())
    });
    let pool = builder.build_in(&pages, &dirty).unwrap();
    let file = pool.open(dir.path().join("store")).unwrap();
    owners.insert(0, Owner(Some(pool), sender), 0);
    drop(file.allocate().unwrap());
    assert_eq!(closed.recv_timeout(Duration::from_secs(60)), Ok(true));
}
