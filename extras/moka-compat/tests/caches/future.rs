use crate::Heard;
use moka_compat::future::{Cache, CacheBuilder, FutureExt};
use moka_compat::notification::RemovalCause::{Explicit, Replaced};
use moka_compat::ops::compute::{CompResult, Op};
use std::future::{pending, poll_fn};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::task::{Context, Poll, Waker};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;

fn poll<F: Future>(future: &mut Pin<Box<F>>) -> Poll<F::Output> {
    future.as_mut().poll(&mut Context::from_waker(Waker::noop()))
}

/// A cache whose listener ends one notification for each permit.
fn gated() -> (Cache<u32, u32>, Arc<Semaphore>, Heard) {
    gate(Cache::builder())
}

fn gate(
    builder: CacheBuilder<u32, u32, Cache<u32, u32>>,
) -> (Cache<u32, u32>, Arc<Semaphore>, Heard) {
    let (permits, heard) = (Arc::new(Semaphore::new(0)), Heard::default());
    let shared = (Arc::clone(&permits), heard.clone());
    let listener = move |key, value, cause| {
        let (permits, heard) = shared.clone();
        async move {
            permits.acquire().await.unwrap().forget();
            heard.listener()(key, value, cause);
        }
        .boxed()
    };
    (builder.async_eviction_listener(listener).build(), permits, heard)
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn every_call_can_be_spawned_with_borrowed_keys_and_values() {
    let cache = Cache::<&'static str, &'static str>::new(10);
    let task = tokio::spawn(async move {
        cache.insert("a", "1").await;
        cache.get_with("b", async { "2" }).await;
        cache.get_with_by_ref(&"c", async { "3" }).await;
        cache.optionally_get_with("d", async { None }).await;
        cache.try_get_with("e", async { Err("down") }).await.unwrap_err();
        cache.entry("a").and_upsert_with(|_| async { "4" }).await;
        cache.entry_by_ref(&"b").and_compute_with(|_| async { Op::Remove }).await;
        cache.entry("c").or_insert_with_if(async { "5" }, |_| true).await;
        cache.entry("f").or_default().await;
        cache.invalidate(&"f").await;
        cache.run_pending_tasks().await;
        (cache.get(&"a").await, cache.remove(&"c").await, cache.entry_count())
    });
    assert_eq!(task.await.unwrap(), (Some("4"), Some("5"), 1));
}

#[tokio::test]
async fn a_notice_outlives_a_cancelled_call_and_keeps_its_place() {
    let (cache, permits, heard) = gated();
    cache.insert(1, 10).await;
    let mut cancelled = Box::pin(cache.insert(1, 11));
    assert!(poll(&mut cancelled).is_pending());
    let mut next = Box::pin(cache.invalidate(&1));
    assert!(poll(&mut next).is_pending());
    drop(cancelled);

    permits.add_permits(2);
    next.await;
    assert_eq!(heard.take(), [(1, 10, Replaced), (1, 11, Explicit)]);
}

type Write = for<'a> fn(&'a Cache<u32, u32>, u32) -> Pin<Box<dyn Future<Output = ()> + 'a>>;

const WRITES: [Write; 7] = [
    |cache, key| Box::pin(cache.insert(key, 0)),
    |cache, key| Box::pin(async move { _ = cache.get_with(key, async { 0 }).await }),
    |cache, key| {
        Box::pin(async move { _ = cache.entry(key).or_insert_with_if(async { 0 }, |_| true).await })
    },
    |cache, key| Box::pin(async move { _ = cache.entry(key).and_upsert_with(async |_| 0).await }),
    |cache, key| {
        Box::pin(async move { _ = cache.entry(key).and_compute_with(async |_| Op::Put(0)).await })
    },
    |cache, key| {
        let put = async |_| Ok::<_, ()>(Op::Put(0));
        Box::pin(async move { _ = cache.entry(key).and_try_compute_with(put).await })
    },
    |cache, key| {
        let put = async |_| Ok::<_, ()>(Op::Put(0));
        Box::pin(async move { _ = cache.entry(key).and_try_compute_if_nobody_else(put).await })
    },
];

