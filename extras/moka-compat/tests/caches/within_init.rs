//! A cache that is used within the `init` or the listener of another.

use moka_compat::cache_core::Cleaner;
use moka_compat::future::FutureExt;
use moka_compat::{future, sync};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread::{self, ThreadId};

const MAX_ALIVE: usize = 80;

/// Knows how many there are, and which thread must drop it.
#[derive(Clone)]
struct Value(Arc<ThreadId>);

impl Drop for Value {
    fn drop(&mut self) {
        // A panic here would go no further, so one that strays is never counted out.
        if thread::current().id() != *self.0 {
            (0..MAX_ALIVE).for_each(|_| std::mem::forget(Arc::clone(&self.0)));
        }
    }
}

#[test]
fn few_values_wait_and_none_leaves_the_thread() {
    type Work = Arc<dyn Fn() + Send + Sync>;
    fn listening(work: Work) -> sync::Cache<u32, ()> {
        let cache = sync::Cache::builder().eviction_listener(move |_, _, _| work()).build();
        cache.insert(0, ());
        cache
    }
    let outers: [fn(Work); 5] = [
        |work| listening(work).invalidate(&0),
        |work| listening(work).invalidate_all(),
        |work| sync::Cache::new(1).get_with(0, || work()),
        |work| {
            sync::Cache::builder().eviction_listener(|_, _, _| ()).build().get_with(0, || work())
        },
        |work| drop(sync::Cache::new(1).entry(0).and_upsert_with(|_| work())),
    ];
    for (outer, has_listener) in outers.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let (value, mut builder) =
            (Value(Arc::new(thread::current().id())), sync::Cache::builder());
        if has_listener {
            builder = builder.eviction_listener(|_, _: Value, _| ());
        }
        let inner = builder.max_capacity(10).build();
        let peak = Arc::new(AtomicUsize::new(0));
        let highest = Arc::clone(&peak);
        outer(Arc::new(move || {
            for key in 0..5000 {
                inner.insert(key, value.clone());
                highest.fetch_max(Arc::strong_count(&value.0), Relaxed);
            }
        }));
        assert!((10..MAX_ALIVE).contains(&peak.load(Relaxed)), "{peak:?}");
    }
}

#[tokio::test]
async fn an_async_init_awaits_the_listener_of_what_it_evicts() {
    let value = Value(Arc::new(thread::current().id()));
    let listener =
        |_, value: Value, _| async move { (tokio::task::yield_now().await, drop(value)).1 }.boxed();
    let inner = future::Cache::builder().max_capacity(10).async_eviction_listener(listener).build();
    let scan = async {
        for key in 0..5000 {
            inner.get_with(key, async { value.clone() }).await;
            assert!(Arc::strong_count(&value.0) < MAX_ALIVE);
        }
    };
    future::Cache::new(1).get_with(0, scan).await;
}

#[test]
fn a_listener_that_runs_within_an_init_may_ask_for_its_key() {
    let outer = sync::Cache::<u32, u32>::new(1);
    let theirs = outer.clone();
    let builder = sync::Cache::builder().max_capacity(1);
    let inner = builder.eviction_listener(move |_, (), _| _ = theirs.get_with(0, || 1)).build();
    let init = || {
        (0..100).for_each(|key| inner.insert(key, ()));
        2
    };
    assert_eq!((outer.get_with(0, init), outer.get(&0)), (2, Some(1)));
}

#[tokio::test]
async fn values_that_wait_for_a_listener_show_in_the_metrics() {
    let memory = Cleaner::new(1 << 20);
    let builder = future::Cache::builder().layer(&memory.layer("a")).weigher(|_, ()| 1000);
    let cache = builder.eviction_listener(|_, _, _| ()).build();
    for key in 0..10 {
        cache.insert(key, ()).await;
    }
    cache.invalidate_all();
    assert_eq!(memory.budget().stats().awaiting_reclaim_bytes, 10_000);
    cache.run_pending_tasks().await;
    assert_eq!(memory.budget().stats().awaiting_reclaim_bytes, 0);
}

#[tokio::test]
async fn an_async_cache_that_is_only_used_within_loaders_is_still_heard() {
    let value = Value(Arc::new(thread::current().id()));
    let inner =
        future::Cache::builder().max_capacity(10).eviction_listener(|_, _: Value, _| ()).build();
    let outer = moka_compat::cache_core::Cache::<()>::with_entry_limit(10);
    for key in 0..1000 {
        outer.get_async(key, async { (inner.insert(key, value.clone()).await, 0) }).await;
        assert!(Arc::strong_count(&value.0) < MAX_ALIVE);
    }
}
