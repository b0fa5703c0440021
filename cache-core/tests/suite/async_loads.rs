//! Futures as loaders, under tokio.

use cache_core::{Cache, KeyedCache, WaitError};
use std::future::pending;
use std::sync::Arc;
use std::time::Duration;
use tokio::{spawn, sync::oneshot, task, time::sleep};

/// Starts a load of `key` that ends when a value is sent.
async fn start_load(
    cache: &Arc<Cache<u32>>,
    key: u32,
) -> (task::JoinHandle<u32>, oneshot::Sender<u32>) {
    let ((started, on_start), (finish, on_finish), cache) =
        (oneshot::channel(), oneshot::channel(), Arc::clone(cache));
    let load = async move {
        started.send(()).unwrap();
        (on_finish.await.unwrap(), 1000)
    };
    let leader = spawn(async move { *cache.get_async(key, load).await });
    on_start.await.unwrap();
    (leader, finish)
}

async fn until_waits(cache: &Cache<u32>, waits: u64) {
    while cache.layer().stats().waits < waits {
        task::yield_now().await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_waiter_takes_over_from_a_cancelled_load() {
    let cache = Arc::new(Cache::<u32>::with_limit(1 << 30));
    for key in 0..1000 {
        let (leader, _finish) = start_load(&cache, key).await;
        let other = Arc::clone(&cache);
        let waiter = if key % 2 == 0 {
            spawn(async move { *other.get_async(key, async { (key, 0) }).await })
        } else {
            task::spawn_blocking(move || *other.get(key, || (key, 0)))
        };
        until_waits(&cache, u64::from(key) + 1).await;
        leader.abort();
        assert_eq!(waiter.await.unwrap(), key);
    }
    let stats = cache.layer().stats();
    assert_eq!((stats.abandoned, stats.misses, stats.panics), (1000, 1000, 0));
    assert_eq!(stats.resident_bytes, 1000 * cache.entry_overhead());
}

#[tokio::test]
async fn blocking_and_async_callers_share_a_flight_and_may_time_out() {
    let cache = Arc::new(Cache::<u32>::with_limit(1 << 20));
    let (leader, finish) = start_load(&cache, 1).await;
    let other = Arc::clone(&cache);
    let blocking = task::spawn_blocking(move || *other.get(1, || unreachable!()));
    let impatient =
        cache.try_get_async_timeout(1, sleep(Duration::from_millis(5)), pending::<Result<_, ()>>());
    assert_eq!(impatient.await.err(), Some(WaitError::TimedOut));
    until_waits(&cache, 2).await;
    finish.send(7).unwrap();
    assert_eq!(
        (leader.await.unwrap(), blocking.await.unwrap(), cache.layer().stats().misses),
        (7, 7, 1)
    );
}

#[tokio::test]
async fn a_future_that_asks_for_its_own_key_panics() {
    let cache = Arc::new(KeyedCache::<String, u32>::with_limit(1 << 20));
    let other = Arc::clone(&cache);
    let task = spawn(async move {
        *other.get_async("key", async { (*other.get_async("key", pending()).await, 0) }).await
    });
    assert!(task.await.unwrap_err().is_panic());
    assert_eq!(*cache.get_async("key", async { (1, 0) }).await, 1);
}