#[tokio::test]
async fn writers_that_are_always_cancelled_keep_to_the_pace_of_the_listener() {
    for (number, write) in WRITES.into_iter().enumerate() {
        for keys in [1, 1000] {
            let (cache, permits, heard) = gate(Cache::builder().max_capacity(10));
            for round in 0..100 {
                let key = |writer: u32| (round * 8 + writer) % keys;
                let mut writers: Vec<_> =
                    (0..8).map(|it| Box::pin(write(&cache, key(it)))).collect();
                writers.iter_mut().for_each(|writer| _ = poll(writer));
                permits.add_permits(1);
            }
            heard.take();
            permits.add_permits(1000);
            cache.run_pending_tasks().await;
            let waiting = heard.take().len();
            assert!(waiting <= 64 + 2 * 8, "write {number} of {keys} keys left {waiting}");
        }
    }
}

#[tokio::test]
async fn a_key_whose_notices_are_stuck_holds_up_no_other_key_and_no_hit() {
    let (cache, _permits, _) = gated();
    cache.insert(1, 0).await;
    let mut unpolled = Box::pin(cache.insert(1, 1));
    assert!(poll(&mut unpolled).is_pending());
    (2..200).for_each(|value| assert!(poll(&mut Box::pin(cache.insert(1, value))).is_pending()));

    assert_eq!(poll(&mut Box::pin(cache.insert(2, 20))), Poll::Ready(()));
    assert_eq!(poll(&mut Box::pin(cache.get_with(1, pending()))), Poll::Ready(65));
}

#[tokio::test]
async fn each_writer_waits_for_its_own_notice_and_a_reader_for_none() {
    let (cache, permits, heard) = gated();
    cache.insert(1, 0).await;
    let mut writers: Vec<_> = (1..200).map(|value| Box::pin(cache.insert(1, value))).collect();
    assert!(writers.iter_mut().all(|writer| poll(writer).is_pending()));
    for (value, writer) in (0..).zip(writers) {
        assert_eq!(poll(&mut Box::pin(cache.get(&1))), Poll::Ready(Some(199)));
        permits.add_permits(1);
        writer.await;
        assert_eq!(heard.take(), [(1, value, Replaced)]);
    }
}

#[tokio::test]
async fn one_call_at_a_time_delivers_what_no_call_owes() {
    let (cache, permits, heard) = gated();
    for key in 0..10 {
        cache.insert(key, key).await;
    }
    cache.invalidate_all();
    let mut adopter = Box::pin(cache.get(&1));
    assert!(poll(&mut adopter).is_pending() && poll(&mut Box::pin(cache.get(&2))).is_ready());
    permits.add_permits(10);
    assert_eq!((adopter.await, heard.take().len()), (None, 10));
}

#[tokio::test]
async fn a_call_delivers_what_its_init_and_its_listener_cause_in_another_cache() {
    let (inner, permits, heard) = gated();
    permits.add_permits(2);
    inner.insert(1, 10).await;
    inner.insert(2, 20).await;
    let cascade = inner.clone();
    let listener = move |key: Arc<u32>, _, _| {
        let inner = cascade.clone();
        async move { inner.invalidate(&*key).await }.boxed()
    };
    let outer = Cache::<u32, ()>::builder().async_eviction_listener(listener).build();

    outer.get_with(2, inner.invalidate(&1)).await;
    assert_eq!(heard.take(), [(1, 10, Explicit)]);
    outer.invalidate(&2).await;
    assert_eq!(heard.take(), [(2, 20, Explicit)]);
}

#[tokio::test]
async fn pending_tasks_include_a_notice_that_another_call_is_delivering() {
    let (cache, permits, heard) = gated();
    cache.insert(1, 10).await;
    let (mut remove, mut tasks) = (Box::pin(cache.remove(&1)), Box::pin(cache.run_pending_tasks()));
    assert!(poll(&mut remove).is_pending() && poll(&mut tasks).is_pending());
    permits.add_permits(1);
    assert_eq!((remove.await, tasks.await, heard.take().len()), (Some(10), (), 1));
}

#[tokio::test]
async fn a_listener_that_panics_is_not_called_again() {
    let heard = Heard::default();
    let listener = heard.listener();
    let cache = Cache::builder()
        .eviction_listener(move |key, value: u32, cause| listener(key, 100 / value, cause))
        .build();
    for value in [1, 0, 2, 3] {
        cache.insert(1, value).await;
    }
    cache.run_pending_tasks().await;
    assert_eq!((cache.get(&1).await, heard.take()), (Some(3), vec![(1, 100, Replaced)]));
}

#[tokio::test]
async fn a_waiter_takes_over_from_a_cancelled_init() {
    let cache = Cache::<u32, u32>::new(10);
    let mut cancelled = Box::pin(cache.get_with(1, pending()));
    let mut waiter = Box::pin(cache.get_with(1, async { 2 }));
    assert!(poll(&mut cancelled).is_pending() && poll(&mut waiter).is_pending());
    drop(cancelled);
    assert_eq!(waiter.await, 2);
}

#[tokio::test]
async fn a_compute_can_decline_to_wait_for_another() {
    let cache = Cache::<u32, u32>::new(10);
    cache.insert(1, 10).await;
    let put =
        || cache.entry(1).and_try_compute_if_nobody_else(|_| async { Ok::<_, ()>(Op::Put(11)) });
    let mut other = Box::pin(cache.entry(1).and_compute_with(|_| pending()));
    assert!(poll(&mut other).is_pending());
    assert!(matches!(put().await, Ok(CompResult::Unchanged(entry)) if *entry.value() == 10));
    drop(other);
    assert!(matches!(put().await, Ok(CompResult::ReplacedWith(_))));
}

#[tokio::test]
async fn those_who_wait_for_a_refresh_share_its_value_even_if_it_is_stale() {
    for (is_present, is_invalidated) in [(false, false), (false, true), (true, false), (true, true)]
    {
        let (cache, loads) = (Cache::<u32, u32>::new(10), Arc::new(AtomicU32::new(0)));
        if is_present {
            cache.insert(1, 0).await;
        }
        let (permits, mut callers) = (Arc::new(Semaphore::new(0)), JoinSet::new());
        for _ in 0..40 {
            let (cache, loads, permits) = (cache.clone(), Arc::clone(&loads), Arc::clone(&permits));
            let init = async move {
                drop(permits.acquire().await);
                yield_many_times().await;
                loads.fetch_add(1, SeqCst) + 1
            };
            callers.spawn(async move { cache.entry(1).or_insert_with_if(init, |_| true).await });
        }
        yield_many_times().await;
        if is_invalidated {
            cache.invalidate(&1).await;
        }
        permits.add_permits(40);
        assert!(callers.join_all().await.iter().all(|entry| *entry.value() > 0));
        assert_eq!(loads.load(SeqCst), 1);
    }
}

async fn yield_many_times() {
    for _ in 0..200 {
        tokio::task::yield_now().await;
    }
}

#[tokio::test]
async fn writers_of_one_key_are_polled_a_few_times_however_many_wait() {
    let listener = |_, _, _| tokio::task::yield_now().boxed();
    let cache = Cache::<u32, u32>::builder().async_eviction_listener(listener).build();
    let (polls, mut writers) = (Arc::new(AtomicU32::new(0)), JoinSet::new());
    for value in 0..1000 {
        let (cache, polls) = (cache.clone(), Arc::clone(&polls));
        writers.spawn(async move {
            let mut insert = Box::pin(cache.insert(1, value));
            poll_fn(|context| (polls.fetch_add(1, SeqCst), insert.as_mut().poll(context)).1).await;
        });
    }
    writers.join_all().await;
    assert!(polls.load(SeqCst) < 20 * 1000, "{polls:?}");
}

#[tokio::test]
async fn a_listener_may_await_a_read_on_another_task() {
    let own = Arc::new(std::sync::OnceLock::<Cache<u32, u32>>::new());
    let weak = Arc::downgrade(&own);
    let listener = move |_, _, _| {
        let cache = weak.upgrade().unwrap().get().unwrap().clone();
        async move { _ = tokio::spawn(async move { cache.get(&999).await }).await }.boxed()
    };
    let cache = own.get_or_init(|| Cache::builder().async_eviction_listener(listener).build());
    for key in 0..100 {
        cache.insert(key, key).await;
    }
    cache.invalidate_all();
    tokio::time::timeout(std::time::Duration::from_secs(60), cache.run_pending_tasks())
        .await
        .unwrap();
}

#[tokio::test]
async fn a_compute_that_is_only_waiting_is_nobody_once_the_key_is_free() {
    let cache = Cache::<u32, u32>::new(10);
    let holders = [
        Box::pin(async { _ = cache.get_with(1, pending()).await })
            as Pin<Box<dyn Future<Output = ()>>>,
        Box::pin(async { _ = cache.entry(1).and_compute_with(|_| pending()).await }),
    ];
    for mut holder in holders {
        let mut idle = Box::pin(cache.entry(1).and_upsert_with(|_| async { 1 }));
        assert!(holder.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
        assert!(poll(&mut idle).is_pending());
        drop(holder);
        let put =
            cache.entry(1).and_try_compute_if_nobody_else(|_| async { Ok::<_, ()>(Op::Put(2)) });
        assert!(put.await.unwrap().unwrap().is_fresh());
    }
}
